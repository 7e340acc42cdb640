//! The folder that infini-gram's engine opens. It must hold nothing but its three files.

use std::{fs, path::Path};

use sufflux_em::{Error, ErrorKind, RankContext, Result, Worker};

use super::staged::{StagedFile, temporary_path};
use crate::{
    input::{Part, Sink, token_offsets},
    text::{Checksum, FileRange, file_range},
};

/// The array, the text, and the separators' offsets.
pub const FILES: [&str; 3] = ["table.0", "tokenized.0", "offset.0"];

/// Those files. Until they are complete they lie beside the folder.
pub fn staged(folder: &Path) -> [StagedFile; 3] {
    FILES.map(|name| StagedFile {
        path: folder.join(name),
        temporary: temporary_path(&super::side_file(folder, name), "partial"),
        parts: false,
    })
}

/// Fails unless the folder is yet to be made, or has only an index's files.
pub fn check_folder(folder: &Path) -> Result<()> {
    let ours = |entry: std::io::Result<fs::DirEntry>| {
        entry.is_ok_and(|entry| FILES.iter().any(|name| entry.file_name() == *name))
    };
    if fs::symlink_metadata(folder).is_err()
        || fs::read_dir(folder).is_ok_and(|mut entries| entries.all(ours))
    {
        return Ok(());
    }
    let message = format!(
        "{} exists and is no infini-gram index; choose another name with -o",
        folder.display()
    );
    Err(Error::new(ErrorKind::Output, message))
}

/// A warning if the engine, which tells its files apart by words in their whole paths, would crash.
pub fn path_warning(folder: &Path) -> Option<String> {
    let path = std::path::absolute(folder).ok()?;
    let path = path.to_string_lossy();
    let word = ["table", "tokenized", "offset"].into_iter().find(|word| path.contains(word))?;
    Some(format!(
        "infini-gram's engine crashes on a path that contains \"{word}\", as {path} does; open the \
         index by a path without it"
    ))
}

/// The all-ones token of so many bytes.
pub fn separator(bytes: usize) -> &'static [u8] {
    &[0xFF; 4][..bytes]
}

/// Passes on documents with infini-gram's separator before each, in place of their own after it.
pub struct Leading<'a> {
    sink: &'a mut dyn Sink,
    separator: &'static [u8],
    /// The input, if a document that holds the separator is an error.
    strict_on: Option<&'a Path>,
    documents: u64,
    /// Whether the parser is in a document's text.
    within: bool,
}

impl<'a> Leading<'a> {
    pub fn new(sink: &'a mut dyn Sink, symbol_bytes: usize, strict_on: Option<&'a Path>) -> Self {
        Self { sink, separator: separator(symbol_bytes), strict_on, documents: 0, within: false }
    }

    fn holds_separator(&self, symbols: &[u8]) -> bool {
        token_offsets(self.separator, symbols).next().is_some()
    }
}

impl Sink for Leading<'_> {
    fn begin(&mut self, part: Part) -> Result<()> {
        self.within = part == Part::Text;
        if part != Part::Record {
            return Ok(());
        }
        self.documents += 1;
        self.sink.begin(part)?;
        self.sink.text(self.separator)
    }

    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        match self.strict_on {
            _ if !self.within => Ok(()),
            Some(path) if self.holds_separator(bytes) => {
                let message = format!(
                    "{}, document {}: it holds the all-ones symbol, which is infini-gram's separator",
                    path.display(),
                    self.documents
                );
                Err(Error::new(ErrorKind::Input, message))
            }
            _ => self.sink.text(bytes),
        }
    }

    fn retract(&mut self) -> Result<()> {
        self.sink.retract()?;
        self.sink.text(self.separator)
    }
}

/// Lists the byte offsets of the all-ones tokens of `bytes` each, from this rank's part of the text.
/// Returns the list's checksum. Collective.
pub fn write_offsets(
    ctx: &RankContext,
    mine: &FileRange,
    bytes: usize,
    staged: &StagedFile,
) -> Result<Checksum> {
    // Each worker counts its stretch, and then writes it.
    let each = |worker: &Worker, visit: &mut dyn FnMut(&[u64]) -> Result<()>| {
        let span = file_range::even_part(&mine.span, worker.index, worker.threads);
        let (reader, words) = (
            mine.open(worker.scratch.traffic())?,
            file_range::block_words(worker.budget.total()) / 8,
        );
        let (mut buffer, mut offsets) =
            (worker.budget.reserve("input", words)?, worker.budget.reserve("offsets", 8 * words)?);
        span.clone().step_by(8 * words).try_for_each(|start| {
            worker.check()?;
            let block = &mut buffer.cast_mut()[..(span.end - start).min(8 * words as u64) as usize];
            reader.read(start, block)?;
            let tokens = block.chunks_exact(bytes).zip((start..).step_by(bytes));
            let separators = tokens.filter(|(token, _)| token.iter().all(|&byte| byte == 0xFF));
            let count =
                separators.zip(offsets.iter_mut()).map(|((_, offset), to)| *to = offset).count();
            visit(&offsets[..count])
        })
    };
    let sizes = ctx.run(|worker| {
        let mut size = 0;
        each(worker, &mut |offsets| {
            size += size_of_val(offsets) as u64;
            Ok(())
        })?;
        Ok(size)
    })?;
    let size: u64 = sizes.iter().sum();
    let start: u64 = ctx.comm.all_gather_word(size)?[..ctx.comm.rank().index()].iter().sum();
    staged.create(ctx.comm)?;
    staged.truncate(ctx.comm, 0)?;
    let slice = staged.slice(&ctx.scratch, start..start + size)?;
    ctx.run(|worker| {
        let mut at = start + sizes[..worker.index].iter().sum::<u64>();
        each(worker, &mut |offsets| {
            at += size_of_val(offsets) as u64;
            slice.write(at - size_of_val(offsets) as u64, bytemuck::cast_slice(offsets))
        })
    })?;
    ctx.comm.sum_values(&slice.finish(ctx.comm)?.1)
}

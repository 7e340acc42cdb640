//! The folder that infini-gram's engine opens. It must hold nothing but its three files.

use std::{fs, path::Path};

use sufflux_em::{Env, Error, ErrorKind, Result, Worker};

use super::{Staged, temporary_path};
use crate::text::{
    documents::{Part, Sink},
    input::{self, Portion},
};

/// The array, the text, and the separators' offsets.
pub const FILES: [&str; 3] = ["table.0", "tokenized.0", "offset.0"];

/// Those files. Until they are complete they lie beside the folder.
pub fn staged(folder: &Path) -> [Staged; 3] {
    FILES.map(|name| Staged {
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

/// Passes on documents of bytes with the separator before each, in place of their own after it.
pub struct Leading<'a> {
    pub sink: &'a mut dyn Sink,
    /// Whether the parser is in a document's text.
    pub within: bool,
}

impl Sink for Leading<'_> {
    fn begin(&mut self, part: Part) -> Result<()> {
        self.within = matches!(part, Part::Text);
        if self.within { self.sink.text(&[0xFF]) } else { Ok(()) }
    }

    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        if self.within { self.sink.text(bytes) } else { Ok(()) }
    }

    fn document(&mut self, _: &[u8]) -> Result<()> {
        Ok(())
    }
}

/// Lists the byte offsets of the all-ones tokens of `bytes` each, from this rank's part of the text.
/// Collective.
pub fn write_offsets(env: &Env, mine: &Portion, bytes: usize, staged: &Staged) -> Result<()> {
    // Each worker counts its stretch, and then writes it.
    let each = |worker: &Worker, visit: &mut dyn FnMut(&[u64]) -> Result<()>| {
        let span = Portion::share(&mine.path, mine.span.clone(), worker.index, worker.threads).span;
        let (reader, words) =
            (mine.open(worker.scratch.traffic())?, input::block_words(worker.budget.total()) / 8);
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
    let sizes = env.run(|worker| {
        let mut size = 0;
        each(worker, &mut |offsets| {
            size += size_of_val(offsets) as u64;
            Ok(())
        })?;
        Ok(size)
    })?;
    let size: u64 = sizes.iter().sum();
    let start: u64 = env.comm.each(size)?[..env.comm.rank()].iter().sum();
    staged.create(env.comm)?;
    staged.truncate(env.comm, 0)?;
    let slice = staged.slice(&env.scratch, start..start + size)?;
    env.run(|worker| {
        let mut at = start + sizes[..worker.index].iter().sum::<u64>();
        each(worker, &mut |offsets| {
            at += size_of_val(offsets) as u64;
            slice.write(at - size_of_val(offsets) as u64, bytemuck::cast_slice(offsets))
        })
    })?;
    slice.finish(env.comm).map(drop)
}

//! Writing the collection without its repeats.

mod encoder;
mod records;

use std::{
    io::BufReader,
    path::{Path, PathBuf},
};

use sufflux_em::{Env, Error, ErrorKind, Result};

use self::encoder::Encoder;
use super::{files::Files, ranges::Finder};
use crate::{
    options::DupsOptions,
    output::{Draft, refuse_harm, side_file},
    setup::folder_of,
    text::{
        documents::{self, Reading},
        input::Input,
    },
};

pub struct Destination {
    path: PathBuf,
    draft: Draft,
    inputs: Vec<Input>,
    /// How the inputs are read, if they hold records. Else the text is all there is to write.
    records: Option<Reading>,
}

impl Destination {
    /// Finds out before the long work whether writing would fail or do harm.
    pub fn open(env: &Env, options: &DupsOptions, files: &Files, path: &Path) -> Result<Self> {
        let (description, array) = (&files.description, &files.path);
        if description.documents.is_some() && description.inputs.is_none() {
            let message = format!(
                "--write needs the records that {} was built from; build it from files, not from a stream",
                array.display()
            );
            return Err(Error::new(ErrorKind::Input, message));
        }
        let inputs =
            description.inputs.as_ref().map_or(Ok(Vec::new()), |origin| origin.find(env, array))?;
        let mut index =
            vec![side_file(array, "json"), files.array.file.path.clone(), files.text.path.clone()];
        index.extend(files.documents.as_ref().map(|table| table.path.clone()));
        index.extend(description.lcp.as_ref().map(|lcp| folder_of(array).join(&lcp.path)));
        let precious: Vec<_> =
            index.iter().flat_map(|file| Input::find(file, 0)).chain(inputs.clone()).collect();
        if path.is_dir() {
            return Err(Error::new(
                ErrorKind::Output,
                format!("{} is a directory; give --write a file", path.display()),
            ));
        }
        refuse_harm(path, &precious, options.force)?;
        let origin = description
            .inputs
            .as_ref()
            .filter(|_| inputs.iter().any(|input| input.kind.separator().is_some()));
        // Letters keep their case, which changes no offset.
        let records = origin.map(|origin| Reading { keep_case: true, ..origin.reading.clone() });
        Ok(Self { path: path.into(), draft: Draft::beside(path)?, inputs, records })
    }

    pub fn write(self, env: &Env, finder: &mut Finder, drop_empty: bool) -> Result<()> {
        // The libraries that compress and decompress allocate for themselves.
        let lent = env.budget.lend("compression", env.budget.free())?;
        let memory = (size_of_val(&*lent) as u64).saturating_sub(Encoder::memory(&self.path));
        let mut out = Encoder::new(self.draft.file(), &self.path)?;
        if let Some(reading) = &self.records {
            let (mut cutter, check) =
                (records::Cutter::new(finder, &mut out, drop_empty), &|| env.watch.check());
            env.watch.expect(self.inputs.iter().map(|input| input.len).sum());
            for input in &self.inputs {
                let reader = input.open(env.scratch.traffic(), check, |bytes| {
                    env.watch.advance(bytes.len() as u64)
                })?;
                cutter.file(input.kind.format, |sink, echo| {
                    let source = &mut BufReader::with_capacity(1 << 16, reader);
                    documents::decode(
                        source,
                        (&input.path, input.kind),
                        reading,
                        memory,
                        sink,
                        Some(echo),
                    )
                    .map(drop)
                })?;
            }
            cutter.finish()?;
        } else {
            copy_text(finder, &mut out, drop_empty)?;
        }
        out.finish()?;
        self.inputs.iter().try_for_each(Input::unchanged)?;
        self.draft.publish()
    }
}

/// For a text that has no records, or only infini-gram's separators.
fn copy_text(finder: &mut Finder, out: &mut Encoder, drop_empty: bool) -> Result<()> {
    let each = finder.symbol_bytes as u64;
    while let Some(document) = finder.next_document()? {
        let (mut from, mut at) =
            (document.span.start, document.span.start - u64::from(finder.is_collection()));
        let mut cut = finder.next_range(&document, &mut from)?;
        if drop_empty && (document.span.is_empty() || cut.as_ref() == Some(&document.span)) {
            continue;
        }
        loop {
            let until = cut.as_ref().map_or(document.span.end, |cut| cut.start);
            finder.text.each(at * each..until * each, |bytes| out.put(bytes))?;
            let Some(passed) = cut else { break };
            (at, cut) = (passed.end, finder.next_range(&document, &mut from)?);
        }
    }
    Ok(())
}

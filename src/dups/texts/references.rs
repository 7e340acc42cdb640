//! Finding the files and indexes of `--against` and `--earlier`.

use std::{
    fs::File,
    io::{BufWriter, Write},
    path::{Path, PathBuf},
};

use serde_json::json;
use sufflux_corpus::{Format, InputFormat, Reading, without_optional_advice};
use sufflux_em::{Error, ErrorKind, Event, IoContext, Result};
use sufflux_index::Description;

use super::{
    are_indexes,
    source::{Finder, InputFiles, Source},
};
use crate::{
    dups::options::{References, Role},
    ingest::built::Built,
    queries::{QueryFiles, QuerySearch, Spelling},
};

impl Role {
    /// Rewrites a message about inputs, so that it names the flags of references.
    pub(in crate::dups) fn reword(self, message: &str) -> String {
        without_optional_advice(message)
            .replace("--field", "--against-field")
            .replace("--input-format", "--against-format")
            .replace("as an INPUT", &format!("to {}", self.flag()))
            .replace(
                " has changed since",
                &format!(", a file of {}, has changed since", self.flag()),
            )
    }
}

impl Finder<'_> {
    /// The texts that follow the `corpus`, in order: each index, and each run of other paths. It fails unless their
    /// documents can be compared with the corpus. Collective.
    pub fn references(&self, corpus: &Source) -> Result<Vec<Source>> {
        let Some(References { role, paths, fields, format, texts }) = &self.options.references
        else {
            return Ok(Vec::new());
        };
        // Earlier files are like the corpus's, unless the flags say otherwise.
        let mut flags = corpus.reading()?.filter(|_| *role == Role::Earlier).unwrap_or_default();
        flags = Reading { rules: Reading::default().rules, ..flags };
        if *format != InputFormat::Auto {
            flags.format = *format;
        }
        if !fields.is_empty() {
            flags = Reading { fields: fields.clone(), field_given: true, ..flags };
        }

        let mut sources = Vec::new();
        let kinds =
            Vec::from_iter(paths.iter().cloned().zip(are_indexes(self.comm, paths, *format)?));
        for run in
            kinds.chunk_by(|(_, one_is_index), (_, next_is_index)| !one_is_index && !next_is_index)
        {
            sources.push(if let [(path, true)] = run {
                let index = self.index(path)?;
                self.comm.on_root(|| check_symbols(&index, corpus))?;
                index
            } else {
                let paths = Vec::from_iter(run.iter().map(|(path, _)| path.clone()));
                Source::Files(self.reference_files(
                    1 + sources.len(),
                    &paths,
                    &flags,
                    *role,
                    corpus,
                )?)
            });
        }
        if !texts.is_empty() {
            let temporary =
                tempfile::tempdir().cannot("create a folder in", &std::env::temp_dir())?;
            let path = temporary.path().join("texts.jsonl");
            write_texts(&path, texts).cannot("write", &path)?;
            let mut files = self.reference_files(
                1 + sources.len(),
                &[path],
                &Reading::default(),
                *role,
                corpus,
            )?;
            files.temporary = Some(temporary);
            sources.push(Source::Files(files));
        }
        Ok(sources)
    }

    /// Collective.
    fn reference_files(
        &self,
        number: usize,
        paths: &[PathBuf],
        flags: &Reading,
        role: Role,
        corpus: &Source,
    ) -> Result<Box<InputFiles>> {
        let Self { comm, watch, options, .. } = *self;
        let own_tokenizer = if corpus.is_index() { None } else { corpus.tokenizer(comm)? };
        let search = QuerySearch {
            array: corpus.path(),
            description: corpus.description(),
            flags,
            ids: false,
            tokenizer: own_tokenizer.as_ref().map(|file| file.path.as_path()),
            memory: options.resources.memory,
            watch,
        };
        let reword = |message: &str| match corpus.is_index() {
            true => role.reword(message),
            false => role.reword(message).replace(" is an index of ", " holds "),
        };
        let found = search.find(comm, paths).map_err(|error| error.reword(reword))?;
        comm.on_root(|| check_files(&found, role, corpus))?;
        let QueryFiles { inputs, reading, tokenizer, warnings, .. } = found;
        for warning in &warnings {
            watch.tell(Event::Warning(&reword(warning)));
        }
        self.files(number, paths, reading, tokenizer, inputs)
    }
}

/// Writes `texts` as JSON Lines, each with its index as its name.
fn write_texts(path: &Path, texts: &[String]) -> std::io::Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    for (index, text) in texts.iter().enumerate() {
        writeln!(file, "{}", json!({"id": index.to_string(), "text": text}))?;
    }
    file.flush()
}

fn symbols_of(description: &Description) -> String {
    match description.symbol_bytes() {
        1 => "bytes".into(),
        bytes => Format::Tokens(bytes).to_string(),
    }
}

/// Fails unless the symbols of an `index` mean what the corpus's do.
fn check_symbols(index: &Source, corpus: &Source) -> Result<()> {
    let [theirs, ours] = [index, corpus].map(Source::description);
    let [index, corpus] = [index, corpus].map(|source| source.path().display());
    let message = if theirs.symbol_bytes() != ours.symbol_bytes() {
        format!(
            "{index} is an index of {}, and {corpus} holds {}",
            symbols_of(theirs),
            symbols_of(ours)
        )
    } else if theirs
        .tokenizer_id()
        .zip(ours.tokenizer_id())
        .is_some_and(|(theirs, ours)| theirs != ours)
    {
        format!("{index} has the tokens of another tokenizer than {corpus}")
    } else {
        return Ok(());
    };
    Err(Error::new(ErrorKind::Usage, message))
}

/// Refuses what only `match` can read: a stream, and ids that are written as text.
fn check_files(files: &QueryFiles, role: Role, corpus: &Source) -> Result<()> {
    let message = if files.inputs.has_stream() {
        format!("{} takes files, which a resumed job can read again, and no stream", role.flag())
    } else if files.spelling == Spelling::Ids {
        format!(
            "{} is read as {}, and {} holds {}; give such tokens with --against-format u{}, \
             or give text to a corpus that has --tokenizer",
            files.inputs.lead.label(),
            files.inputs.format(),
            corpus.path().display(),
            symbols_of(corpus.description()),
            8 * corpus.description().symbol_bytes()
        )
    } else {
        return Ok(());
    };
    Err(Error::new(ErrorKind::Usage, message))
}

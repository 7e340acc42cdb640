//! What a search for repeats is asked to do.

use std::path::PathBuf;

use sufflux_corpus::{InputFormat, Reading, read_beside};
use sufflux_dcx::repeats::{Keep, Rule};
use sufflux_em::{
    Result,
    comm::Comm,
    files::paths::{is_shard, real_path},
};
use sufflux_index::{
    Description,
    write::{Protected, check_distinct},
};

use super::{benchmark, dropping::Dropping, target::Target};
use crate::{
    ingest::{TokenizerFile, refuse_writing_within},
    state::stats,
    sys::Resources,
};

#[derive(Clone, Debug)]
pub struct DupsOptions {
    pub corpus: Corpus,
    /// At least 1.
    pub min_length: u64,
    pub keep: Keep,
    pub references: Option<References>,
    pub normalize: bool,
    pub whole_words: bool,
    /// With a benchmark: the most copies in the corpus of a window that counts.
    pub ignore_over: Option<u64>,
    /// With a benchmark: the file that gets a line for each of its documents.
    pub report: Option<PathBuf>,
    pub dropping: Dropping,
    pub write: Option<Target>,
    /// The field that gets each record's ranges, in place of their removal.
    pub annotate: Option<String>,
    /// The token that the user has said ends documents.
    pub separator: Option<u32>,
    /// Whether the user has said that the inputs have no documents, and may be cut anywhere.
    pub no_separator: bool,
    pub force: bool,
    pub resources: Resources,
    /// `checkpoint`, `restart` and `stats` mean what they do for a build.
    pub checkpoint: Option<PathBuf>,
    pub restart: bool,
    pub stats: Option<PathBuf>,
    pub showing: Showing,
}

/// The text in which ranges are found.
#[derive(Clone, Debug)]
pub enum Corpus {
    Index(PathBuf),
    /// At least one input, as for a build.
    Files {
        paths: Vec<PathBuf>,
        reading: Box<Reading>,
        tokenizer: Option<TokenizerFile>,
    },
}

/// The files and indexes that the corpus is compared with, and how the files are read.
#[derive(Clone, Debug, Default)]
pub struct References {
    pub role: Role,
    pub paths: Vec<PathBuf>,
    pub fields: Vec<String>,
    pub format: InputFormat,
    /// Documents that the caller has in memory. They follow those of `paths`.
    pub texts: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    /// The ranges are what the corpus shares with the references.
    #[default]
    Benchmark,
    /// The references count as coming before the corpus.
    Earlier,
}

/// What the caller who is shown the ranges needs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Showing {
    /// The flag that makes a corpus without documents an error.
    pub needs_documents: Option<&'static str>,
    /// Whether a failure to show a range may only mean that the caller has seen enough. Such a failure
    /// then leaves no state.
    pub may_end_it: bool,
}

impl Role {
    pub(super) fn flag(self) -> &'static str {
        match self {
            Self::Benchmark => "--against",
            Self::Earlier => "--earlier",
        }
    }
}

impl Corpus {
    /// The index, or the first input.
    pub(super) fn path(&self) -> &PathBuf {
        match self {
            Self::Index(path) => path,
            Self::Files { paths, .. } => &paths[0],
        }
    }
}

impl DupsOptions {
    pub(super) fn role(&self) -> Option<Role> {
        self.references.as_ref().map(|references| references.role)
    }

    pub(super) fn rule(&self) -> Rule {
        match self.role() {
            Some(Role::Benchmark) => Rule::Shared {
                most_copies: self.ignore_over.unwrap_or(u64::MAX),
                notes_hits: self.report.is_some(),
            },
            _ => Rule::Repeated(self.keep),
        }
    }

    /// The file beside which scratch lies by default: the index, or else the output, or else the first input.
    /// Shards and streams have no one folder, so their scratch lies in the current folder.
    pub(super) fn beside(&self) -> PathBuf {
        match (&self.corpus, &self.write) {
            (Corpus::Index(path), _) => path.clone(),
            (_, Some(target)) => target.output().given.into(),
            (corpus, None) => {
                let is_stored =
                    |path: &PathBuf| (path.is_file() || path.is_dir()) && !is_shard(corpus.path());
                real_path(corpus.path()).ok().filter(is_stored).unwrap_or_else(|| "inputs".into())
            }
        }
    }

    /// The files that no output may replace: the corpus and the references, with the inputs of each index. Collective.
    pub(super) fn protected(&self, comm: &Comm) -> Result<Protected> {
        let mut protected = Protected::default();
        let mut indexes = Vec::new();
        match &self.corpus {
            Corpus::Index(path) => indexes.push(path),
            Corpus::Files { paths, tokenizer, .. } => {
                protected.add_inputs(
                    "an input",
                    paths.iter().cloned(),
                    comm.size(),
                    read_beside,
                    comm,
                );
                protected.add("the tokenizer", tokenizer.iter().map(|file| file.path.clone()));
            }
        }
        if let Some(References { role, paths, format, .. }) = &self.references {
            let called = if *role == Role::Benchmark { "a benchmark" } else { "an earlier file" };
            protected.add_inputs(called, paths.iter().cloned(), comm.size(), read_beside, comm);
            let are_indexes = super::texts::are_indexes(comm, paths, *format)?;
            indexes.extend(
                paths
                    .iter()
                    .zip(are_indexes)
                    .filter_map(|(path, is_index)| is_index.then_some(path)),
            );
        }
        for array in indexes {
            let description = comm.on_root(|| Description::of(array))?;
            protected.add("a file of the index", description.all_files(array));
            if let Some(origin) = &description.inputs {
                let paths = origin.paths.iter().map(|path| path.resolve(array));
                protected.add_inputs("an input", paths, origin.ranks, read_beside, comm);
            }
        }
        Ok(protected)
    }

    /// The reports that rank 0 writes.
    pub(super) fn reports(&self) -> impl Iterator<Item = &PathBuf> + Clone {
        self.stats.iter().chain(&self.report)
    }

    /// Finds out before the long work whether a report or a single FILE would do harm. Collective.
    pub(super) fn check_outputs(&self, comm: &Comm, protected: &Protected) -> Result<()> {
        comm.on_root(|| self.stats.as_deref().map_or(Ok(()), stats::check))?;
        let file = self.write.iter().filter(|target| !target.is_folder).map(|target| &target.path);
        let outputs = file.chain(self.reports());
        comm.agree(
            protected.check(outputs.clone()).and_then(|()| check_distinct(outputs.clone())),
        )?;
        comm.on_root(|| {
            self.report.as_deref().map_or(Ok(()), |path| benchmark::check_report(path, self.force))
        })?;
        let Corpus::Files { paths, .. } = &self.corpus else { return Ok(()) };
        let Resources { scratch, .. } = &self.resources;
        let beside = (scratch.is_empty() && self.write.is_none()).then(|| self.beside());
        let files = Vec::from_iter(outputs.cloned().chain(beside));
        comm.agree(refuse_writing_within(
            paths,
            files.iter(),
            scratch.iter().chain(&self.checkpoint),
        ))
    }
}

impl References {
    /// The fields with newlines between them, if any is given.
    pub(super) fn joined_fields(&self) -> Option<String> {
        (!self.fields.is_empty()).then(|| self.fields.join("\n"))
    }

    /// A hash of all that tells these references from others.
    pub(super) fn hash(&self) -> u64 {
        let Self { paths, format, .. } = self;
        let paths = absolute(paths);
        let field = self.joined_fields();
        let of_files =
            sufflux_em::checksum(0, format!("{paths:?} {field:?} {format:?}").as_bytes());
        self.texts.iter().fold(of_files, |hash, text| sufflux_em::checksum(hash, text.as_bytes()))
    }
}

pub(super) fn absolute(paths: &[PathBuf]) -> Vec<Option<PathBuf>> {
    paths.iter().map(|path| std::path::absolute(path).ok()).collect()
}

//! What a search for repeats is asked to do.

use std::path::PathBuf;

use sufflux_corpus::{InputFormat, read_beside};
use sufflux_em::{Result, comm::Comm};
use sufflux_index::{
    Description,
    write::{Protected, check_distinct},
};

use super::{groups::Keep, target::Target};
use crate::{state::stats, sys::Resources};

#[derive(Clone, Debug)]
pub struct DupsOptions {
    pub array: PathBuf,
    /// At least 1.
    pub min_length: u64,
    pub keep: Keep,
    /// The benchmark in which the windows are looked for. Without one, they are looked for in the text itself.
    pub against: Option<Against>,
    pub write: Option<Target>,
    /// The field that gets each record's ranges, in place of their removal.
    pub annotate: Option<String>,
    pub drop_empty: bool,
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
    /// Whether a failure to show a range may only mean that the caller has seen enough. Such a failure
    /// then leaves no state.
    pub show_may_end_it: bool,
}

/// The files of a benchmark, and how they are read.
#[derive(Clone, Debug, Default)]
pub struct Against {
    pub paths: Vec<PathBuf>,
    pub field: Option<String>,
    pub format: InputFormat,
}

impl DupsOptions {
    /// The files that no output may replace: the index that has `description`, its inputs, and the benchmark.
    pub(super) fn protected(&self, comm: &Comm, description: &Description) -> Protected {
        let mut protected = Protected::default();
        protected.add("a file of the index", description.all_files(&self.array));
        if let Some(origin) = &description.inputs {
            let paths = origin.paths.iter().map(|path| path.resolve(&self.array));
            protected.add_inputs("an input", paths, origin.ranks, read_beside, comm);
        }
        let benchmark = self.against.iter().flat_map(|against| against.paths.iter().cloned());
        protected.add_inputs("a benchmark", benchmark, comm.size(), read_beside, comm);
        protected
    }

    /// Finds out before the long work whether the report or a single FILE would do harm. Collective.
    pub(super) fn check_outputs(&self, comm: &Comm, description: &Description) -> Result<()> {
        comm.on_root(|| self.stats.as_deref().map_or(Ok(()), stats::check))?;
        let file = self.write.iter().filter(|target| !target.is_folder).map(|target| &target.path);
        let outputs = file.chain(&self.stats);
        let is_harmless = self.protected(comm, description).check(outputs.clone());
        comm.agree(is_harmless.and_then(|()| check_distinct(outputs)))
    }
}

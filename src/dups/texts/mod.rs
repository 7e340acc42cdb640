//! The texts of a search: the corpus, and the references that it is compared with.
//!
//! Each text has a [`source`], which is an index or some input files. An index's text is [checked](checks) and read
//! where it lies. Input files are decoded as for a build, into parts in each rank's state folder. The [`references`]
//! are decoded so that their symbols are like the corpus's.

mod checks;
mod references;
mod source;

use std::path::PathBuf;

use sufflux_corpus::InputFormat;
use sufflux_dcx::text::DividedFile;
use sufflux_em::{Result, comm::Comm};
use sufflux_index::{Description, table::Table};

pub use self::source::{Finder, Source};

/// A text and its documents, divided among the ranks.
pub struct TextFiles {
    /// The index's path. A text that the job has made has a path in the state folder, at which there is no file.
    pub path: PathBuf,
    pub description: Description,
    pub text: DividedFile,
    /// `OUT.docs`, or infini-gram's offsets.
    pub documents: Option<DividedFile>,
}

impl TextFiles {
    pub fn table(&self) -> Table<'_> {
        Table::of(&self.path, &self.description, self.documents.as_ref())
    }
}

/// Whether each of `paths` names an index, and not input files of the given `format`. Collective.
pub fn are_indexes(comm: &Comm, paths: &[PathBuf], format: InputFormat) -> Result<Vec<bool>> {
    let is_index = |path: &PathBuf| {
        Description::is_beside(path)
            || format == InputFormat::Auto && Description::is_missed_by(path)
    };
    comm.on_root(|| Ok(paths.iter().map(is_index).collect()))
}

//! An index: a suffix array with its text and side files. `docs/formats.md` has their layout.
//!
//! A [`Description`] says what the files are, [`write`](mod@write) makes them, and [`IndexFiles`]
//! opens them. From there, a [`RowReader`] streams a rank's rows, and an [`Index`] maps the files
//! for queries.

mod description;
mod disk_search;
pub mod documents;
mod files;
mod format;
pub mod infinigram;
pub mod lookup;
mod mapped_table;
mod origin;
mod query;
mod relative_path;
mod rows;
mod soundness;
pub mod write;

#[cfg(test)]
pub use self::soundness::probes;
pub use self::{
    description::{
        Description, Documents, LcpNote, Offsets, TOKENIZER, Tokens, modified, side_file,
    },
    disk_search::{DiskIndex, DiskSearch},
    documents::Document,
    files::{IndexFiles, open_array, stale},
    format::{OutputFormat, USUAL_WIDTH},
    origin::{Fingerprints, Origin},
    query::Index,
    relative_path::RelativePath,
    rows::{NumberFile, RowReader, RowSlice},
};

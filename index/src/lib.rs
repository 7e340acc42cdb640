//! An index: a suffix array with its text and side files. `docs/formats.md` has their layout.
//!
//! A [`Description`] says what the files are, [`write`](mod@write) makes them, and [`IndexFiles`] opens
//! them on all ranks. A [`search`] reads a few rows of the array, and an [`Index`] answers queries with
//! such searches. A [`table`] leads from positions to documents.

mod description;
pub mod documents;
mod files;
mod format;
pub mod infinigram;
pub mod once;
mod origin;
pub mod query;
mod random_file;
mod relative_path;
pub mod search;
pub mod table;
mod trust;
pub mod utf8;
pub mod write;

pub use self::{
    description::{
        Description, Documents, FileNote, Offsets, SOURCES, Sources, TOKENIZER, TokenizerNote,
        Tokens, modified, side_file,
    },
    documents::Document,
    files::{IndexFiles, has_checksum, open_array, stale},
    format::{OutputFormat, USUAL_WIDTH},
    origin::{Fingerprints, Origin},
    query::Index,
    random_file::{Access, RandomFile},
    relative_path::RelativePath,
};

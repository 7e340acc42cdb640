//! What every decompressor is given.

use std::{cell::RefCell, path::Path};

use super::blocks::Edge;
use crate::notes::Notes;

/// What a decompressor has to know of its input and its job.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub path: &'a Path,
    /// The most bytes that the decompressor may take.
    pub memory: u64,
    pub notes: &'a RefCell<Notes>,
    /// Whether BGZF with no end block, or gzip with other data after it, gets a warning in place of an error.
    pub takes_bad_end: bool,
    /// Where a piece's blocks end, which the decompressor notes when it gets there.
    pub edge: Option<&'a Edge>,
}

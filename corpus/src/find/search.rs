//! What a search for inputs is given besides the paths.

use std::path::Path;

use sufflux_em::{
    Watch,
    comm::{Comm, ProcessRank},
};

use crate::reading::Reading;

/// What a path with `{rank}` stands for.
#[derive(Clone, Copy)]
pub enum Shards {
    /// That of one among the `ranks`.
    Own { rank: ProcessRank, ranks: usize },
    /// Those of so many ranks.
    All(usize),
    /// Likewise, but one that is not to be seen is taken to be like the first.
    Visible(usize),
}

impl Shards {
    pub fn own(comm: &Comm) -> Self {
        Self::Own { rank: comm.rank(), ranks: comm.size() }
    }
}

pub struct InputSearch<'a> {
    pub reading: &'a Reading,
    pub shards: Shards,
    /// Where long lists go.
    pub scratch: &'a Path,
    pub watch: &'a Watch<'a>,
}

//! What a search for inputs is given besides the paths.

use std::path::Path;

use sufflux_em::{Watch, comm::ProcessRank};

use crate::input::reading::Reading;

/// What a path with `{rank}` stands for.
#[derive(Clone, Copy)]
pub enum Shards {
    /// This rank's.
    Own(ProcessRank),
    /// Those of so many ranks.
    All(usize),
    /// Likewise, but one that is not to be seen is taken to be like the first.
    Visible(usize),
}

pub struct InputSearch<'a> {
    pub reading: &'a Reading,
    pub shards: Shards,
    /// Where long lists go.
    pub scratch: &'a Path,
    pub watch: &'a Watch<'a>,
}

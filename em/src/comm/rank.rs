//! The number of a process among those of a job.

use std::fmt;

/// What MPI calls a rank. It has a type of its own, since suffixes have ranks too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ProcessRank {
    index: usize,
}

impl ProcessRank {
    /// Rank 0, which speaks for the job.
    pub const ROOT: Self = Self { index: 0 };

    #[inline(always)]
    pub const fn new(index: usize) -> Self {
        Self { index }
    }

    /// All ranks of a job with `ranks` ranks, in ascending order.
    pub fn all(ranks: usize) -> impl Iterator<Item = Self> {
        (0..ranks).map(Self::new)
    }

    /// This rank's index in a list that has an item for each rank.
    #[inline(always)]
    pub const fn index(self) -> usize {
        self.index
    }
}

impl fmt::Display for ProcessRank {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.index.fmt(f)
    }
}

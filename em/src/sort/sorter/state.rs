//! What a sorter keeps from one wave to the next.

use crate::{
    RankContext,
    scratch::{Place, Spill},
    sort::{
        sample::SplitterSample,
        sizing::SortResources,
        task::{SortProgress, SortTask},
    },
};

/// One rank's part in a sort. `next_wave` gives the waves in ascending order.
pub struct Sorter<'a> {
    pub(super) ctx: &'a RankContext<'a>,
    pub(super) task: SortTask<'a>,
    pub(in crate::sort) progress: SortProgress,
    /// The least resources of any rank, so that all ranks decide alike.
    pub(super) least: SortResources,
    pub(super) storage: Place,
    /// The last wave's spill, kept for reuse. A spill in memory is freed while a sample is drawn.
    pub(super) spill: Option<Spill>,
    /// The bytes of scratch that are left for splitting buckets.
    pub(super) split_room: u64,
    /// The fraction of the spill that a wave aims to fill. It falls with each overflow.
    pub(super) fill: f64,
    /// The number of samples drawn, so that each has a seed of its own.
    pub(super) draws: u64,
    pub(super) sampled: Option<SampledRange>,
}

/// The part of the order that the next waves are cut from.
pub(super) struct SampledRange {
    pub sample: SplitterSample,
    /// How many of the sample's records lie in waves that are already chosen.
    pub used: u64,
    pub is_used_up: bool,
    pub upper: Option<Vec<u64>>,
}

impl Sorter<'_> {
    pub(super) fn is_in_memory(&self) -> bool {
        self.storage.words > 0
    }
}

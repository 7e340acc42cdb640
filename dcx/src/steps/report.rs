//! The figures of each level, for a build's report. The journal keeps them, and state of version 1
//! may lack the fields with defaults.

use serde::{Deserialize, Serialize};
use sufflux_em::{Result, journal::Journal, sort::SortProgress};

use crate::level::Level;

/// The journal's entry for the levels' figures.
const ENTRY: &str = "levels";

/// What the report gives as the sampler of a level that was sorted in memory.
const IN_MEMORY: &str = "memory";

/// One level of the recursion, over all ranks.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LevelReport {
    /// The length of the level's text.
    pub n: u64,
    /// `dc` with the cover's period, `minimizer`, or `memory` for a level that was sorted in
    /// memory.
    pub sampler: String,
    /// The length of a chunk.
    #[serde(default)]
    pub chunk_symbols: u64,
    /// The number of samples, which are the suffixes that were ranked first.
    pub samples: u64,
    /// The samples left after discarding: the next level's `n`.
    pub kept: u64,
    /// The number of buckets. This field and the next four cover both of the level's sorts.
    pub buckets: u64,
    /// The buckets that did not fit memory, and took a second pass.
    #[serde(default)]
    pub split_buckets: u64,
    /// The number of waves. Each takes one scan of the text or of its phrases.
    pub waves: u64,
    /// The bytes of buckets that went to disk.
    pub spilled_bytes: u64,
    /// The bytes of the lists of phrases that went to disk. Each wave of an induction reads them.
    #[serde(default)]
    pub listed_bytes: u64,
    /// The number of groups of suffixes that were sorted. It is 0 unless the level induces.
    #[serde(default)]
    pub groups: u64,
    /// The most records that any rank made in a wave, divided by the mean over the ranks.
    pub imbalance: f64,
    /// The level's time, without that of the deeper levels.
    pub seconds: f64,
}

impl LevelReport {
    #[doc(hidden)]
    pub fn sampled(level: &Level) -> Self {
        Self {
            n: level.text.n(),
            sampler: level.sample.describe(),
            chunk_symbols: level.text.chunks.size() as u64,
            samples: level.sample.count,
            ..Self::default()
        }
    }

    #[doc(hidden)]
    pub fn in_memory(n: u64) -> Self {
        Self {
            n,
            sampler: IN_MEMORY.into(),
            buckets: 1,
            waves: 1,
            imbalance: 1.0,
            ..Self::default()
        }
    }

    #[doc(hidden)]
    pub fn is_in_memory(&self) -> bool {
        self.sampler == IN_MEMORY
    }

    /// Counts a wave that took a sort's progress from `from` to `to`, and that split `splits`
    /// buckets.
    pub(super) fn add_wave(&mut self, from: &SortProgress, to: &SortProgress, splits: u64) {
        self.split_buckets += splits;
        self.waves += to.waves - from.waves;
        self.buckets += to.buckets - from.buckets;
        self.spilled_bytes += to.spilled_bytes - from.spilled_bytes;
        self.imbalance = self.imbalance.max(to.imbalance);
    }

    /// The reports of all levels, from the top down.
    #[doc(hidden)]
    pub fn all(journal: &Journal) -> Result<Vec<Self>> {
        Ok(journal.get(ENTRY)?.unwrap_or_default())
    }

    /// Changes a level's figures in the journal, so that they survive a kill.
    pub(super) fn update(
        journal: &Journal,
        depth: usize,
        change: impl FnOnce(&mut Self),
    ) -> Result<()> {
        let mut levels = Self::all(journal)?;
        levels.resize_with(levels.len().max(depth + 1), Self::default);
        change(&mut levels[depth]);
        journal.note(ENTRY, &levels);
        Ok(())
    }
}

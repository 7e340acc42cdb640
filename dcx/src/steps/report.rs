//! The figures of a level and of a phase.

use serde::{Deserialize, Serialize};
use sufflux_em::{Result, journal::Journal, sort::SortProgress};

use crate::level::Level;

/// The journal's entry for the levels' figures.
const ENTRY: &str = "levels";

/// The sampler of a level that has none.
const IN_MEMORY: &str = "memory";

/// One level of the recursion, over all ranks.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LevelReport {
    /// The length of its text.
    pub n: u64,
    /// `dc` with its period, `minimizer`, or `memory`.
    pub sampler: String,
    /// The length of a chunk.
    #[serde(default)]
    pub chunk_symbols: u64,
    /// The suffixes that were ranked first.
    pub samples: u64,
    /// The samples left after discarding: the next level's `n`.
    pub kept: u64,
    /// This and the next five are over both of the level's sorts.
    pub buckets: u64,
    /// The buckets that did not fit memory, and took a second pass.
    #[serde(default)]
    pub split_buckets: u64,
    /// Each is one scan of the text, or one list of positions.
    pub waves: u64,
    /// The bytes of buckets that went to disk.
    pub spilled_bytes: u64,
    /// The bytes of lists of positions, which go there instead where the text stays in memory.
    #[serde(default)]
    pub listed_bytes: u64,
    /// The largest share of a wave's records that any rank made, over the mean.
    pub imbalance: f64,
    /// Without the deeper levels.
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

    /// Counts the wave that took a sort from one point to the next.
    pub(super) fn add_wave(&mut self, from: &SortProgress, to: &SortProgress, splits: u64) {
        self.split_buckets += splits;
        self.waves += to.waves - from.waves;
        self.buckets += to.buckets - from.buckets;
        self.spilled_bytes += to.spilled_bytes - from.spilled_bytes;
        self.listed_bytes += to.listed_bytes - from.listed_bytes;
        self.imbalance = self.imbalance.max(to.imbalance);
    }

    /// Those of all levels, from the top down.
    #[doc(hidden)]
    pub fn all(journal: &Journal) -> Result<Vec<Self>> {
        Ok(journal.get(ENTRY)?.unwrap_or_default())
    }

    /// Changes a level's figures in the journal, where they outlast a kill.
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

//! The planner, and its choices of chunks, of covers and of the level that is sorted in memory.

use serde::{Deserialize, Serialize};
use sufflux_em::bits_for;

use super::tuning::Tuning;
use crate::{
    sample::{cover::Cover, narrow::Narrow, scheme::Sample},
    sort::in_memory,
    text::{Chunks, Text},
};

/// How a level chooses the suffixes that it ranks first. The array never depends on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Sampler {
    /// Minimizers where they turn out to be sparse, and otherwise a difference cover.
    #[default]
    Auto,
    /// A difference cover. The top level's period may be given: 3, 7, 13, 21, 31 or 39.
    Cover(Option<usize>),
    /// Minimizers, unless they are so dense that the recursion would hardly shrink.
    Minimizer,
}

/// libsais sorts on one thread and cannot be stopped, so it only gets a short level. The limit is
/// the top level's symbols for each thread of the job, divided by `SERIAL_DIVISOR` and kept within
/// the two bounds below.
const SERIAL_DIVISOR: u64 = 64;
const LEAST_SERIAL_SYMBOLS: u64 = 1 << 18;
const MOST_SERIAL_SYMBOLS: u64 = 1 << 22;

/// A level that is sorted in memory leaves `1 / WORKERS_DIVISOR` of the free memory to the workers,
/// and at least `CHUNKS_FOR_A_WORKER` chunks to each. The workers gather the text and write the
/// rows.
const WORKERS_DIVISOR: usize = 4;
const CHUNKS_FOR_A_WORKER: usize = 2;

/// The facts from which a build's choices follow.
#[derive(Clone, Copy)]
pub struct Planner {
    /// The sampler that the user asked for. `None` is like `Auto`, but also lets a short top level
    /// be sorted in memory.
    pub sampler: Option<Sampler>,
    pub ranks: usize,
    /// The smallest share of any worker on any rank, in words.
    pub share: usize,
    /// The most threads that any rank has.
    pub threads: usize,
    pub tuning: Tuning,
    pub seed: u64,
    /// The length of the whole text.
    pub n: u64,
    pub symbol_bits: usize,
    /// The text's common symbols, if it is known to consist mostly of four.
    pub narrow: Option<Narrow>,
}

impl Planner {
    fn chunks(&self, n: u64, seed: u64) -> Chunks {
        let mut chunks = Chunks::new(n, self.ranks, self.tuning.chunk_bits, seed);
        chunks.in_order = !self.tuning.shuffle;
        chunks
    }

    /// Applies the overrides of `tuning` to `sample`.
    pub(crate) fn tuned(&self, sample: Sample) -> Sample {
        Sample {
            least_bits: self.tuning.label_bits.saturating_sub(1),
            keeps_all: !self.tuning.discarding,
            ..sample
        }
    }

    /// The top level's text.
    pub fn top(&self) -> Text {
        let text = Text::top(self.chunks(self.n, self.seed), self.symbol_bits);
        Text { label_bits: text.label_bits.max(self.tuning.label_bits), ..text }
    }

    /// The next level's text, if `kept` names of `sample` are kept.
    pub fn reduced(&self, text: &Text, sample: &Sample, kept: u64) -> Text {
        Text {
            chunks: self.chunks(kept, self.seed ^ kept),
            bits: bits_for(sample.count.saturating_sub(1)).max(sample.least_bits),
            label_bits: sample.addresses(text).bits(),
            reduced: true,
            segments: 0,
        }
    }

    /// Whether `text` is to be sorted in the memory of one rank, which has `free` words and
    /// `threads` workers.
    pub fn fits_memory(&self, text: &Text, free: usize, threads: usize) -> bool {
        let for_workers =
            (free / WORKERS_DIVISOR).max(threads * CHUNKS_FOR_A_WORKER * text.reader_words());
        let room = free.saturating_sub(for_workers);
        let fits = in_memory::words_needed(text).is_some_and(|words| words <= room);
        let serial = self.n / (self.ranks * self.threads) as u64 / SERIAL_DIVISOR;
        let is_short = text.n() <= serial.clamp(LEAST_SERIAL_SYMBOLS, MOST_SERIAL_SYMBOLS);
        fits && is_short && (text.reduced || self.sampler.is_none() || text.n() == 0)
    }

    /// The sample by a difference cover, which a level takes unless minimizers do better. Small
    /// symbols make long keys cheap, so they get a long period.
    pub fn cover_sample(&self, text: &Text) -> Sample {
        let period = match self.sampler {
            // A period of 3 applies to all levels, which gives plain DC3.
            Some(Sampler::Cover(Some(period))) if !text.reduced || period == 3 => period,
            _ => match text.bits {
                ..=4 => 39,
                5..=8 => 21,
                9..=12 => 13,
                _ => 7,
            },
        };
        self.tuned(Sample::of_cover(text, Cover::of(period)))
    }
}

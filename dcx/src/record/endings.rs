//! A record's **ending** orders the suffixes whose keys are a run of one symbol, by how the run
//! ends. `sample::runs` explains that order. This file finds the endings of samples. A group's
//! ending follows from its phrase.

use sufflux_em::sort::prefix_mask;

use crate::{
    level::Level,
    sample::{minimizer, runs::Runs},
    text::{Chunk, bits},
};

/// The bits of an ending in a sample's record.
pub const ENDING_BITS: usize = 11;

/// A quick test for a run. Every word that begins with a run of `run_bits` bits passes it.
#[derive(Clone, Copy)]
struct RunTest {
    symbol_bits: usize,
    /// The bits that must equal the bits one symbol later.
    compared: u64,
}

impl RunTest {
    fn new(run_bits: usize, symbol_bits: usize) -> Self {
        let compared = prefix_mask(run_bits.min(64).saturating_sub(symbol_bits), 0);
        Self { symbol_bits, compared }
    }

    #[inline(always)]
    fn passes(self, word: u64) -> bool {
        (word ^ word << self.symbol_bits) & self.compared == 0
    }
}

/// The endings of a chunk's samples.
pub struct SampleEndings<'a> {
    runs: Runs<'a>,
    test: RunTest,
    key_symbols: usize,
    /// The number of a key's symbols before its run: 1 if minimizers skip runs, and otherwise 0. A
    /// skipped run has no samples, so the sample before the run must tell how far off the next
    /// sample is.
    lead: usize,
}

impl<'a> SampleEndings<'a> {
    pub fn new(level: &Level, key_symbols: usize, chunk: &Chunk<'a>) -> Self {
        let text = &level.key_text();
        let (lead, runs) = if level.sample.skips_runs() {
            (1, level.runs(chunk))
        } else {
            (0, Runs::new(text, chunk, None, text.overlap() - minimizer::LONGEST_WINDOW))
        };
        Self {
            runs,
            test: RunTest::new((key_symbols - lead) * text.bits, text.bits),
            key_symbols,
            lead,
        }
    }

    /// The ending of the sample at `offset`, which orders it among the samples with the same key.
    /// Successive calls must have ascending offsets. If the text ends within the key, the ending is
    /// the suffix's length, which makes the sample unique.
    #[inline(always)]
    pub fn of(&mut self, offset: usize) -> u64 {
        let Runs { packed, bits, left, .. } = self.runs;
        let length = (left - offset).min(self.key_symbols + 1);
        let start = offset + self.lead;
        let may_be_run = self.test.passes(bits::word_at(packed, (start + 1) * bits));
        (if may_be_run && length > self.key_symbols { self.of_run(start) } else { length }) as u64
    }

    fn of_run(&mut self, start: usize) -> usize {
        if self.runs.end(start).offset - start < self.key_symbols - self.lead {
            return self.key_symbols + 1;
        }
        self.runs.ending(start) + self.lead + 1
    }
}

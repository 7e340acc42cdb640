//! A record's **ending** orders the suffixes whose keys are a run of one symbol, by how the run
//! ends. `sample::runs` explains that order. A sample's record has a field of its own for the
//! ending. A suffix's record shares most of that field with its key.

use std::cmp::Ordering;

use sufflux_em::sort::prefix_mask;

use super::{cuts::CutKey, field::Field};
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

/// The ending in a suffix's record, which costs only one more bit.
///
/// The key's last ten bits, its **tail**, and the bit after them form one field:
///
/// ```text
/// │◄────────────── key ──────────────►│
/// ┌───────────────────┬───────────────┬───────┐
/// │ `prefix_bits`     │ tail: 10 bits │ 1 bit │
/// └───────────────────┴───────────────┴───────┘
///                     │◄─────── field ───────►│
/// ```
///
/// Only a key that is a run up to the field changes. Let `r` be the tail that would continue the
/// run. That one tail gets half of the field's values, one for each ending. The other tails keep
/// their order on either side:
///
/// | tail | field |
/// |---|---|
/// | less than `r` | `tail` |
/// | `r` | `r + ending` |
/// | greater than `r` | `tail + ENDINGS` |
#[derive(Clone, Copy)]
pub struct SuffixEnding {
    field: Field,
    /// The bits before the field.
    pub prefix_bits: usize,
    test: RunTest,
    symbol_bits: usize,
}

impl SuffixEnding {
    /// The bits that the ending adds to a record.
    pub const EXTRA_BITS: usize = 1;
    /// The bits of the key that lie in the field.
    const KEY_BITS: usize = 10;
    const ENDINGS: u64 = 1 << Self::KEY_BITS;

    pub fn new(width: usize, key_bits: usize, symbol_bits: usize) -> Self {
        let after = width * 64 - key_bits - Self::EXTRA_BITS;
        let prefix_bits = key_bits - Self::KEY_BITS;
        Self {
            field: Field::new(width, after, Self::KEY_BITS + Self::EXTRA_BITS),
            prefix_bits,
            test: RunTest::new(prefix_bits, symbol_bits),
            symbol_bits,
        }
    }

    /// A quick filter. If it is false, `put` and `remove` would not change `record`. It is false
    /// for nearly all such records.
    #[inline(always)]
    pub fn may_concern(&self, record: &[u64]) -> bool {
        self.test.passes(record[0])
    }

    /// The tail that would continue the run, if the key of `record` is a run up to the field.
    #[inline(always)]
    fn run_tail(&self, record: &[u64]) -> Option<u64> {
        let bits = self.symbol_bits;
        let mut differences = 0;
        for (word, pair) in record.windows(2).enumerate() {
            let later = pair[0] << bits | pair[1] >> (64 - bits);
            differences |= (pair[0] ^ later) & prefix_mask(self.prefix_bits - bits, word);
        }
        let last = record[record.len() - 1];
        differences |=
            (last ^ last << bits) & prefix_mask(self.prefix_bits - bits, record.len() - 1);
        // In a run, the bits from any symbol on equal those of the first word.
        let tail = record[0] << (self.prefix_bits % bits) >> (64 - Self::KEY_BITS);
        (differences == 0).then_some(tail)
    }

    /// Adds the ending to `record`, which is that of the suffix at `offset`.
    #[inline(always)]
    pub fn put(&self, record: &mut [u64], cut: Option<&CutKey>, runs: &mut Runs, offset: usize) {
        let Some(run_tail) = self.run_tail(record) else { return };
        let tail = self.field.get(record) >> Self::EXTRA_BITS;
        // A cut key may look like a run. It then sorts before or after all true runs.
        let side = cut.map_or(Ordering::Equal, |cut| cut.side(record));
        let moved = match (tail.cmp(&run_tail), side) {
            (Ordering::Less, _) | (Ordering::Equal, Ordering::Less) => 0,
            (Ordering::Equal, Ordering::Equal) => runs.ending(offset) as u64,
            (Ordering::Equal, Ordering::Greater) => Self::ENDINGS - 1,
            (Ordering::Greater, _) => Self::ENDINGS,
        };
        self.field.set(record, tail + moved);
    }

    /// Undoes `put`, so that `record` has its plain key again.
    pub fn remove(&self, record: &mut [u64]) {
        let Some(run_tail) = self.run_tail(record) else { return };
        let value = self.field.get(record);
        let tail = value.min(run_tail).max(value.saturating_sub(Self::ENDINGS));
        self.field.set(record, tail << Self::EXTRA_BITS);
    }
}

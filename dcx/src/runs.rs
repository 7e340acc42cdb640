//! Runs of one symbol, in which keys are all equal and every position would be a sample.
//!
//! Such suffixes are ordered by how their run ends: first those where a smaller symbol or the end of
//! the text follows, shortest run first, then the others, longest run first. A record says so in its
//! **ending**, as far as the chunk's overlap lets it see. Equal endings are equally far from the end
//! of their runs, so one sample there serves a whole run.

use std::cmp::Ordering;

use sufflux_em::sort::prefix_mask;

use super::{
    cuts::CutKey,
    level::Level,
    minimizer,
    narrow::Rare,
    record::{Field, SampleFormat},
};
use crate::text::{Chunk, Text, bits};

/// The bits of an ending in a sample's record.
pub const ENDING_BITS: usize = 11;

/// The length from which runs have samples inside. The overlap holds one run that leads to a sample,
/// and one that follows it.
pub fn shortest_sampled(text: &Text) -> usize {
    text.overlap() / 2 - 1
}

/// Finds the ends of a chunk's runs.
pub struct Runs<'a> {
    packed: &'a [u64],
    bits: usize,
    /// The offset at which the text ends.
    left: usize,
    /// The offset up to which runs are followed.
    limit: usize,
    /// Runs of this length or more are all alike.
    far: usize,
    rare: Option<Rare<'a>>,
    last: RunEnd,
}

#[derive(Clone, Copy, Default)]
pub struct RunEnd {
    /// How far the run was followed.
    pub offset: usize,
    /// Whether a greater symbol ends it there.
    pub rises: bool,
}

impl<'a> Runs<'a> {
    pub fn new(text: &Text, chunk: &Chunk<'a>, rare: Option<Rare<'a>>, far: usize) -> Self {
        let left = (text.n() - chunk.span.start) as usize;
        let limit = left.min(chunk.len() + text.overlap());
        Self {
            packed: chunk.packed,
            bits: text.bits,
            left,
            limit,
            far,
            rare,
            last: RunEnd::default(),
        }
    }

    /// Those of the text that a level's keys are made from, as far as its minimizers skip them.
    pub fn of_level(level: &Level, chunk: &Chunk<'a>) -> Self {
        let rare = level.sample.narrow().map(|narrow| Rare::of(narrow, chunk));
        Self::new(&level.key_text(), chunk, rare, shortest_sampled(&level.text))
    }

    /// Of the run from an offset on. Offsets must ascend.
    pub fn end(&mut self, offset: usize) -> RunEnd {
        if offset >= self.last.offset {
            self.last = self.follow(offset);
        }
        self.last
    }

    /// Whether the zeros after the text go on with a run. In a narrow text, its end is a cut instead.
    pub fn is_endless(&self, end: RunEnd) -> bool {
        self.rare.is_none()
            && end.offset == self.left
            && bits::get(self.packed, self.left, self.bits) == 0
    }

    /// Orders runs of one symbol. It is a short run's length if that falls, and at most `2 * far`.
    fn ending(&mut self, offset: usize) -> usize {
        let end = self.end(offset);
        match end.offset - offset {
            length if length >= self.far => self.far,
            length if end.rises => 2 * self.far - length,
            length => length,
        }
    }

    fn follow(&self, offset: usize) -> RunEnd {
        let Some((rare, run)) =
            self.rare.and_then(|rare| Some((rare, rare.after(offset + 1).next()?)))
        else {
            return self.follow_up_to(offset, self.limit);
        };
        let stop = offset.max(run.start.saturating_sub(1));
        let end = self.follow_up_to(offset, self.limit.min(stop));
        let symbol = rare.narrow.common[bits::get(self.packed, offset + 1, self.bits) as usize];
        if end.offset == stop {
            RunEnd { offset: stop, rises: run.code > Some(symbol) }
        } else {
            end
        }
    }

    fn follow_up_to(&self, offset: usize, limit: usize) -> RunEnd {
        let Self { packed, bits, .. } = *self;
        // The run goes on as long as the text equals itself, one symbol later.
        for at in ((offset + 1) * bits..limit * bits).step_by(64) {
            let here = bits::word_at(packed, at);
            let next = bits::word_at(packed, at + bits);
            if here != next {
                let end = (at + (here ^ next).leading_zeros() as usize) / bits;
                return RunEnd { offset: end.min(limit), rises: end < limit && next > here };
            }
        }
        RunEnd { offset: limit, rises: false }
    }
}

/// A quick test of a word, which all pass that begin with a run of so many bits.
#[derive(Clone, Copy)]
struct RunTest {
    symbol_bits: usize,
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
    /// The symbols of a key before its run. Where runs have no samples, the one before a run has to
    /// tell how far off the next is.
    lead: usize,
}

impl<'a> SampleEndings<'a> {
    pub fn new(level: &Level, format: &SampleFormat, chunk: &Chunk<'a>) -> Self {
        let text = &level.key_text();
        let (lead, runs) = if level.sample.skips_runs() {
            (1, Runs::of_level(level, chunk))
        } else {
            (0, Runs::new(text, chunk, None, text.overlap() - minimizer::LONGEST))
        };
        Self {
            runs,
            test: RunTest::new((format.key_symbols - lead) * text.bits, text.bits),
            key_symbols: format.key_symbols,
            lead,
        }
    }

    /// What orders the sample at an offset among those with its key. Offsets must ascend. A sample
    /// that ends within its key has its length, and so is unique.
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

/// Where a suffix's record has its ending, for the price of one bit.
///
/// The last bits of a key and the bit after them are one field. Among the keys that are a run up to
/// that field, the whole run takes up half of the field's values, one for each ending. The others
/// move aside, in their order.
#[derive(Clone, Copy)]
pub struct SuffixEnding {
    field: Field,
    /// The bits before the field.
    pub prefix_bits: usize,
    test: RunTest,
    symbol_bits: usize,
}

impl SuffixEnding {
    /// What it adds to a record.
    pub const EXTRA_BITS: usize = 1;
    /// Of the key, in the field.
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

    /// False for nearly all records that the other methods leave alone.
    #[inline(always)]
    pub fn may_concern(&self, record: &[u64]) -> bool {
        self.test.passes(record[0])
    }

    /// If a record is a run up to the field: the key's last bits, were it a run to its end.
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
        // A run repeats its first word at each symbol.
        let tail = record[0] << (self.prefix_bits % bits) >> (64 - Self::KEY_BITS);
        (differences == 0).then_some(tail)
    }

    /// Adds the ending to the record of the suffix at an offset.
    #[inline(always)]
    pub fn put(&self, record: &mut [u64], cut: Option<&CutKey>, runs: &mut Runs, offset: usize) {
        let Some(run_tail) = self.run_tail(record) else { return };
        let tail = self.field.get(record) >> Self::EXTRA_BITS;
        // A cut key may look like a run, and lies to one side of all that are.
        let side = cut.map_or(Ordering::Equal, |cut| cut.side(record));
        let moved = match (tail.cmp(&run_tail), side) {
            (Ordering::Less, _) | (Ordering::Equal, Ordering::Less) => 0,
            (Ordering::Equal, Ordering::Equal) => runs.ending(offset) as u64,
            (Ordering::Equal, Ordering::Greater) => Self::ENDINGS - 1,
            (Ordering::Greater, _) => Self::ENDINGS,
        };
        self.field.set(record, tail + moved);
    }

    /// Gives a record its plain key again.
    pub fn remove(&self, record: &mut [u64]) {
        let Some(run_tail) = self.run_tail(record) else { return };
        let value = self.field.get(record);
        let tail = value.min(run_tail).max(value.saturating_sub(Self::ENDINGS));
        self.field.set(record, tail << Self::EXTRA_BITS);
    }
}

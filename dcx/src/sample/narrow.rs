//! Two-bit keys for a text that has four common symbols and some rare ones. A genome is such a
//! text: its separators, N and IUPAC codes are rare.
//!
//! The level keeps a **narrow** copy of its chunks, with two bits for each symbol. In the copy, a
//! rare symbol has the code of the greatest common symbol below it, or 0 if there is none. A list
//! after the chunk's symbols says where the rare symbols are. A key ends at its first rare symbol:
//! see `record::cuts`.

use serde::{Deserialize, Serialize};
use sufflux_em::cpu;

use crate::text::{Chunk, Text, bits};

/// The bits of a symbol in the narrow copy.
pub const BITS: usize = 2;
const COMMON: usize = 1 << BITS;
/// Every rare symbol becomes a sample, so at most one symbol in `RARE_DIVISOR` may be rare.
const RARE_DIVISOR: u64 = 10;
/// The least average distance between runs of rare symbols. Each run cuts short the keys before it.
const LEAST_RUN_SPACING: u64 = 32;

/// An entry of the list describes a run of one rare symbol. A length of 0 marks the end of the
/// text.
///
/// ```text
/// ┌─────────────────────────────┬────────────┬─────────┐
/// │ first index in block: 17    │ length: 10 │ code: 5 │
/// └─────────────────────────────┴────────────┴─────────┘
/// ```
const LENGTH_BITS: usize = 10;
const CODE_BITS: usize = 5;
/// The largest alphabet that can have a narrow copy.
const MOST_SYMBOLS: usize = 1 << CODE_BITS;
/// Pads the list to a whole word. Its index lies beyond any block.
const NO_ENTRY: u32 = u32::MAX;

/// The flag in an entry of `Narrower::pairs` that says that one of the two symbols is rare.
const HAS_RARE: u8 = 1 << (2 * BITS);

/// The four common symbols of a text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Narrow {
    /// The common symbols' codes in the alphabet, ascending.
    pub common: [u8; COMMON],
}

impl Narrow {
    /// Finds the common symbols, given how often each code occurs. Returns `None` if the alphabet
    /// is too small or too large, or if the other symbols are not rare.
    pub fn of(counts: &[u64]) -> Option<Self> {
        if !(COMMON + 1..=MOST_SYMBOLS).contains(&counts.len()) {
            return None;
        }
        let mut codes: Vec<_> = (0..counts.len() as u8).collect();
        codes.sort_by_key(|&code| std::cmp::Reverse(counts[code as usize]));
        let rare: u64 = codes[COMMON..].iter().map(|&code| counts[code as usize]).sum();
        let mut common: [u8; COMMON] = std::array::from_fn(|index| codes[index]);
        common.sort_unstable();
        (rare <= counts.iter().sum::<u64>() / RARE_DIVISOR).then_some(Self { common })
    }

    /// Describes the narrow copy of `text`, in which a chunk's list has up to `list_words` words.
    pub fn text(text: &Text, list_words: usize) -> Text {
        // A list takes the place of a reduced text's segments, which have two words each.
        Text { bits: BITS, segments: list_words.div_ceil(2), ..*text }
    }

    /// The words of the longest list that a chunk can have.
    pub(crate) fn most_list_words(text: &Text) -> usize {
        (1 + text.chunks.size() + text.overlap()) / 2 + 1
    }

    fn narrow_code(&self, code: usize) -> u8 {
        self.common[1..].iter().filter(|&&common| usize::from(common) <= code).count() as u8
    }

    /// Whether the rare symbol of `run` is greater than some common symbol.
    #[inline(always)]
    pub(crate) fn is_above(&self, run: RareRun) -> bool {
        run.code > Some(self.common[0])
    }

    fn is_rare(&self, code: usize) -> bool {
        !self.common.contains(&(code as u8))
    }
}

/// Counts the runs of rare symbols in some chunks, and all symbols there.
#[derive(Clone, Copy, Default)]
pub struct RareRunCount {
    pub runs: u64,
    pub symbols: u64,
}

impl RareRunCount {
    /// Counts a chunk of a narrow copy.
    pub fn add(&mut self, text: &Text, chunk: &Chunk) {
        self.runs += (size_of_val(chunk.after_symbols) / size_of::<u32>()) as u64;
        self.symbols += (chunk.len() + text.overlap()) as u64;
    }

    /// Whether the runs are far enough apart that most narrow keys are longer than plain keys.
    pub fn is_sparse(self) -> bool {
        self.runs * LEAST_RUN_SPACING <= self.symbols
    }
}

/// Makes narrow copies of chunks.
pub struct Narrower {
    narrow: Narrow,
    text: Text,
    /// The narrow codes of each pair of symbols, indexed by the pair's packed codes.
    ///
    /// ```text
    /// ┌───┬─────────────┬──────────┬───────────┐
    /// │ 0 │ HAS_RARE: 1 │ first: 2 │ second: 2 │
    /// └───┴─────────────┴──────────┴───────────┘
    /// ```
    pairs: [u8; 1 << (2 * CODE_BITS)],
}

impl Narrower {
    pub fn new(narrow: Narrow, text: &Text) -> Self {
        let pair = |pair: usize| {
            let codes = [pair >> text.bits, pair % (1 << text.bits)];
            let [first, second] = codes.map(|code| narrow.narrow_code(code));
            first << BITS
                | second
                | if codes.iter().any(|&code| narrow.is_rare(code)) { HAS_RARE } else { 0 }
        };
        Self { narrow, text: *text, pairs: std::array::from_fn(pair) }
    }

    /// Describes the narrow copy, with room for the longest possible lists.
    pub fn narrow_text(&self) -> Text {
        Narrow::text(&self.text, Narrow::most_list_words(&self.text))
    }

    /// Makes the narrow copy of `chunk` in `block`, which must have `narrow_text().reader_words()`
    /// words.
    pub fn copy<'a>(&self, chunk: &Chunk, block: &'a mut [u64]) -> Chunk<'a> {
        let len = self.fill(chunk, block);
        Chunk::new(&self.narrow_text(), chunk.number, block, len)
    }

    /// Writes the narrow symbols and the list to `block`, and returns the words used.
    fn fill(&self, chunk: &Chunk, block: &mut [u64]) -> usize {
        const SYMBOLS_AT_ONCE: usize = 8;
        let bits = self.text.bits;
        let symbol_words = Narrow::text(&self.text, 0).symbol_words(chunk.len());
        let (symbols, list) = block.split_at_mut(symbol_words);
        let mut list = RareList { entries: bytemuck::cast_slice_mut(list), len: 0 };
        let stored = 1 + chunk.len() + self.text.overlap();
        // The index of the first symbol after the text.
        let end = (self.text.n() + 1 - chunk.span.start).min(stored as u64 + 1) as usize;
        symbols.fill(0);
        let groups =
            &mut bytemuck::cast_slice_mut::<_, u16>(symbols)[..stored.div_ceil(SYMBOLS_AT_ONCE)];
        cpu::tuned(
            #[inline(always)]
            || {
                for (first, to) in (0..).step_by(SYMBOLS_AT_ONCE).zip(groups) {
                    let word = bits::short_at(chunk.packed, first * bits);
                    let pair = |index: usize| word << (2 * index * bits) >> (64 - 2 * bits);
                    let pairs = [0, 1, 2, 3]
                        .map(|index| self.pairs[pair(index) as usize % self.pairs.len()]);
                    let codes = pairs
                        .iter()
                        .fold(0, |codes, &pair| codes << (2 * BITS) | u16::from(pair % HAS_RARE));
                    *to = codes.to_be();
                    if pairs.iter().any(|pair| pair & HAS_RARE != 0) {
                        self.list_rare(
                            chunk,
                            first..end.min(stored).min(first + SYMBOLS_AT_ONCE),
                            &mut list,
                        );
                    }
                }
            },
        );
        if end <= stored {
            list.push(end, 0, 0);
        }
        if list.len % 2 == 1 {
            list.entries[list.len] = NO_ENTRY;
        }
        symbol_words + list.len.div_ceil(2)
    }

    #[inline(never)]
    fn list_rare(&self, chunk: &Chunk, indices: std::ops::Range<usize>, list: &mut RareList) {
        for index in indices {
            let code = bits::get(chunk.packed, index, self.text.bits) as usize;
            if self.narrow.is_rare(code) {
                list.add(index, code);
            }
        }
    }
}

/// The list of a chunk's rare symbols, while it is written.
struct RareList<'a> {
    entries: &'a mut [u32],
    len: usize,
}

impl RareList<'_> {
    fn push(&mut self, index: usize, length: usize, code: usize) {
        self.entries[self.len] = ((index << LENGTH_BITS | length) << CODE_BITS | code) as u32;
        self.len += 1;
    }

    /// Lists the rare symbol at `index`, as part of the last run if possible.
    fn add(&mut self, index: usize, code: usize) {
        if let Some(last) = self.entries[..self.len].last_mut() {
            let run = RareRun::of(*last);
            if run.end == index
                && run.code == Some(code as u8)
                && run.end - run.start + 1 < 1 << LENGTH_BITS
            {
                *last += 1 << CODE_BITS;
                return;
            }
        }
        self.push(index, 1, code);
    }
}

/// A run of one rare symbol. The end of the text counts as a run of length 1.
#[derive(Clone, Copy)]
pub struct RareRun {
    /// `start` and `end` are indices in the block. An index is one more than the offset in the
    /// chunk.
    pub start: usize,
    pub end: usize,
    /// `None` for the end of the text.
    pub code: Option<u8>,
}

impl RareRun {
    #[inline(always)]
    fn of(entry: u32) -> Self {
        let start = entry as usize >> (LENGTH_BITS + CODE_BITS);
        let length = (entry as usize >> CODE_BITS) % (1 << LENGTH_BITS);
        Self {
            start,
            end: start + length.max(1),
            code: (length > 0).then_some(entry as u8 % (1 << CODE_BITS)),
        }
    }
}

/// The rare symbols of a narrow chunk.
#[derive(Clone, Copy)]
pub struct RareSymbols<'a> {
    pub narrow: Narrow,
    entries: &'a [u32],
}

impl<'a> RareSymbols<'a> {
    pub fn of(narrow: Narrow, chunk: &Chunk<'a>) -> Self {
        Self { narrow, entries: bytemuck::cast_slice(chunk.after_symbols) }
    }

    /// The runs that end after `index`, ascending.
    #[inline]
    pub fn after(&self, index: usize) -> impl Iterator<Item = RareRun> + use<'a> {
        let first = self.entries.partition_point(|&entry| RareRun::of(entry).end <= index);
        self.entries[first..].iter().map(|&entry| RareRun::of(entry))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_text_of_mostly_four_symbols_is_narrow() {
        assert_eq!(Narrow::of(&[1, 30, 20, 20, 9, 20]), Some(Narrow { common: [1, 2, 3, 5] }));
        assert_eq!(Narrow::of(&[1, 30, 20, 20, 11, 20]), None);
        assert_eq!(Narrow::of(&[25; 4]), None);
        assert_eq!(Narrow::of(&[&[25; 4][..], &[0; 29]].concat()), None);
    }
}

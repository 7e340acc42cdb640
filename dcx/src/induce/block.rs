//! Loading a block's phrases into memory, in the order of their samples' ranks.

use std::ops::Range;

use sufflux_em::{Budget, Buffer, Record, Result, cpu, router::Batch, scatter::Window};

use super::{
    item::INDEX_BITS,
    walk::{self, Walk},
};
use crate::{
    record::{
        group::GroupFormat,
        phrase::{Phrase, PhraseRecord},
    },
    text::bits,
};

/// A phrase's place in memory is prefetched this many phrases before it is written.
const PREFETCH_PHRASES: usize = 12;

/// The most ranks that are walked at once, as a power of two. An item's index has one more bit, for the
/// extra phrases.
pub const MOST_BLOCK_BITS: usize = INDEX_BITS - 1;
/// A worker has room for extra phrases: this fraction of its ranks, and those of one sample more.
const EXTRAS_DIVISOR: usize = 16;
/// A worker has room for this many times the symbols of a mean block. A block that needs more is read
/// once for each part that fits.
const SYMBOLS_SLACK: f64 = 2.0;
/// The words before a block's first phrase and after its last, so that reads stay inside.
const MARGIN_WORDS: usize = 16;

/// How much a worker can load at once.
#[derive(Clone, Copy, Debug)]
pub struct BlockSize {
    /// The worker loads `1 << bits` ranks.
    pub bits: usize,
    /// The mean number of symbols in a phrase, with its root.
    pub phrase_symbols: f64,
}

/// The most phrases that one sample has. A new phrase begins with each segment, and at the top level a
/// segment is a chunk.
fn most_of_a_sample(format: &GroupFormat) -> usize {
    if format.reduced { format.minimizer.window } else { 2 }
}

impl BlockSize {
    fn phrases(&self, format: &GroupFormat) -> usize {
        (1 << self.bits) + (1 << self.bits) / EXTRAS_DIVISOR + most_of_a_sample(format)
    }

    fn symbol_words(&self, format: &GroupFormat) -> usize {
        let usual = (SYMBOLS_SLACK * self.phrase_symbols * (1 << self.bits) as f64) as usize;
        // A phrase in a run is held twice: as it came, and whole.
        let longest = format.minimizer.far + 2 * (2 * format.key_symbols + 1);
        bits::words_for(usual + most_of_a_sample(format) * longest, format.symbol_bits)
            + 2 * MARGIN_WORDS
    }

    /// The words that a `Block` takes from the budget.
    pub fn words(&self, format: &GroupFormat) -> usize {
        let phrases = self.phrases(format);
        phrases * Phrase::WIDTH + walk::list_words(phrases) + self.symbol_words(format)
    }
}

/// A worker's memory for a block, or for a part of a block.
pub struct Block<'a> {
    format: &'a GroupFormat,
    /// A phrase for each rank, and then the extra phrases. Until the walk begins, a phrase's class is
    /// its greatest depth.
    phrases: Buffer,
    /// The phrases' symbols, in the order in which they came.
    symbols: Buffer,
    items: Buffer,
    ranks: Range<u64>,
    /// The phrases so far, counting one for each rank.
    len: usize,
    /// The bit of `symbols` at which the next phrase goes.
    end: usize,
}

impl<'a> Block<'a> {
    pub fn open(format: &'a GroupFormat, size: BlockSize, budget: &Budget) -> Result<Self> {
        Ok(Self {
            format,
            phrases: budget.reserve("a block's phrases", size.phrases(format) * Phrase::WIDTH)?,
            symbols: budget.reserve("a block's symbols", size.symbol_words(format))?,
            items: budget.reserve("a walk", walk::list_words(size.phrases(format)))?,
            ranks: 0..0,
            len: 0,
            end: 0,
        })
    }

    /// Loads the phrases with `ranks`, which lie at the `indices` of `window`. Returns whether they
    /// all fit.
    pub fn load(
        &mut self,
        window: &mut Window,
        indices: &Range<u64>,
        ranks: Range<u64>,
    ) -> Result<bool> {
        self.len = (ranks.end - ranks.start) as usize;
        self.ranks = ranks;
        self.end = 64 * MARGIN_WORDS;
        let mut fits = true;
        window.with_tails(indices, |batch| {
            fits = fits
                && cpu::tuned(
                    #[inline(always)]
                    || self.add(batch, indices.start).is_some(),
                );
            Ok(())
        })?;
        Ok(fits)
    }

    /// Returns `None` if there is no room for `batch`. `first_index` is the index of the first rank.
    #[inline(always)]
    fn add(&mut self, batch: Batch, first_index: u64) -> Option<()> {
        let symbol_bits = self.format.symbol_bits;
        let lead = self.format.lead();
        let records = PhraseRecord::all_in(batch.records);
        let mut start = self.end;
        let len = records.iter().map(PhraseRecord::tail_len).sum::<usize>() * symbol_bits;
        self.append(batch.tails, batch.start, len)?;
        // The mask drops the owner's number from an address.
        let mask = (self.ranks.end - self.ranks.start).next_power_of_two() - 1;
        let rank_of =
            |record: &PhraseRecord| (record.address.wrapping_sub(first_index) & mask) as usize;
        for (index, record) in records.iter().enumerate() {
            if let Some(later) = records.get(index + PREFETCH_PHRASES) {
                cpu::prefetch(&self.phrases, rank_of(later) * Phrase::WIDTH);
            }
            let tail = start..start + record.tail_len() * symbol_bits;
            start = tail.end;
            let end = if record.skipped == 0 {
                tail.end
            } else {
                self.append_whole(tail, record.skipped.into())?
            };
            let far = record.tail_len() + usize::from(record.skipped) - lead - record.form.root();
            let mut place = rank_of(record);
            if record.is_extra != 0 {
                place = self.len;
                self.len += 1;
            }
            *self.phrases.cast_mut().get_mut(place)? = Phrase {
                label: record.first_label() + far as u64,
                sample_at: (end - record.form.root() * symbol_bits) as u32,
                form: record.form,
                rank: rank_of(record) as u32,
                class: far as u32,
            };
        }
        Some(())
    }

    /// Appends `len` bits of `source` to the symbols, if there is room.
    #[inline(always)]
    fn append(&mut self, source: &[u64], from: usize, len: usize) -> Option<()> {
        ((self.end + len) / 64 + MARGIN_WORDS <= self.symbols.len()).then(|| {
            bits::append(&mut self.symbols, self.end, source, from, len);
            self.end += len;
        })
    }

    /// Appends a copy of the symbols at the bits `tail`, with the `skipped` symbols of a run put back.
    /// Returns the bit at which the copy ends.
    #[inline(never)]
    fn append_whole(&mut self, tail: Range<usize>, skipped: usize) -> Option<usize> {
        let symbol_bits = self.format.symbol_bits;
        let lead = self.format.lead() * symbol_bits;
        let mut copy = [0; MARGIN_WORDS + bits::SLACK];
        bits::append(&mut copy, 0, &self.symbols, tail.start, tail.len());
        self.append(&copy, 0, lead)?;
        // The tail's run is as long as a window.
        let at_once = self.format.minimizer.window;
        for done in (0..skipped).step_by(at_once) {
            self.append(&copy, lead, at_once.min(skipped - done) * symbol_bits)?;
        }
        self.append(&copy, lead, tail.len() - lead)?;
        Some(self.end)
    }

    /// Begins the walk through the phrases that were loaded.
    pub fn walk(&mut self) -> Walk<'_> {
        let ranks = (self.ranks.end - self.ranks.start) as usize;
        let phrases: &mut [Phrase] = &mut self.phrases.cast_mut()[..self.len];
        phrases[ranks..].sort_unstable_by_key(|extra| extra.rank);
        // The rank 0 has only extra phrases.
        let mut next = usize::from(self.ranks.start == 0);
        let mut len = 0;
        let mut list = |indices: Range<usize>| {
            let items = &mut self.items[len..len + indices.len()];
            len += items.len();
            items.iter_mut().zip(indices).for_each(|(item, index)| *item = index as u64);
        };
        for (index, extra) in phrases.iter().enumerate().skip(ranks) {
            let end = next.max(extra.rank as usize + 1);
            list(std::mem::replace(&mut next, end)..end);
            list(index..index + 1);
        }
        list(next..ranks);
        Walk::begin(self.format, self.ranks.start, phrases, &self.symbols, &mut self.items, len)
    }
}

//! The suffixes from which the splitters of the groups' sort are drawn.
//!
//! A splitter must not fall inside a group: a wave has to end at the same row whatever the blocks
//! are. So a few phrases are **drawn** by the hash of their ranks, and each of their suffixes begins a
//! group. The scan that cuts the text into phrases stores those groups' records, in a block for each
//! chunk.

use sufflux_em::{
    Budget, Buffer, Result,
    router::Emit,
    scratch::BlockFile,
    sort::{Pick, Scan},
};

use super::chunk_phrases::ChunkPhrase;
use crate::{
    record::{group::GroupFormat, phrase::Phrase},
    sort_io::source::random_indices,
    text::{Chunk, GOLDEN_FACTOR, Text},
};

/// About this many suffixes of a chunk are drawn, or one in `WIDEST_SPACING` if that is more. These
/// two numbers are part of the state's format.
const ROWS_IN_A_CHUNK: usize = 32;
const WIDEST_SPACING: usize = 512;
/// A chunk keeps at most this many times the expected number of records.
const HEADROOM: usize = 4;

/// One suffix in this many is drawn.
pub fn spacing(text: &Text) -> usize {
    (text.chunks.size() / ROWS_IN_A_CHUNK).min(WIDEST_SPACING)
}

/// The most words of a chunk's block.
pub fn block_words(text: &Text, format: &GroupFormat) -> usize {
    HEADROOM * text.chunks.size() / spacing(text) * format.width
}

/// Collects the records of one chunk after another.
pub struct SplitterRows<'a> {
    format: &'a GroupFormat,
    /// A phrase is drawn if the hash of its rank is at most this number.
    greatest_hash: u64,
    records: Buffer,
    len: usize,
}

impl<'a> SplitterRows<'a> {
    pub fn open(text: &Text, format: &'a GroupFormat, budget: &Budget) -> Result<Self> {
        let records = budget.reserve("splitters", block_words(text, format))?;
        Ok(Self { format, greatest_hash: u64::MAX / spacing(text) as u64, records, len: 0 })
    }

    /// Whether the phrases of the sample with `rank` are drawn. Those of the rank 0 are.
    #[inline(always)]
    pub fn draws(&self, rank: u64) -> bool {
        rank.wrapping_mul(GOLDEN_FACTOR) <= self.greatest_hash
    }

    #[inline(never)]
    pub fn add(&mut self, chunk: &Chunk, found: &ChunkPhrase) {
        let format = self.format;
        let ChunkPhrase { first, sample, rank, form, .. } = *found;
        let sample_at = ((sample + 1) * format.symbol_bits) as u32;
        let phrase = Phrase { sample_at, form, ..Phrase::default() };
        let records = self.records[self.len..].chunks_exact_mut(format.width);
        for (offset, record) in (first..=sample - form.near()).zip(records) {
            let (last, key) = record.split_last_mut().expect("a record has numbers");
            format.put_key(chunk.packed, &phrase, sample - offset, key);
            key[key.len() - 1] |= rank;
            *last = 0;
            self.len += format.width;
        }
    }

    /// Stores the records that were added as the block of `slot`.
    pub fn store(&mut self, file: &BlockFile, slot: u64) -> Result<()> {
        file.put(slot, &self.records[..std::mem::take(&mut self.len)])
    }
}

/// Picks stored records at random.
pub struct SplitterScan<'a> {
    pub file: &'a BlockFile,
    pub spacing: usize,
    pub width: usize,
    pub block: Buffer,
}

impl Scan for SplitterScan<'_> {
    fn part(&mut self, slot: u64, pick: Pick, emit: Emit) -> Result<()> {
        let Pick::Random { rate, seed } = pick else { unreachable!("waves are made from blocks") };
        let records = self.file.get(slot, &mut self.block)?;
        let rate = (rate * self.spacing as f64).min(1.0);
        random_indices(rate, seed, records.len() / self.width)
            .try_for_each(|index| emit(&records[index * self.width..][..self.width]))
    }
}

//! A level's text in scratch: one block for each of a rank's chunks.
//!
//! ```text
//! ┌───────────────────┬───────────┬─────────┬────────────────────┐
//! │ the symbol before │ the chunk │ overlap │ starts of segments │
//! └───────────────────┴───────────┴─────────┴────────────────────┘
//! ```
//!
//! The **overlap** is the next few symbols after the chunk. Symbols beyond either end of the text
//! are zeros.
//!
//! Each suffix has a **label**. At the top level, that is its position. In a reduced text, the
//! label tells the level above which of its samples the suffix stands for. A **segment** is a range
//! of offsets whose labels count up, and only a reduced text lists segments.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};
use sufflux_em::{
    Budget, Buffer, Record, Result,
    comm::ProcessRank,
    scratch::{BLOCK_ENTRY_BYTES, BlockFile},
};

use super::{bits, chunks::Chunks};

/// The shortest overlap. It holds a key that begins a whole minimizer window after the chunk.
pub const LEAST_OVERLAP: usize = 128;
/// The overlap also limits how far a run can be followed. It is `1 / OVERLAP_DIVISOR` of a chunk,
/// up to the longest run that the ending in a sample's record can describe.
const OVERLAP_DIVISOR: usize = 64;
const MOST_OVERLAP: usize = 1024;

/// The words after a block that a scan may read and ignore.
const SCAN_SLACK_WORDS: usize = 48;

/// The shape of a level's text, as the journal keeps it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Text {
    pub chunks: Chunks,
    /// The bits of a symbol.
    pub bits: usize,
    pub label_bits: usize,
    /// Whether this is a text of names, below the top level.
    pub reduced: bool,
    /// The most segments in any block of any rank.
    pub segments: usize,
}

impl Text {
    /// The text of the top level.
    pub fn top(chunks: Chunks, bits: usize) -> Self {
        let label_bits = sufflux_em::bits_for(chunks.n.saturating_sub(1));
        Self { chunks, bits, label_bits, reduced: false, segments: 0 }
    }

    #[inline]
    pub fn n(&self) -> u64 {
        self.chunks.n
    }

    /// The bits of the symbol that precedes a suffix, in a row. Only the top level needs it.
    pub fn preceding_bits(&self) -> usize {
        if self.reduced { 0 } else { self.bits }
    }

    /// The number of symbols after a chunk that its block holds too.
    pub fn overlap(&self) -> usize {
        (self.chunks.size() / OVERLAP_DIVISOR).clamp(LEAST_OVERLAP, MOST_OVERLAP)
    }

    /// The positions of the text that a chunk's block holds.
    pub(crate) fn stored_span(&self, chunk: u64) -> Range<u64> {
        let span = self.chunks.span(chunk);
        span.start.saturating_sub(1)..self.n().min(span.end + self.overlap() as u64)
    }

    /// The words of symbols in the block of a chunk of `len` symbols.
    pub fn symbol_words(&self, len: usize) -> usize {
        bits::words_for(1 + len + self.overlap(), self.bits)
    }

    /// The most bytes of scratch that the text takes on one rank, without its lists of segments.
    pub fn bytes(&self) -> u64 {
        self.chunks.stripes()
            * (self.symbol_words(self.chunks.size()) as u64 * 8 + BLOCK_ENTRY_BYTES)
    }

    /// The words that a reader reserves.
    pub fn reader_words(&self) -> usize {
        self.symbol_words(self.chunks.size())
            + SegmentStart::WIDTH * self.segments
            + SCAN_SLACK_WORDS
    }
}

pub struct ChunkReader<'a> {
    text: Text,
    blocks: &'a BlockFile,
    rank: ProcessRank,
    buffer: Buffer,
}

pub struct Chunk<'a> {
    pub number: u64,
    pub span: Range<u64>,
    /// The symbol at offset `i` of the chunk has index `i + 1` here.
    pub packed: &'a [u64],
    /// The rest of the block: a reduced text's segments, or a narrow copy's list of rare symbols.
    pub after_symbols: &'a [u64],
    is_reduced: bool,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct SegmentStart {
    pub offset: u64,
    pub label: u64,
}

impl Record for SegmentStart {}

/// Offsets of a chunk whose labels count up.
pub struct Segment {
    pub offsets: Range<usize>,
    /// The label at the first offset.
    pub label: u64,
}

impl<'a> ChunkReader<'a> {
    pub fn open(
        text: &Text,
        blocks: &'a BlockFile,
        rank: ProcessRank,
        budget: &Budget,
    ) -> Result<Self> {
        Ok(Self {
            text: *text,
            blocks,
            rank,
            buffer: budget.reserve("a chunk", text.reader_words())?,
        })
    }

    pub fn read(&mut self, slot: u64) -> Result<Chunk<'_>> {
        let len = self.blocks.get(slot, &mut self.buffer)?.len();
        Ok(Chunk::new(&self.text, self.text.chunks.at(self.rank, slot), &self.buffer, len))
    }
}

impl<'a> Chunk<'a> {
    /// The chunk whose block is the first `len` words of `packed`. The words after those are for
    /// reads past the end.
    pub fn new(text: &Text, number: u64, packed: &'a [u64], len: usize) -> Self {
        let span = text.chunks.span(number);
        let after_symbols = &packed[text.symbol_words((span.end - span.start) as usize)..len];
        Self { number, span, packed, after_symbols, is_reduced: text.reduced }
    }

    /// A chunk for the positions `span` of a top-level text that is in memory, and in no block
    /// file.
    pub fn loose(span: Range<u64>, packed: &'a [u64]) -> Self {
        Self { number: 0, span, packed, after_symbols: &[], is_reduced: false }
    }

    #[inline]
    #[expect(clippy::len_without_is_empty, reason = "a stored chunk is never empty")]
    pub fn len(&self) -> usize {
        (self.span.end - self.span.start) as usize
    }

    /// The chunk's whole block.
    pub fn block(&self, text: &Text) -> &'a [u64] {
        &self.packed[..text.symbol_words(self.len()) + self.after_symbols.len()]
    }

    pub fn segments(&self) -> impl Iterator<Item = Segment> {
        let listed = if self.is_reduced { SegmentStart::all_in(self.after_symbols) } else { &[] };
        let whole = listed.is_empty().then_some(SegmentStart { offset: 0, label: self.span.start });
        let starts = whole.into_iter().chain(listed.iter().copied());
        let ends = listed.iter().skip(1).map(|next| next.offset as usize).chain([self.len()]);
        starts
            .zip(ends)
            .map(|(start, end)| Segment { offsets: start.offset as usize..end, label: start.label })
    }
}

//! A level's text on scratch: one block for each of a rank's chunks.
//!
//! A block holds the symbol before the chunk, the chunk, and some symbols after it, with
//! zeros beyond the text. In a reduced text, pairs of an offset and a label follow: the symbols
//! from that offset on count their labels up from that one. A label tells the level above which
//! of its samples a suffix stands for. At the top level a suffix's label is its position.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use sufflux_em::{Budget, Buffer, Result, comm::ProcessRank, scratch::BlockFile};

use super::{bits, chunks::Chunks};

/// Enough for a key that begins a whole minimizer window after the chunk.
pub const LEAST_OVERLAP: usize = 128;
/// The words after a block that a scan may read and ignore.
const READ_PAST: usize = 48;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Text {
    pub chunks: Chunks,
    /// Of a symbol.
    pub bits: usize,
    pub label_bits: usize,
    pub reduced: bool,
    /// The most pairs in any block of any rank.
    pub segments: usize,
}

impl Text {
    /// The text of the top level.
    pub fn top(chunks: Chunks, bits: usize) -> Self {
        let label_bits = sufflux_em::bits_for(chunks.n.saturating_sub(1));
        Self { chunks, bits, label_bits, reduced: false, segments: 0 }
    }
    pub fn n(&self) -> u64 {
        self.chunks.n
    }

    /// The symbols after a chunk that its block holds too.
    pub fn overlap(&self) -> usize {
        (self.chunks.size() / 64).clamp(LEAST_OVERLAP, 1024)
    }

    /// The words of symbols in the block of a chunk of `len`.
    pub fn symbol_words(&self, len: usize) -> usize {
        bits::words_for(1 + len + self.overlap(), self.bits)
    }

    /// The most scratch that it takes on a rank, but for labels.
    pub fn bytes(&self) -> u64 {
        self.chunks.stripes() * (self.symbol_words(self.chunks.size()) as u64 * 8 + 24)
    }

    /// The words that a reader reserves.
    pub fn reader_words(&self) -> usize {
        self.symbol_words(self.chunks.size()) + 2 * self.segments + READ_PAST
    }
}

pub struct ChunkReader<'a> {
    text: &'a Text,
    shelf: &'a BlockFile,
    rank: ProcessRank,
    buffer: Buffer,
}

pub struct Chunk<'a> {
    pub number: u64,
    pub span: Range<u64>,
    /// The symbol at offset `i` of the chunk has index `i + 1` here.
    pub packed: &'a [u64],
    segments: &'a [[u64; 2]],
}

impl<'a> ChunkReader<'a> {
    pub fn open(
        text: &'a Text,
        shelf: &'a BlockFile,
        rank: ProcessRank,
        budget: &Budget,
    ) -> Result<Self> {
        Ok(Self { text, shelf, rank, buffer: budget.reserve("a chunk", text.reader_words())? })
    }

    pub fn read(&mut self, slot: u64) -> Result<Chunk<'_>> {
        let number = self.text.chunks.at(self.rank, slot);
        let span = self.text.chunks.span(number);
        let len = self.shelf.get(slot, &mut self.buffer)?.len();
        let symbols = self.text.symbol_words((span.end - span.start) as usize);
        let segments = self.buffer[symbols..len].as_chunks().0;
        Ok(Chunk { number, span, packed: &self.buffer, segments })
    }
}

impl<'a> Chunk<'a> {
    /// Some of a top-level text that is in no file.
    pub fn loose(span: Range<u64>, packed: &'a [u64]) -> Self {
        Self { number: 0, span, packed, segments: &[] }
    }
    pub fn len(&self) -> usize {
        (self.span.end - self.span.start) as usize
    }

    /// The ranges of offsets whose labels count up, each with its first label.
    pub fn runs(&self) -> impl Iterator<Item = (Range<usize>, u64)> {
        let whole = self.segments.is_empty().then_some([0, self.span.start]);
        let ends = self.segments.iter().skip(1).map(|next| next[0] as usize).chain([self.len()]);
        let runs = whole.into_iter().chain(self.segments.iter().copied()).zip(ends);
        runs.map(|([start, label], end)| (start as usize..end, label))
    }
}

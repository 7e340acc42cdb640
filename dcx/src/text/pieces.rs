//! Moving substrings to the chunks that hold them. They travel in pieces, as records of a scatter.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use sufflux_em::{RankContext, Record, Result, router::Emit, scatter::Scatter, scratch::BlockFile};

use super::{
    addresses::Addresses,
    bits,
    stored::{SegmentStart, Text},
};

/// The words of symbols in a piece. A piece is then 32 words long, and its other fields are a tenth
/// of that.
const SYMBOL_WORDS: usize = 29;

/// Assembling takes `1 / WINDOW_DIVISOR` of a worker's share. The rest is for reading the pieces.
const WINDOW_DIVISOR: usize = 3;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Piece {
    /// The address of the first symbol.
    pub address: u64,
    /// The number of symbols.
    pub count: u64,
    /// The label of the first symbol.
    pub label: u64,
    packed: [u64; SYMBOL_WORDS],
}

impl Record for Piece {}

impl Piece {
    /// A copy of the packed symbols, with room to read past their end.
    pub fn symbols(&self) -> [u64; SYMBOL_WORDS + bits::SLACK] {
        let mut symbols = [0; SYMBOL_WORDS + bits::SLACK];
        symbols[..SYMBOL_WORDS].copy_from_slice(&self.packed);
        symbols
    }
}

/// Consecutive symbols with consecutive labels.
pub struct Substring<'a> {
    pub packed: &'a [u64],
    /// The symbols' indices in `packed`.
    pub indices: Range<usize>,
    /// The label of the first symbol.
    pub label: u64,
}

impl Substring<'_> {
    /// Cuts the substring into pieces, whose addresses count up from `address`. A symbol has `bits`
    /// bits.
    pub fn cut(&self, bits: usize, address: u64, emit: Emit) -> Result<()> {
        let most = SYMBOL_WORDS * 64 / bits;
        for done in (0..self.indices.len()).step_by(most) {
            let count = most.min(self.indices.len() - done);
            let from = (self.indices.start + done) * bits;
            let mut packed = [0; SYMBOL_WORDS + 1];
            bits::merge_bits(&mut packed, 0, self.packed, from, count * bits);
            emit(Piece::words_of(&[Piece {
                address: address + done as u64,
                count: count as u64,
                label: self.label + done as u64,
                packed: std::array::from_fn(|word| packed[word]),
            }]))?;
        }
        Ok(())
    }

    /// Sends the substring to every block that holds some of it. It begins at `position` of `text`.
    pub fn send(&self, text: &Text, position: u64, emit: Emit) -> Result<()> {
        let chunks = &text.chunks;
        let end = position + self.indices.len() as u64;
        let index = |at: u64| self.indices.start + (at - position) as usize;
        let first = position.saturating_sub(text.overlap() as u64) >> chunks.size_bits;
        for chunk in first..chunks.count().min((end >> chunks.size_bits) + 1) {
            let stored = text.stored_span(chunk);
            let from = position.max(stored.start);
            let to = end.min(stored.end).max(from);
            let part = Substring {
                packed: self.packed,
                indices: index(from)..index(to),
                label: self.label + from - position,
            };
            let index_in_block = from + 1 - chunks.span(chunk).start;
            part.cut(text.bits, block_addresses(text).first(chunk) + index_in_block, emit)?;
        }
        Ok(())
    }
}

/// The addresses of the symbols in blocks. They need one bit more than positions do, since a block
/// is longer than its chunk, though less than twice as long.
fn block_addresses(text: &Text) -> Addresses {
    Addresses::new(&text.chunks, text.chunks.size_bits + 1)
}

/// The words that assembling takes for each chunk.
#[derive(Clone, Copy)]
struct Workspace {
    symbols: usize,
    /// In a reduced text, a word for each offset. It is 1 more than the label of the piece that
    /// begins there, or 0 if none does.
    labels: usize,
}

impl Workspace {
    fn of(text: &Text) -> Self {
        let size = text.chunks.size();
        Self { symbols: text.symbol_words(size) + 1, labels: if text.reduced { size } else { 0 } }
    }

    fn words(self) -> usize {
        self.symbols + self.labels
    }
}

/// How many of the scatter's indices a worker with `share` words can assemble at once.
fn window_len(text: &Text, share: usize) -> u64 {
    let chunks = share / WINDOW_DIVISOR / Workspace::of(text).words();
    (chunks as u64) << block_addresses(text).unit_bits
}

pub fn create_scatter(ctx: &RankContext, name: &str, text: &Text) -> Result<Scatter> {
    let space = block_addresses(text).space(ctx.comm.rank());
    Scatter::create(ctx, name, Piece::WIDTH, space, window_len(text, ctx.share()))
}

/// Puts the pieces together as the block file `name`. Collective.
pub fn assemble(ctx: &RankContext, pieces: &Scatter, name: &str, text: Text) -> Result<Text> {
    let addresses = block_addresses(&text);
    let workspace = Workspace::of(&text);
    let stride = workspace.words();
    let blocks = BlockFile::create(&ctx.scratch, name, text.chunks.slots(ctx.comm.rank()))?;
    let most_segments = ctx.run(|worker| {
        let window_len = pieces.window(window_len(&text, worker.budget.total()));
        let chunks_at_once = (window_len >> addresses.unit_bits) as usize;
        let mut room = worker.budget.reserve("chunks", chunks_at_once * stride)?;
        let block_words = workspace.symbols + SegmentStart::WIDTH * workspace.labels;
        let mut block = worker.budget.reserve("a block", block_words)?;
        let mut most = 0;
        pieces.drain(worker, window_len, &mut |window| {
            let slots = addresses.slots(&window.indices);
            room[..(slots.end - slots.start) as usize * stride].fill(0);
            window.each(|index, words| {
                let chunk = &mut room[(index >> addresses.unit_bits) * stride..][..stride];
                let (packed, labels) = chunk.split_at_mut(workspace.symbols);
                let at = index % (1 << addresses.unit_bits);
                insert(&Piece::from_words(words), at, text.bits, packed, labels);
            })?;
            for (slot, chunk) in slots.zip(room.chunks_exact(stride)) {
                let len = text.chunks.span_at(worker.rank, slot).count();
                let used = text.symbol_words(len);
                block[..used].copy_from_slice(&chunk[..used]);
                let labels = &chunk[workspace.symbols..][..len.min(workspace.labels)];
                let segments = list_segments(labels, &mut block[used..]);
                blocks.put(slot, &block[..used + SegmentStart::WIDTH * segments])?;
                most = most.max(segments);
            }
            Ok(())
        })?;
        Ok(most as u64)
    })?;
    let segments = ctx.comm.max(most_segments.into_iter().fold(0, u64::max))?;
    Ok(Text { segments: segments as usize, ..text })
}

/// Copies `piece` to index `at` of its block, and notes the piece's label.
#[inline]
fn insert(piece: &Piece, at: usize, bits: usize, packed: &mut [u64], labels: &mut [u64]) {
    let count = piece.count as usize;
    bits::merge_bits(packed, at * bits, &piece.symbols(), 0, count * bits);
    // The symbol before the chunk needs no label.
    let skip = usize::from(at == 0);
    if let Some(label) = labels.get_mut(at + skip - 1).filter(|_| count > skip) {
        *label = piece.label + skip as u64 + 1;
    }
}

/// Writes a `SegmentStart` for each offset at which the labels stop counting up. Returns their
/// number.
fn list_segments(labels: &[u64], into: &mut [u64]) -> usize {
    let mut count = 0;
    let mut last_difference = None;
    for (offset, &label) in (0..).zip(labels).filter(|(_, label)| **label != 0) {
        let difference = Some(label.wrapping_sub(offset));
        if difference != last_difference {
            let start = [SegmentStart { offset, label: label - 1 }];
            into[count * SegmentStart::WIDTH..][..SegmentStart::WIDTH]
                .copy_from_slice(SegmentStart::words_of(&start));
            count += 1;
        }
        last_difference = difference;
    }
    count
}

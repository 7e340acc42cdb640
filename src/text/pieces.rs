//! Moving runs of symbols to the chunks that hold them.
//!
//! A run travels as pieces, which are records of a scatter: an address, a count of symbols, the
//! first one's label, and the packed symbols.

use std::ops::Range;

use sufflux_em::{RankContext, Result, router::Emit, scatter::Scatter, scratch::BlockFile};

use super::{bits, chunks::Addresses, stored::Text};

/// The words of a piece.
pub const WIDTH: usize = 32;
const HEADER: usize = 3;

/// Consecutive symbols with consecutive labels.
pub struct Run<'a> {
    pub packed: &'a [u64],
    /// Within `packed`.
    pub indices: Range<usize>,
    pub label: u64,
}

impl Run<'_> {
    /// Cuts the run into pieces, whose addresses count up from `address`.
    pub fn cut(&self, bits: usize, address: u64, emit: Emit) -> Result<()> {
        let most = (WIDTH - HEADER) * 64 / bits;
        for done in (0..self.indices.len()).step_by(most) {
            let count = most.min(self.indices.len() - done);
            let mut piece = [0; WIDTH + 1];
            piece[..HEADER].copy_from_slice(&[
                address + done as u64,
                count as u64,
                self.label + done as u64,
            ]);
            let from = (self.indices.start + done) * bits;
            bits::merge_bits(&mut piece[HEADER..], 0, self.packed, from, count * bits);
            emit(&piece[..WIDTH])?;
        }
        Ok(())
    }

    /// Sends the run, which begins at `position` of the text, to every block that holds some of it.
    pub fn send(&self, text: &Text, position: u64, emit: Emit) -> Result<()> {
        let (chunks, end) = (&text.chunks, position + self.indices.len() as u64);
        let first = position.saturating_sub(text.overlap() as u64) >> chunks.size_bits;
        for chunk in first..chunks.count().min((end >> chunks.size_bits) + 1) {
            let span = chunks.span(chunk);
            let from = position.max(span.start.saturating_sub(1));
            let to = end.min(span.end + text.overlap() as u64).max(from);
            let index = |at: u64| self.indices.start + (at - position) as usize;
            let part = Run {
                packed: self.packed,
                indices: index(from)..index(to),
                label: self.label + from - position,
            };
            part.cut(text.bits, addresses(text).first(chunk) + from + 1 - span.start, emit)?;
        }
        Ok(())
    }
}

/// A piece's symbols, readable to their end, with their count and first label.
pub fn open(piece: &[u64]) -> ([u64; WIDTH], usize, u64) {
    let mut symbols = [0; WIDTH];
    symbols[..WIDTH - HEADER].copy_from_slice(&piece[HEADER..]);
    (symbols, piece[1] as usize, piece[2])
}

/// A block is less than twice as long as its chunk.
fn addresses(text: &Text) -> Addresses {
    text.chunks.addresses(text.chunks.size_bits + 1)
}

/// The words that assembling takes for each chunk: its block, and a label for each symbol.
fn chunk_words(text: &Text) -> (usize, usize) {
    let size = text.chunks.size();
    (text.symbol_words(size) + 1, if text.reduced { size } else { 0 })
}

/// The indices that a worker with this share can assemble at once.
fn window(text: &Text, share: usize) -> u64 {
    let (symbols, labels) = chunk_words(text);
    ((share / 3 / (symbols + labels)) as u64) << addresses(text).unit_bits
}

/// A scatter for the pieces of a text.
pub fn scatter(ctx: &RankContext, name: &str, text: &Text) -> Result<Scatter> {
    let space = addresses(text).space(ctx.comm.rank());
    Scatter::create(ctx, name, WIDTH, space, window(text, ctx.share()))
}

/// Puts the pieces together as the blocks of the shelf `name`. Collective.
pub fn assemble(ctx: &RankContext, pieces: &Scatter, name: &str, text: Text) -> Result<Text> {
    let (addresses, (symbols, labels)) = (addresses(&text), chunk_words(&text));
    let shelf = BlockFile::create(&ctx.scratch, name, text.chunks.slots(ctx.comm.rank()))?;
    let segments = ctx.run(|worker| {
        let window = pieces.window(window(&text, worker.budget.total()));
        let stride = symbols + labels;
        let mut room =
            worker.budget.reserve("chunks", (window >> addresses.unit_bits) as usize * stride)?;
        let mut block = worker.budget.reserve("a block", symbols + 2 * labels)?;
        let mut most = 0;
        pieces.drain(worker, window, &mut |window| {
            let slots = addresses.slots(&window.indices);
            room[..(slots.end - slots.start) as usize * stride].fill(0);
            window.each(|index, piece| {
                let (chunk, at) =
                    (index >> addresses.unit_bits, index % (1 << addresses.unit_bits));
                let (packed, starts) = room[chunk * stride..][..stride].split_at_mut(symbols);
                let (data, count, label) = open(piece);
                bits::merge_bits(packed, at * text.bits, &data, 0, count * text.bits);
                // The symbol before the chunk needs no label. One more keeps 0 for "no piece".
                let skip = usize::from(at == 0);
                if let Some(start) = starts.get_mut(at + skip - 1).filter(|_| count > skip) {
                    *start = label + skip as u64 + 1;
                }
            })?;
            for (slot, parts) in slots.zip(room.chunks_exact(stride)) {
                let span = text.chunks.span(text.chunks.at(worker.rank, slot));
                let len = (span.end - span.start) as usize;
                let used = text.symbol_words(len);
                block[..used].copy_from_slice(&parts[..used]);
                let count = list_segments(&parts[symbols..][..len.min(labels)], &mut block[used..]);
                shelf.put(slot, &block[..used + 2 * count])?;
                most = most.max(count);
            }
            Ok(())
        })?;
        Ok(most as u64)
    })?;
    Ok(Text { segments: ctx.comm.max(segments.into_iter().fold(0, u64::max))? as usize, ..text })
}

/// Lists the offsets at which labels stop counting up, with the label there.
fn list_segments(starts: &[u64], pairs: &mut [u64]) -> usize {
    let (mut count, mut shift) = (0, None);
    for (offset, &start) in (0..).zip(starts).filter(|(_, start)| **start != 0) {
        if shift.replace(start.wrapping_sub(offset)) != Some(start.wrapping_sub(offset)) {
            pairs[2 * count..][..2].copy_from_slice(&[offset, start - 1]);
            count += 1;
        }
    }
    count
}

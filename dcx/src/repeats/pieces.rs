//! Spans on their way to a bucket, and back in memory.
//!
//! A record's tail is short, so a long span travels as several **pieces**. Those arrive in any order, and are
//! joined by sorting them. A piece with no symbols stands for windows that are known to be copies.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use sufflux_em::{
    Budget, Buffer, Record, Result, bits,
    router::{BATCH, Batch, BucketRouter},
    scratch::Shape,
    words,
};

use super::{
    sizes::SearchSizes,
    spans::{Span, TakeSpan},
};
use crate::text::GOLDEN_FACTOR;

const WORD_BYTES: usize = size_of::<u64>();
/// The words for the tails of a batch of pieces.
const TAIL_WORDS: usize = 4 * BATCH;

/// A piece in a scatter. The items of its tail are words of symbols.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct PieceRecord {
    address: u64,
    position: u64,
    document: u64,
    /// ```text
    /// ┌───────────────┬──────────┬────────────────────────┬─────────────────────────────┬─────────────────────┐
    /// │ may repeat: 1 │ level: 1 │ the span's windows: 27 │ the span's words before: 27 │ the tail's words: 8 │
    /// └───────────────┴──────────┴────────────────────────┴─────────────────────────────┴─────────────────────┘
    /// ```
    lengths: u64,
}

impl Record for PieceRecord {}

const LENGTH_BITS: usize = 27;
const MAY_REPEAT: u64 = 1 << 63;
const IS_CUT_AGAIN: u64 = 1 << 62;

#[inline]
fn packed_lengths(windows: usize, offset: usize, words: usize) -> u64 {
    ((windows << LENGTH_BITS | offset) << Shape::COUNT_BITS | words) as u64
}

pub(super) const PIECE_SHAPE: Shape = Shape {
    item_bits: u64::BITS as usize,
    most_items: Shape::MOST_ITEMS,
    ..Shape::plain(PieceRecord::WIDTH)
};

/// What is known of a piece, besides its symbols.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct PieceHead {
    pub key: u64,
    pub position: u64,
    pub document: u64,
    pub level: u16,
    /// 1 if the span may have a window twice, and else 0.
    may_repeat: u16,
    /// The windows of the whole span.
    pub windows: u32,
    /// The words of the span's symbols before this piece, and in this piece.
    pub offset: u32,
    pub words: u32,
}

impl PieceHead {
    /// The head of a piece that is all of `span`.
    pub(super) fn of(span: &Span, sizes: &SearchSizes) -> Self {
        let Span { key, position, document, level, may_repeat, symbols } = *span;
        let (level, may_repeat) = (level as u16, may_repeat.into());
        let (windows, words) = (sizes.windows_in(symbols), symbols.len().div_ceil(WORD_BYTES));
        Self {
            key,
            position,
            document,
            level,
            may_repeat,
            windows: windows as u32,
            offset: 0,
            words: words as u32,
        }
    }

    /// Whether this piece has the last symbols of its span.
    fn is_last(&self, sizes: &SearchSizes) -> bool {
        (self.offset + self.words) as usize * WORD_BYTES >= sizes.bytes_of(self.windows as usize)
    }

    pub(super) fn is_whole(&self, sizes: &SearchSizes) -> bool {
        self.offset == 0 && self.is_last(sizes)
    }

    /// The span of this piece, given all `words` of the span's symbols.
    pub(super) fn span<'a>(&self, words: &'a [u64], sizes: &SearchSizes) -> Span<'a> {
        let Self { key, position, document, level, windows, .. } = *self;
        let symbols = &bytemuck::cast_slice(words)[..sizes.bytes_of(windows as usize)];
        Span {
            key,
            position,
            document,
            level: level.into(),
            may_repeat: self.may_repeat != 0,
            symbols,
        }
    }
}

/// Calls `take` with each piece of a `batch` from a scatter.
#[inline]
pub(super) fn each_piece(
    batch: Batch,
    mut take: impl FnMut(PieceHead, &[u64]) -> Result<()>,
) -> Result<()> {
    let mut tails = &batch.tails[batch.start / u64::BITS as usize..];
    for &PieceRecord { address, position, document, lengths } in PieceRecord::all_in(batch.records)
    {
        let words = tails.split_off(..Shape::items(&[lengths])).expect("a record has its tail");
        let head = PieceHead {
            key: address,
            position,
            document,
            level: (lengths & IS_CUT_AGAIN != 0).into(),
            may_repeat: (lengths & MAY_REPEAT != 0).into(),
            windows: (lengths >> (LENGTH_BITS + Shape::COUNT_BITS)) as u32 % (1 << LENGTH_BITS),
            offset: (lengths >> Shape::COUNT_BITS) as u32 % (1 << LENGTH_BITS),
            words: words.len() as u32,
        };
        take(head, words)?;
    }
    Ok(())
}

/// Cuts spans into pieces, and routes those a batch at a time.
pub(super) struct PieceSender<'a> {
    router: BucketRouter<'a>,
    most_bytes: usize,
    records: Buffer,
    tails: Buffer,
    count: usize,
    tail_words: usize,
}

impl<'a> PieceSender<'a> {
    pub(super) fn open(budget: &Budget, router: BucketRouter<'a>) -> Result<Self> {
        Ok(Self {
            most_bytes: router.most_items().min(Shape::MOST_ITEMS) * WORD_BYTES,
            router,
            records: budget.reserve("spans", BATCH * PieceRecord::WIDTH)?,
            tails: budget.reserve("spans' symbols", TAIL_WORDS + bits::SLACK)?,
            count: 0,
            tail_words: 0,
        })
    }

    #[inline]
    pub(super) fn send(&mut self, address: u64, span: &Span, windows: usize) -> Result<()> {
        let flags = if span.may_repeat { MAY_REPEAT } else { 0 };
        let flags = flags | if span.level > 0 { IS_CUT_AGAIN } else { 0 };
        let mut offset = 0;
        for symbols in span.symbols.chunks(self.most_bytes) {
            let words = symbols.len().div_ceil(WORD_BYTES);
            if self.count == BATCH || self.tail_words + words > TAIL_WORDS {
                self.flush()?;
            }
            let tail = &mut self.tails[self.tail_words..][..words];
            tail[words - 1] = 0;
            bytemuck::cast_slice_mut(tail)[..symbols.len()].copy_from_slice(symbols);
            let lengths = flags | packed_lengths(windows, offset, words);
            self.records.cast_mut()[self.count] =
                PieceRecord { address, position: span.position, document: span.document, lengths };
            self.count += 1;
            self.tail_words += words;
            offset += words;
        }
        Ok(())
    }

    /// Sends a piece with no symbols, for the windows that begin at `starts`.
    pub(super) fn send_copies(&mut self, address: u64, starts: Range<u64>) -> Result<()> {
        if self.count == BATCH {
            self.flush()?;
        }
        let lengths = packed_lengths((starts.end - starts.start) as usize, 0, 0);
        self.records.cast_mut()[self.count] =
            PieceRecord { address, position: starts.start, document: 0, lengths };
        self.count += 1;
        Ok(())
    }

    /// Routes the pieces so far, and stores those that other ranks have sent.
    #[inline(never)]
    pub(super) fn flush(&mut self) -> Result<()> {
        self.tail_words = 0;
        let records = &self.records[..std::mem::take(&mut self.count) * PieceRecord::WIDTH];
        self.router.push_batch(Batch::new(records, &self.tails))
    }

    pub(super) fn finish(mut self) -> Result<()> {
        self.flush()?;
        self.router.finish()
    }
}

/// A piece in memory.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct LoadedPiece {
    pub head: PieceHead,
    /// The index of its first word.
    start: u64,
}

impl Record for LoadedPiece {}

/// Pieces in a buffer that fills from both ends. Sorting them puts a word for each piece after the symbols:
///
/// ```text
/// │ symbols ──► │ order │             ◄── pieces │
/// ```
///
/// Such a word has a hash of the piece's key above the piece's index. Keys with the same hash are one **group**.
pub(super) struct LoadedPieces {
    buffer: Buffer,
    symbol_words: usize,
    count: usize,
}

/// The bits of a piece's index. That leaves enough for the hash that few groups have two keys.
const INDEX_BITS: usize = 28;
/// Any route takes pieces with this many words of symbols.
const LEAST_PIECE_WORDS: usize = 24;

impl LoadedPieces {
    /// The words that a piece takes besides its symbols.
    pub(super) const HEAD_WORDS: usize = LoadedPiece::WIDTH + 1;

    /// The words that hold all pieces of any one span.
    pub(super) fn least_words(sizes: &SearchSizes) -> usize {
        let words = sizes.longest_span_words();
        words + words.div_ceil(LEAST_PIECE_WORDS) * Self::HEAD_WORDS
    }

    pub(super) fn open(budget: &Budget, words: usize) -> Result<Self> {
        let words = words.min(Self::HEAD_WORDS << INDEX_BITS);
        Ok(Self { buffer: budget.reserve("a bucket of spans", words)?, symbol_words: 0, count: 0 })
    }

    pub(super) fn clear(&mut self) {
        (self.symbol_words, self.count) = (0, 0);
    }

    /// Whether `count` pieces with `symbol_words` in all fit the empty buffer.
    pub(super) fn holds(&self, count: usize, symbol_words: usize) -> bool {
        symbol_words + count * Self::HEAD_WORDS <= self.buffer.len()
    }

    #[inline]
    pub(super) fn push(&mut self, head: PieceHead, words: &[u64]) {
        let piece = LoadedPiece { head, start: self.symbol_words as u64 };
        self.buffer[self.symbol_words..][..words.len()].copy_from_slice(words);
        self.symbol_words += words.len();
        self.count += 1;
        let start = self.pieces_start();
        self.buffer[start..][..LoadedPiece::WIDTH].copy_from_slice(LoadedPiece::words_of(&[piece]));
    }

    fn pieces_start(&self) -> usize {
        self.buffer.len() - self.count * LoadedPiece::WIDTH
    }

    /// Brings the pieces of each group together, and those of each span into order.
    pub(super) fn sort(&mut self, sizes: &SearchSizes) {
        let start = self.pieces_start();
        let (order, pieces) =
            self.buffer[self.symbol_words..].split_at_mut(start - self.symbol_words);
        let (order, pieces) = (&mut order[..self.count], LoadedPiece::all_in(pieces));
        let mut are_whole = true;
        for (index, (word, piece)) in order.iter_mut().zip(pieces).enumerate() {
            let hash = piece.head.key.wrapping_mul(GOLDEN_FACTOR)
                >> (u64::BITS as usize - words::BITS + INDEX_BITS);
            *word = hash << INDEX_BITS | index as u64;
            are_whole &= piece.head.is_whole(sizes);
        }
        words::sort(order);
        for group in order.chunk_by_mut(is_one_group).filter(|_| !are_whole) {
            group.sort_unstable_by_key(|&word| {
                let PieceHead { position, offset, .. } = pieces[index_in(word)].head;
                (position, offset)
            });
        }
    }

    /// The groups of the sorted pieces.
    pub(super) fn groups(&self) -> impl Iterator<Item = &[u64]> {
        self.buffer[self.symbol_words..][..self.count].chunk_by(is_one_group)
    }

    /// The pieces of a `group`, in order.
    #[inline]
    pub(super) fn pieces<'a>(&'a self, group: &'a [u64]) -> impl Iterator<Item = &'a LoadedPiece> {
        let pieces = LoadedPiece::all_in(&self.buffer[self.pieces_start()..]);
        group.iter().map(|&word| &pieces[index_in(word)])
    }

    /// Passes `take` the spans of a `group`. A span of several pieces is joined in `joined`.
    #[inline]
    pub(super) fn each_span(
        &self,
        group: &[u64],
        sizes: &SearchSizes,
        joined: &mut [u64],
        take: TakeSpan,
    ) -> Result<()> {
        for LoadedPiece { head, start } in self.pieces(group) {
            let words = &self.buffer[*start as usize..][..head.words as usize];
            if head.is_whole(sizes) {
                take(head.span(words, sizes))?;
                continue;
            }
            joined[head.offset as usize..][..words.len()].copy_from_slice(words);
            if head.is_last(sizes) {
                take(head.span(joined, sizes))?;
            }
        }
        Ok(())
    }
}

#[inline]
fn is_one_group(a: &u64, b: &u64) -> bool {
    (a ^ b) >> INDEX_BITS == 0
}

#[inline]
fn index_in(word: u64) -> usize {
    word as usize % (1 << INDEX_BITS)
}

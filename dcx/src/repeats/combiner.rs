//! Sending only one of equal spans that lie near each other, as those of a run or of boilerplate do.
//!
//! A combiner holds a worker's latest spans. Of two equal spans it has the copy that goes marked at once. The other
//! span stands for both in its bucket.

use std::ops::Range;

use sufflux_em::{Budget, Buffer, Result};

use super::{
    Keep, Rule, marks::JoinedWindows, pieces::PieceHead, sender::SpanSender, sizes::SearchSizes,
    spans::Span,
};
use crate::text::GOLDEN_FACTOR;

const WORD_BYTES: usize = size_of::<u64>();
const HEAD_WORDS: usize = size_of::<PieceHead>() / WORD_BYTES;
/// The spans take a worker's share divided by this, but at most `MOST_WORDS`, which stay in the processor's cache.
const SHARE_DIVISOR: usize = 32;
const MOST_WORDS: usize = 1 << 16;
/// The table has a slot for this many words of the spans, so most slots stay empty.
const WORDS_FOR_A_SLOT: usize = 2;
/// In a slot: no span.
const EMPTY: u32 = u32::MAX;

pub(super) struct Combiner<'a> {
    sender: SpanSender<'a>,
    sizes: SearchSizes,
    /// `None` if the rule counts every copy, so that no spans can be combined.
    keep: Option<Keep>,
    corpus_end: u64,
    /// The spans one after another, each as a head and the words of its symbols.
    spans: Buffer,
    filled: usize,
    /// By a hash of a span, its offset in `spans`.
    slots: Buffer,
    /// The windows of new spans, and those of the spans that the new spans equal.
    copies: [JoinedWindows; 2],
}

const NEW: usize = 0;
const HELD: usize = 1;

impl<'a> Combiner<'a> {
    pub(super) fn open(
        budget: &Budget,
        sizes: SearchSizes,
        rule: Rule,
        corpus_end: u64,
        sender: SpanSender<'a>,
    ) -> Result<Self> {
        let words = (budget.total() / SHARE_DIVISOR).min(MOST_WORDS);
        let slot_words = (words / WORDS_FOR_A_SLOT * size_of::<u32>()).div_ceil(WORD_BYTES);
        let mut slots = budget.reserve("a table of the latest spans", slot_words)?;
        slots.cast_mut().fill(EMPTY);
        Ok(Self {
            sender,
            sizes,
            keep: if let Rule::Repeated(keep) = rule { Some(keep) } else { None },
            corpus_end,
            spans: budget.reserve("the latest spans", words)?,
            filled: 0,
            slots,
            copies: Default::default(),
        })
    }

    /// Takes the next span. All spans are of one text, and their positions ascend.
    #[inline]
    pub(super) fn add(&mut self, span: &Span) -> Result<()> {
        let head = PieceHead::of(span, &self.sizes);
        let words = HEAD_WORDS + head.words as usize;
        let Some(keep) = self.keep.filter(|_| words <= self.spans.len()) else {
            return self.sender.send(span);
        };
        let slot = self.slot_of(span);
        let offset: u32 = self.slots.cast()[slot];
        if offset != EMPTY {
            let (held, symbols) = split_head(&mut self.spans[offset as usize..]);
            if held.key == span.key && held.span(symbols, &self.sizes).symbols == span.symbols {
                let earlier = held.position;
                debug_assert!(earlier < span.position);
                if keep == Keep::Last {
                    held.position = span.position;
                } else {
                    self.mark(NEW, span.position, head.windows)?;
                }
                return match keep {
                    Keep::First => Ok(()),
                    _ => self.mark(HELD, earlier, head.windows),
                };
            }
        }
        if self.filled + words > self.spans.len() {
            self.send_all()?;
        }
        self.slots.cast_mut()[slot] = self.filled as u32;
        let (held, symbols) = split_head(&mut self.spans[self.filled..]);
        *held = head;
        bytemuck::cast_slice_mut(symbols)[..span.symbols.len()].copy_from_slice(span.symbols);
        self.filled += words;
        Ok(())
    }

    /// Spans with one key mostly differ in their length or at an end.
    #[inline]
    fn slot_of(&self, &Span { key, symbols, .. }: &Span) -> usize {
        let ends =
            u16::from_le_bytes([symbols[0], symbols[symbols.len() - self.sizes.symbol_bytes]]);
        let traits = (symbols.len() as u64) << u16::BITS | u64::from(ends);
        let hash = (key ^ traits).wrapping_mul(GOLDEN_FACTOR) >> u32::BITS;
        ((hash * self.slots.cast::<u32>().len() as u64) >> u32::BITS) as usize
    }

    #[inline]
    fn mark(&mut self, side: usize, position: u64, windows: u32) -> Result<()> {
        self.copies[side].add(position, windows).map_or(Ok(()), |starts| self.send_copies(starts))
    }

    fn send_copies(&mut self, starts: Range<u64>) -> Result<()> {
        if starts.start >= self.corpus_end {
            return Ok(());
        }
        self.sender.send_copies(starts)
    }

    #[inline(never)]
    fn send_all(&mut self) -> Result<()> {
        let mut offset = 0;
        while offset < self.filled {
            let (head, symbols) = split_head(&mut self.spans[offset..]);
            self.sender.send(&head.span(symbols, &self.sizes))?;
            offset += HEAD_WORDS + head.words as usize;
        }
        self.filled = 0;
        self.slots.cast_mut().fill(EMPTY);
        Ok(())
    }

    /// Must be called now and then, since other ranks may be waiting for this worker.
    pub(super) fn poll(&mut self) -> Result<()> {
        self.sender.pieces.flush()
    }

    pub(super) fn finish(mut self) -> Result<()> {
        self.send_all()?;
        for starts in self.copies.each_mut().map(JoinedWindows::take).into_iter().flatten() {
            self.send_copies(starts)?;
        }
        self.sender.pieces.finish()
    }
}

#[inline]
fn split_head(words: &mut [u64]) -> (&mut PieceHead, &mut [u64]) {
    let (head, symbols) = words.split_at_mut(HEAD_WORDS);
    (&mut bytemuck::cast_slice_mut(head)[0], symbols)
}

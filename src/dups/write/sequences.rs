//! Cutting tokens whose documents a sidecar bounds, as Megatron's are. Every sequence stays in its document,
//! however short it gets.
//!
//! Beside its tokens, a part has a file of bounds. That holds a little-endian `u32` for each [`Bound`]: the
//! number of a sequence's tokens, or `END_OF_DOCUMENT`.

use sufflux_corpus::{
    Part, Sink,
    write::{Bound, Put, TokenWriter},
};
use sufflux_em::Result;

use super::cuts::Cuts;

/// No sequence is this long, since Megatron's lengths are signed.
const END_OF_DOCUMENT: u32 = u32::MAX;

/// The bounds in some bytes of such a file.
pub fn bounds_in(bytes: &[u8]) -> impl Iterator<Item = Bound> {
    bytes.as_chunks().0.iter().map(|&word| match u32::from_le_bytes(word) {
        END_OF_DOCUMENT => Bound::Document,
        tokens => Bound::Sequence(tokens),
    })
}

pub struct SequenceCutter<'a, 'c, 'f> {
    cuts: &'a mut Cuts<'c, 'f>,
    tokens: TokenWriter<'a>,
    bounds: Put<'a>,
    symbol_bytes: usize,
    /// Within a sequence that stays: the tokens that it has kept so far.
    kept: Option<u32>,
}

impl<'a, 'c, 'f> SequenceCutter<'a, 'c, 'f> {
    pub fn new(
        cuts: &'a mut Cuts<'c, 'f>,
        symbol_bytes: usize,
        tokens: TokenWriter<'a>,
        bounds: Put<'a>,
    ) -> Self {
        Self { cuts, tokens, bounds, symbol_bytes, kept: None }
    }
}

impl Sink for SequenceCutter<'_, '_, '_> {
    fn begin(&mut self, part: Part) -> Result<()> {
        if let Some(tokens) = self.kept.take() {
            (self.bounds)(&tokens.to_le_bytes())?;
        }
        if part == Part::Record {
            self.cuts.next_document()?;
        }
        self.kept = (part == Part::Text && !self.cuts.is_dropped()).then_some(0);
        Ok(())
    }

    fn text(&mut self, symbols: &[u8]) -> Result<()> {
        let Some(kept) = &mut self.kept else { return Ok(()) };
        self.cuts.filter(symbols, |symbols| {
            *kept += (symbols.len() / self.symbol_bytes) as u32;
            self.tokens.put(symbols)
        })
    }

    fn document(&mut self, _: &[u8]) -> Result<()> {
        if self.cuts.is_dropped() {
            return Ok(());
        }
        self.cuts.check_end()?;
        (self.bounds)(&END_OF_DOCUMENT.to_le_bytes())
    }
}

//! Cutting tokens whose documents a sidecar bounds, as Megatron's, datatrove's and Dolma's are. Every sequence stays in its document,
//! however short it gets.
//!
//! Beside its tokens, a part has a file of bounds. That holds a little-endian `u32` for each [`Bound`]: the
//! number of a sequence's tokens, `END_OF_DOCUMENT` or `LEFT_OUT`.

use sufflux_corpus::{
    Part, Sink,
    write::{Bound, Put, TokenWriter},
};
use sufflux_em::Result;

use super::cuts::Cuts;

/// No sequence is this long, since Megatron's lengths are signed.
const END_OF_DOCUMENT: u32 = u32::MAX;
const LEFT_OUT: u32 = u32::MAX - 1;

/// The bounds in some bytes of such a file.
pub fn bounds_in(bytes: &[u8]) -> impl Iterator<Item = Bound> {
    bytes.as_chunks().0.iter().map(|&word| match u32::from_le_bytes(word) {
        END_OF_DOCUMENT => Bound::Document,
        LEFT_OUT => Bound::LeftOut,
        tokens => Bound::Sequence(tokens),
    })
}

pub struct SequenceCutter<'a, 'c, 'f> {
    cuts: &'a mut Cuts<'c, 'f>,
    tokens: TokenWriter<'a>,
    bounds: Put<'a>,
    symbol_bytes: usize,
    part: Part,
    /// Within a sequence that stays: the tokens that it has kept so far.
    kept: Option<u32>,
    /// Whether any document of the text stays, since the last bound.
    is_any_kept: bool,
}

impl<'a, 'c, 'f> SequenceCutter<'a, 'c, 'f> {
    pub fn new(
        cuts: &'a mut Cuts<'c, 'f>,
        symbol_bytes: usize,
        tokens: TokenWriter<'a>,
        bounds: Put<'a>,
    ) -> Self {
        Self {
            cuts,
            tokens,
            bounds,
            symbol_bytes,
            part: Part::Rest,
            kept: None,
            is_any_kept: false,
        }
    }

    fn end_sequence(&mut self) -> Result<()> {
        self.kept.take().map_or(Ok(()), |tokens| (self.bounds)(&tokens.to_le_bytes()))
    }
}

impl Sink for SequenceCutter<'_, '_, '_> {
    fn begin(&mut self, part: Part) -> Result<()> {
        self.part = part;
        match part {
            Part::Record => self.cuts.next_document()?,
            Part::Text => {
                self.end_sequence()?;
                self.kept = (!self.cuts.is_dropped()).then_some(0);
            }
            _ => {}
        }
        Ok(())
    }

    fn text(&mut self, symbols: &[u8]) -> Result<()> {
        let Some(kept) = &mut self.kept else { return Ok(()) };
        let mut put = |symbols: &[u8]| {
            *kept += (symbols.len() / self.symbol_bytes) as u32;
            self.tokens.put(symbols)
        };
        match self.part {
            Part::Text => self.cuts.filter(symbols, put),
            Part::AddedSeparator => Ok(()),
            // A separator that the file has.
            _ => put(symbols),
        }
    }

    fn document(&mut self, _: &[u8]) -> Result<()> {
        if self.cuts.is_dropped() {
            return Ok(());
        }
        self.is_any_kept = true;
        self.cuts.check_end()?;
        self.end_sequence()
    }

    fn bound(&mut self) -> Result<()> {
        let mark = if std::mem::take(&mut self.is_any_kept) { END_OF_DOCUMENT } else { LEFT_OUT };
        (self.bounds)(&mark.to_le_bytes())
    }
}

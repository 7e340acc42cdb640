//! The ranges of one document after another, as offsets among the bytes that a parser gives of it.

use std::{ops::Range, path::Path};

use sufflux_corpus::{
    edit::{Editor, Fate, StreamEditor},
    tokenizer::{Speller, Tokenizer},
};
use sufflux_em::Result;

use super::other_records;
use crate::dups::{dropping::Dropping, ranges::RangeFinder, view::DocumentSpan};

/// What becomes of the records.
#[derive(Clone, Copy)]
pub struct Edit<'a> {
    pub dropping: Dropping,
    /// The field that gets the ranges. The text then stays whole.
    pub annotation: Option<&'a str>,
    /// The tokenizer that made the index's symbols from the inputs' text, if one did.
    pub tokenizer: Option<&'a Tokenizer>,
}

pub struct Cuts<'a, 'f> {
    finder: &'a mut RangeFinder<'f>,
    edit: Edit<'a>,
    document: DocumentSpan,
    /// Where the finder is to look next.
    from: u64,
    is_dropped: bool,
    /// The bytes of the document that `filter` has had.
    at: u64,
    /// The next range.
    cut: Option<Range<u64>>,
}

impl<'a, 'f> Cuts<'a, 'f> {
    pub fn new(finder: &'a mut RangeFinder<'f>, edit: Edit<'a>) -> Self {
        Self {
            finder,
            edit,
            document: DocumentSpan::default(),
            from: 0,
            is_dropped: false,
            at: 0,
            cut: None,
        }
    }

    pub fn next_document(&mut self) -> Result<()> {
        self.document = self.finder.next_document()?.ok_or_else(other_records)?;
        self.is_dropped = self.finder.is_dropped(&self.document, self.edit.dropping)?;
        self.rewind()
    }

    /// Whether the document is left out.
    pub fn is_dropped(&self) -> bool {
        self.is_dropped
    }

    /// The bytes of the document, without an end token that must stay.
    fn len(&self) -> u64 {
        let Range { start, end } = self.document.span;
        (end - start) * self.finder.symbol_bytes()
    }

    /// Returns the next range, and looks up the range after it.
    fn take_range(&mut self) -> Result<Option<Range<u64>>> {
        let symbol_bytes = self.finder.symbol_bytes();
        let offset = |position| (position - self.document.span.start) * symbol_bytes;
        let next = self.finder.next_range(&self.document, &mut self.from)?;
        let next = next.map(|range| offset(range.start)..offset(range.end));
        Ok(std::mem::replace(&mut self.cut, next))
    }

    /// Takes the document's next `bytes`, and shows `keep` the parts that stay.
    #[inline]
    pub fn filter(
        &mut self,
        mut bytes: &[u8],
        mut keep: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        while !bytes.is_empty() {
            let cut = self.cut.clone().unwrap_or(u64::MAX..u64::MAX);
            let stays = self.at < cut.start;
            let until = if stays { cut.start } else { cut.end };
            let (now, later) = bytes.split_at((bytes.len() as u64).min(until - self.at) as usize);
            self.at += now.len() as u64;
            bytes = later;
            if stays {
                keep(now)?;
            } else if self.at == cut.end {
                self.take_range()?;
            }
        }
        Ok(())
    }

    /// The document's `ranges` as ranges of its `text`, if its tokens spell that text exactly.
    fn spell(
        &mut self,
        tokenizer: &Tokenizer,
        text: &[u8],
        ranges: &[Range<u64>],
    ) -> Result<Option<Vec<Range<u64>>>> {
        let Some(mut speller) = Speller::new(tokenizer, text) else { return Ok(None) };
        let symbol_bytes = self.finder.symbol_bytes();
        let [start, end] =
            [self.document.span.start, self.document.text_end].map(|at| at * symbol_bytes);
        let mut reached = start;
        let mut spell_to = |offset: u64| {
            let span = std::mem::replace(&mut reached, offset)..offset;
            self.finder
                .text
                .each(span, |symbols| {
                    speller.take(symbols);
                    Ok(())
                })
                .map(|()| speller.boundary())
        };
        let in_text = |range: &Range<u64>| {
            Ok(spell_to(start + range.start)?.end..spell_to(start + range.end)?.start)
        };
        let spelled = ranges.iter().map(in_text).collect::<Result<_>>()?;
        spell_to(end)?;
        Ok(speller.is_done().then_some(spelled))
    }

    /// Fails unless `filter` has had exactly the document's bytes.
    pub fn check_end(&self) -> Result<()> {
        self.check_len(self.at)
    }

    fn check_len(&self, len: u64) -> Result<()> {
        let end_token_bytes =
            (self.document.text_end - self.document.span.end) * self.finder.symbol_bytes();
        if len == self.len() + end_token_bytes { Ok(()) } else { Err(other_records()) }
    }
}

impl Editor for Cuts<'_, '_> {
    fn next_document(&mut self) -> Result<Fate> {
        Cuts::next_document(self)?;
        Ok(match (self.is_dropped, self.cut.is_some()) {
            (true, _) => Fate::Dropped,
            (_, true) => Fate::Touched,
            _ => Fate::Kept,
        })
    }

    fn ranges(&mut self, text: &[u8], input: &Path) -> Result<Vec<Range<u64>>> {
        let ranges = std::iter::from_fn(|| self.take_range().transpose());
        let mut ranges = ranges.collect::<Result<Vec<_>>>()?;
        let Some(tokenizer) = self.edit.tokenizer else {
            return self.check_len(text.len() as u64).map(|()| ranges);
        };
        // The tokenizer turns ranges of tokens into ranges of the text, which may be empty or overlap.
        if let Some(spelled) = self.spell(tokenizer, text, &ranges)? {
            ranges = spelled;
        } else {
            let symbol_bytes = self.finder.symbol_bytes();
            for range in &mut ranges {
                *range = range.start / symbol_bytes..range.end / symbol_bytes;
            }
            self.check_len(tokenizer.to_bytes(text, &mut ranges, input)? * symbol_bytes)?;
        }
        ranges.retain(|range| !range.is_empty());
        ranges.dedup_by(|next, range| {
            let touches = next.start <= range.end;
            if touches {
                range.end = range.end.max(next.end);
            }
            touches
        });
        Ok(ranges)
    }
}

impl StreamEditor for Cuts<'_, '_> {
    fn needs_text(&self) -> bool {
        self.edit.tokenizer.is_some()
    }

    fn filter(&mut self, bytes: &[u8], keep: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
        Cuts::filter(self, bytes, keep)
    }

    fn check_end(&self) -> Result<()> {
        Cuts::check_end(self)
    }

    fn rewind(&mut self) -> Result<()> {
        self.at = 0;
        self.from = self.document.span.start;
        self.take_range().map(drop)
    }
}

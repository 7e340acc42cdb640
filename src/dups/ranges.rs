//! Turning runs of marks into ranges, one document after another.

use std::ops::Range;

use sufflux_em::{Budget, Result};
use sufflux_index::Description;
use unicode_normalization::char::is_combining_mark;
use unicode_script::{Script, UnicodeScript};

use super::{
    dropping::Dropping,
    view::{DocumentReader, DocumentSpan, LONGEST_CHARACTER, MarkReader, Reader, View},
};

/// The readers of a [`RangeFinder`]: for the marks, the text, the table's entries and its names.
pub const FINDER_READERS: usize = 4;

/// A summary groups the ranges by this many of their first bytes.
pub const BEGINNING: u64 = 64;

/// The scripts that put no spaces between words.
const UNSPACED: [Script; 7] = [
    Script::Han,
    Script::Hiragana,
    Script::Katakana,
    Script::Thai,
    Script::Lao,
    Script::Khmer,
    Script::Myanmar,
];

/// How marks become ranges.
#[derive(Clone, Copy)]
pub struct Rules<'a> {
    /// Whether ranges shrink to whole characters.
    pub keeps_characters: bool,
    /// Whether ranges shrink to whole words. A finder's positions must then neither begin nor end in a word.
    pub keeps_words: bool,
    /// If a document's last token is one of these, a range ends before it.
    pub end_tokens: &'a [u32],
}

impl Rules<'_> {
    /// Whether a range can differ from its marks, other than by an end token.
    pub fn shrinks(&self) -> bool {
        self.keeps_characters || self.keeps_words
    }
}

/// Whether a cut between two characters leaves all words whole. A word is a run of letters, digits, combining marks and
/// underscores. In an `UNSPACED` script, each letter with its marks counts as a word.
pub fn is_between_words(before: char, after: char) -> bool {
    let is_mark = |one: char| !one.is_ascii() && is_combining_mark(one);
    let is_in_word = |one: char| one.is_alphanumeric() || one == '_' || is_mark(one);
    let is_unspaced = |one: char| !one.is_ascii() && UNSPACED.contains(&one.script());
    !(is_in_word(before) && is_in_word(after))
        || !is_mark(after) && (is_unspaced(before) || is_unspaced(after))
}

pub struct RangeFinder<'a> {
    description: &'a Description,
    rules: Rules<'a>,
    /// The positions in which it finds ranges. A range is cut off at their ends.
    within: Range<u64>,
    marks: MarkReader<'a>,
    pub text: Reader<'a>,
    pub documents: DocumentReader<'a>,
}

impl<'a> RangeFinder<'a> {
    /// A finder for the positions `within` of a `view` that has marks. It starts at the view's
    /// first document.
    pub fn open(
        view: &'a View,
        rules: Rules<'a>,
        within: Range<u64>,
        budget: &Budget,
    ) -> Result<Self> {
        Ok(Self {
            description: &view.files.description,
            rules,
            within,
            text: view.text(budget)?,
            documents: DocumentReader::open(view, budget)?,
            marks: view.marks(budget)?,
        })
    }

    /// Moves to the positions `within` of the same view, and to the document that holds the first
    /// of them.
    pub fn turn_to(&mut self, within: Range<u64>) -> Result<()> {
        self.documents.seek(within.start)?;
        self.within = within;
        Ok(())
    }

    pub fn within(&self) -> Range<u64> {
        self.within.clone()
    }

    pub fn symbol_bytes(&self) -> u64 {
        self.description.symbol_bytes() as u64
    }

    pub fn next_document(&mut self) -> Result<Option<DocumentSpan>> {
        // The last symbols of a document that ends further on do not matter here.
        let horizon = self.within.end + LONGEST_CHARACTER;
        self.documents.next_before(self.within.end, horizon, self.rules.end_tokens, &mut self.text)
    }

    /// Like [`next_document`](Self::next_document), but skips the documents that have no marks.
    /// `last` is the document that was returned before.
    pub fn next_marked_document(
        &mut self,
        last: Option<&DocumentSpan>,
    ) -> Result<Option<DocumentSpan>> {
        let Range { start, end } = self.within;
        let marked = self.marks.find(true, last.map_or(start, |last| last.edges.end)..end)?;
        if marked == end {
            return Ok(None);
        }
        self.documents.skip_to(marked)?;
        match self.next_document()? {
            Some(document) if document.edges.end <= marked => Err(self.documents.stale()),
            document => Ok(document),
        }
    }

    /// The next range of `document`. `from` must first be the document's start, and is advanced.
    pub fn next_range(
        &mut self,
        document: &DocumentSpan,
        from: &mut u64,
    ) -> Result<Option<Range<u64>>> {
        let within = self.within();
        // To tell how a range shrinks, the finder must see one character beyond its positions.
        *from = within.start.saturating_sub(LONGEST_CHARACTER).max(*from);
        let limit = document.span.end.min(within.end + LONGEST_CHARACTER);
        while let Some(Range { mut start, mut end }) =
            self.marks.next_run((*from).min(limit)..limit)?
        {
            *from = end;
            if self.rules.keeps_characters {
                start = self.split_character(start)?.map_or(start, |character| character.end);
                end = self.split_character(end)?.map_or(end, |character| character.start);
            }
            (start, end) = (start.max(within.start), end.min(within.end));
            while self.rules.keeps_words && start < end && self.cuts_word(start)? {
                start = self.text.character_at(start)?.0.end;
            }
            while self.rules.keeps_words && start < end && self.cuts_word(end)? {
                end = self.text.character_at(end - 1)?.0.start;
            }
            if start < end {
                return Ok(Some(start..end));
            }
        }
        Ok(None)
    }

    /// The character that a cut before `position` would split.
    #[inline]
    fn split_character(&mut self, position: u64) -> Result<Option<Range<u64>>> {
        if position == self.description.n {
            return Ok(None);
        }
        Ok(Some(self.text.character_at(position)?.0).filter(|character| character.start < position))
    }

    fn cuts_word(&mut self, position: u64) -> Result<bool> {
        if position == 0 || position == self.description.n {
            return Ok(false);
        }
        Ok(!is_between_words(
            self.text.character_at(position - 1)?.1,
            self.text.character_at(position)?.1,
        ))
    }

    /// Whether `document` is left out. If any policy is in force, the finder's positions must hold all of the document.
    pub fn is_dropped(&mut self, document: &DocumentSpan, dropping: Dropping) -> Result<bool> {
        let Range { start: mut from, end } = document.span;
        let (len, mut in_ranges) = (end - from, 0);
        if dropping.flag().is_none() {
            return Ok(false);
        }
        while let Some(range) = self.next_range(document, &mut from)? {
            in_ranges += range.end - range.start;
        }
        Ok(dropping.policy_for(len, in_ranges).is_some())
    }

    /// The first bytes of `range`. If the finder has cut the range off, they may go beyond its true
    /// end.
    pub fn beginning(&mut self, range: &Range<u64>) -> Result<&[u8]> {
        let symbol_bytes = self.symbol_bytes();
        let end = if range.end == self.within.end { self.description.n } else { range.end };
        let len = ((end - range.start) * symbol_bytes).min(BEGINNING) as usize;
        Ok(&self.text.at(range.start * symbol_bytes, len)?[..len])
    }
}

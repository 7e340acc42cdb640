//! From marks to ranges, one document after another. A text that is no collection is one document.

use std::ops::Range;

use sufflux_em::{Error, Result};

use super::remote::{CURSOR_WORDS, Cursor, Remote, What};
use crate::{
    index::{files::Files, stale},
    input::LONGEST_NAME,
    output::collection::{DOCS_HEADER, DOCS_MAGIC, DOCS_VERSION},
};

/// The most words that a finder's cursors hold.
pub const FINDER_WORDS: usize = 4 * CURSOR_WORDS;
/// The bytes of a range that a summary goes by.
const BEGINNING: u64 = 64;

#[derive(Default)]
pub struct Document {
    pub number: u64,
    /// Without its separator.
    pub span: Range<u64>,
    /// Whether its separator follows it. The last one of a token file may have none.
    pub is_ended: bool,
}

pub struct Finder<'a> {
    files: &'a Files,
    pub n: u64,
    pub symbol_bytes: usize,
    min_length: u64,
    /// Whether ranges shrink to whole characters.
    utf8: bool,
    marks: Cursor<'a>,
    pub text: Cursor<'a>,
    /// The table of documents, and its names.
    table: Option<(Cursor<'a>, Cursor<'a>)>,
    documents: u64,
    next: u64,
}

impl<'a> Finder<'a> {
    pub fn new(remote: &'a Remote, files: &'a Files, min_length: u64, ascii: bool) -> Result<Self> {
        let (description, mut text) = (&files.description, remote.cursor(What::Text)?);
        let both =
            |_| Ok::<_, Error>((remote.cursor(What::Documents)?, remote.cursor(What::Documents)?));
        let mut table = files.documents.as_ref().map(both).transpose()?;
        let documents = match (&mut table, &description.documents) {
            (Some((entries, _)), Some(documents)) => {
                if [entries.word(0)?, entries.word(1)?, entries.word(2)?]
                    != [DOCS_MAGIC, DOCS_VERSION, documents.count]
                {
                    return Err(stale_table(files));
                }
                documents.count
            }
            (Some((offsets, _)), None) => offsets.len / 8,
            (None, _) => 1,
        };
        let symbol_bytes = description.symbol_bytes();
        let utf8 = symbol_bytes == 1 && !ascii && (table.is_some() || is_utf8(&mut text)?);
        let marks = remote.cursor(What::Marks)?;
        Ok(Self {
            files,
            n: description.n,
            symbol_bytes,
            min_length,
            utf8,
            marks,
            text,
            table,
            documents,
            next: 0,
        })
    }

    pub fn is_collection(&self) -> bool {
        self.table.is_some()
    }

    pub fn next_document(&mut self) -> Result<Option<Document>> {
        let number = self.next;
        if number == self.documents {
            return Ok(None);
        }
        self.next += 1;
        let (last, each) = (self.next == self.documents, self.symbol_bytes as u64);
        let mut span = match (&mut self.table, &self.files.description.documents) {
            (None, _) => 0..self.n,
            (Some((entries, _)), Some(_)) => {
                let mut start = |number| entries.word(DOCS_HEADER / 8 + 2 * number);
                start(number)?..if last { self.n } else { start(number + 1)? }
            }
            // infini-gram's separators stand before their documents.
            (Some((offsets, _)), None) => {
                (offsets.word(number)? / each).saturating_add(1)..if last {
                    self.n
                } else {
                    offsets.word(number + 1)? / each
                }
            }
        };
        if span.start > span.end || span.end > self.n {
            return Err(stale_table(self.files));
        }
        let is_ended = self.is_ended(number, &span)?;
        span.end -= u64::from(is_ended);
        Ok(Some(Document { number, span, is_ended }))
    }

    /// Whether what the table gives to a document ends in a separator. It fails if it must and does not.
    fn is_ended(&mut self, number: u64, span: &Range<u64>) -> Result<bool> {
        let description = &self.files.description;
        let Some(documents) = &description.documents else { return Ok(false) };
        let each = self.symbol_bytes;
        if span.is_empty() || number == 0 && span.start > 0 {
            return Err(stale_table(self.files));
        }
        if each == 1 && documents.checksum.is_some() {
            return Ok(true);
        }
        let last = &self.text.at((span.end - 1) * each as u64, each)?[..each];
        match description.encoding().symbol(last) == documents.separator {
            false if each == 1 => Err(stale_table(self.files)),
            is_ended => Ok(is_ended),
        }
    }

    /// A document's name, which in infini-gram's index is its number.
    pub fn name(&mut self, document: &Document) -> Result<Option<Vec<u8>>> {
        let Some((entries, names)) = &mut self.table else { return Ok(None) };
        if self.files.description.documents.is_none() {
            return Ok(Some(document.number.to_string().into()));
        }
        let mut end = |number| entries.word(DOCS_HEADER / 8 + 2 * number + 1);
        let (start, end) =
            (document.number.checked_sub(1).map_or(Ok(0), &mut end)?, end(document.number)?);
        let (origin, mut name) =
            (DOCS_HEADER + crate::output::collection::ENTRY_BYTES * self.documents, Vec::new());
        if start > end || end > names.len || end - start > LONGEST_NAME as u64 {
            return Err(stale_table(self.files));
        }
        names.each(origin + start..origin + end, |bytes| {
            name.extend(bytes);
            Ok(())
        })?;
        Ok(Some(name))
    }

    /// The first position of `within` that is marked or not, as wanted; or else its end.
    fn find(&mut self, marked: bool, within: Range<u64>) -> Result<u64> {
        let mut at = within.start;
        while at < within.end {
            let word = self.marks.word(at / 64)?;
            let hits = if marked { word } else { !word } >> (at % 64);
            if hits != 0 {
                return Ok(within.end.min(at + u64::from(hits.trailing_zeros())));
            }
            at = (at / 64 + 1) * 64;
        }
        Ok(within.end)
    }

    /// A document's next range. `from` begins at the document's start, and is moved on.
    pub fn next_range(
        &mut self,
        document: &Document,
        from: &mut u64,
    ) -> Result<Option<Range<u64>>> {
        // No window from here on lies within the document.
        let limit = (document.span.end + 1).saturating_sub(self.min_length);
        loop {
            let start = self.find(true, *from..limit)?;
            if start == limit {
                return Ok(None);
            }
            let mut marked = start;
            loop {
                let unmarked = self.find(false, marked..limit)?;
                *from = unmarked - 1 + self.min_length;
                let touching = limit.min(*from + 1);
                marked = self.find(true, unmarked..touching)?;
                if marked == touching {
                    break;
                }
            }
            let range = self.character(start)?.map_or(start, |cut| cut.end)
                ..self.character(*from)?.map_or(*from, |cut| cut.start);
            if !range.is_empty() {
                return Ok(Some(range));
            }
        }
    }

    /// The character that a cut before this position would split.
    fn character(&mut self, position: u64) -> Result<Option<Range<u64>>> {
        if !self.utf8 {
            return Ok(None);
        }
        let (mut start, end) = (position.saturating_sub(3), self.n.min(position + 3));
        let bytes = &self.text.at(start, (end - start) as usize)?[..(end - start) as usize];
        for chunk in bytes.utf8_chunks() {
            for character in chunk.valid().chars() {
                let span = start..start + character.len_utf8() as u64;
                if span.start < position && position < span.end {
                    return Ok(Some(span));
                }
                start = span.end;
            }
            start += chunk.invalid().len() as u64;
        }
        Ok(None)
    }

    /// The first bytes of a range.
    pub fn beginning(&mut self, range: &Range<u64>) -> Result<&[u8]> {
        let each = self.symbol_bytes as u64;
        let len = ((range.end - range.start) * each).min(BEGINNING) as usize;
        Ok(&self.text.at(range.start * each, len)?[..len])
    }
}

fn stale_table(files: &Files) -> Error {
    stale(files.documents.as_ref().map_or(&files.path, |table| &table.path), &files.path)
}

fn is_utf8(text: &mut Cursor) -> Result<bool> {
    let (mut offset, len) = (0, text.len);
    while offset < len {
        let bytes = text.at(offset, (len - offset).min(4) as usize)?;
        match str::from_utf8(bytes).map_or_else(|error| error.valid_up_to(), str::len) {
            0 => return Ok(false),
            valid => offset += valid as u64,
        }
    }
    Ok(true)
}

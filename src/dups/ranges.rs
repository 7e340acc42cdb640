//! From marks to ranges, one document after another.

use std::ops::Range;

use sufflux_em::Result;

use super::{
    documents::{DocumentReader, DocumentSpan},
    remote::{READER_WORDS, Remote, RemoteFile, RemoteReader},
};
use crate::{
    index::{Description, IndexFiles},
    text::Alphabet,
};

/// The most words that a finder's readers hold: of the marks, the text, and a table's entries and names.
pub const FINDER_WORDS: usize = 4 * READER_WORDS;

/// The bytes of a range that a summary goes by.
const BEGINNING: u64 = 64;

/// The bytes of the longest character.
const LONGEST_CHARACTER: u64 = 4;

pub struct RangeFinder<'a> {
    description: &'a Description,
    min_length: u64,
    keeps_characters: bool,
    marks: RemoteReader<'a>,
    pub text: RemoteReader<'a>,
    pub documents: DocumentReader<'a>,
}

/// Whether ranges shrink to whole characters: in a collection of bytes, and in a raw text that is
/// UTF-8 throughout, which takes a pass to find out.
pub fn keeps_characters(remote: &Remote, files: &IndexFiles, alphabet: &Alphabet) -> Result<bool> {
    let is_ascii = alphabet.symbols().last().is_none_or(|&greatest| greatest < 0x80);
    if files.description.symbol_bytes() > 1 || is_ascii {
        return Ok(false);
    }
    Ok(files.documents.is_some() || is_utf8(&mut remote.reader(RemoteFile::Text)?)?)
}

fn is_utf8(text: &mut RemoteReader) -> Result<bool> {
    let mut offset = 0;
    while offset < text.len {
        let bytes = text.at(offset, (text.len - offset).min(LONGEST_CHARACTER) as usize)?;
        match str::from_utf8(bytes).map_or_else(|error| error.valid_up_to(), str::len) {
            0 => return Ok(false),
            valid => offset += valid as u64,
        }
    }
    Ok(true)
}

impl<'a> RangeFinder<'a> {
    pub fn new(
        remote: &'a Remote,
        files: &'a IndexFiles,
        min_length: u64,
        keeps_characters: bool,
    ) -> Result<Self> {
        Ok(Self {
            description: &files.description,
            min_length,
            keeps_characters,
            text: remote.reader(RemoteFile::Text)?,
            documents: DocumentReader::new(remote, files)?,
            marks: remote.reader(RemoteFile::Marks)?,
        })
    }

    pub fn next_document(&mut self) -> Result<Option<DocumentSpan>> {
        self.documents.next(&mut self.text)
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
        document: &DocumentSpan,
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
            let start = self.split_character(start)?.map_or(start, |character| character.end);
            let end = self.split_character(*from)?.map_or(*from, |character| character.start);
            if start < end {
                return Ok(Some(start..end));
            }
        }
    }

    /// The character that a cut before this position would split.
    fn split_character(&mut self, position: u64) -> Result<Option<Range<u64>>> {
        if !self.keeps_characters {
            return Ok(None);
        }
        let mut start = position.saturating_sub(LONGEST_CHARACTER - 1);
        let len = (self.description.n.min(position + LONGEST_CHARACTER - 1) - start) as usize;
        for chunk in self.text.at(start, len)?[..len].utf8_chunks() {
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
        let symbol_bytes = self.description.symbol_bytes() as u64;
        let len = ((range.end - range.start) * symbol_bytes).min(BEGINNING) as usize;
        Ok(&self.text.at(range.start * symbol_bytes, len)?[..len])
    }
}

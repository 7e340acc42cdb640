//! A file of patterns, whose encoding the index helps to tell.

use std::path::Path;

use sufflux_corpus::{
    BYTE_ORDER_MARK, InputFormat, Reading,
    patterns::{self, PatternConsumer},
};
use sufflux_em::{Error, ErrorKind, Result};
use sufflux_index::Index;

pub struct PatternFile<'a> {
    /// `-` is standard input.
    pub path: &'a Path,
    pub format: InputFormat,
    /// Of JSON Lines.
    pub field: Option<&'a str>,
}

/// Answers the patterns of a file.
pub trait PatternTaker {
    /// The bytes that a pattern stands for.
    fn parse(&self, given: &[u8]) -> Result<Vec<u8>>;

    fn answer(&mut self, given: &[u8], pattern: &[u8]) -> Result<()>;

    /// A pattern as a message shows it.
    fn show(&self, given: &[u8]) -> String;

    fn warn(&self, warning: &str);
}

impl PatternFile<'_> {
    pub fn read(&self, index: &Index, taker: &mut dyn PatternTaker) -> Result<()> {
        let mut reading = Reading { format: self.format, ..Reading::default() };
        if let Some(field) = self.field {
            reading.name_field(field.into());
        }
        let checker = &mut EncodingChecker { file: self, index, taker, has_warned: false };
        patterns::read(self.path, &reading, checker)
    }
}

struct EncodingChecker<'a> {
    file: &'a PatternFile<'a>,
    index: &'a Index,
    taker: &'a mut dyn PatternTaker,
    has_warned: bool,
}

impl EncodingChecker<'_> {
    /// For a pattern that is not UTF-8 and does not occur, which may be for that very reason.
    fn doubt(&mut self, pattern: &[u8]) -> Result<()> {
        let file = self.file.path.display();
        let shown = self.taker.show(pattern);
        let advice = "convert it to UTF-8, or give --input-format raw";
        let from_latin_1: String = pattern.iter().copied().map(char::from).collect();
        if self.text_contains(from_latin_1.as_bytes()) {
            let message = format!(
                "{file} is Latin-1, and the text has its pattern {shown} in UTF-8; {advice}"
            );
            return Err(Error::new(ErrorKind::Input, message));
        }
        if !std::mem::replace(&mut self.has_warned, true) {
            self.warn(&format!(
                "{file} is not UTF-8, which may be why {shown} does not occur; {advice}"
            ));
        }
        Ok(())
    }
}

impl PatternConsumer for EncodingChecker<'_> {
    fn text_contains(&self, bytes: &[u8]) -> bool {
        self.index.symbol_bytes() == 1 && self.index.count(bytes).is_ok_and(|count| count > 0)
    }

    fn take(&mut self, given: &[u8]) -> Result<()> {
        let is_text = self.file.format != InputFormat::Raw;
        // Files that were joined each bring their byte-order mark.
        let unmarked = given.strip_prefix(BYTE_ORDER_MARK);
        let given = unmarked.filter(|_| is_text && !self.text_contains(given)).unwrap_or(given);
        let pattern = self.taker.parse(given)?;
        if is_text && str::from_utf8(given).is_err() && self.index.count(&pattern)? == 0 {
            self.doubt(given)?;
        }
        self.taker.answer(given, &pattern)
    }

    fn warn(&self, warning: &str) {
        self.taker.warn(warning);
    }
}

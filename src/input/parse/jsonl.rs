//! JSON Lines: an object on each line, one of whose fields is the document. Its name is the field
//! `id` if that is a string or a number, and else the file and line.

use std::cell::RefCell;

use sufflux_em::{Error, Result};

use super::{
    LONGEST_NAME, Part, Sink,
    escapes::{short_escape, unescape},
    records::Syntax,
    scanner::Scanner,
};
use crate::input::notes::Topic;

/// The most arrays and objects that may be open at once.
const DEEPEST: usize = 10_000;
/// The bytes of a string that are unescaped at once.
const RUN: usize = 4096;

pub struct JsonLines<'a> {
    field: &'a str,
    run: RefCell<[u8; RUN]>,
}

impl<'a> JsonLines<'a> {
    pub fn new(field: &'a str) -> Self {
        Self { field, run: RefCell::new([0; RUN]) }
    }
}

impl Syntax for JsonLines<'_> {
    fn skip_filler(&self, scanner: &mut Scanner) -> Result<()> {
        scanner.skip_all(|byte| b" \t\r\n".contains(&byte))
    }

    fn record(
        &self,
        scanner: &mut Scanner,
        sink: &mut dyn Sink,
        name: &mut Option<Vec<u8>>,
    ) -> Result<()> {
        Parser { scanner, run: &mut self.run.borrow_mut() }.record(self.field, sink, name)
    }
}

type Emit<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

struct Parser<'a, 'b> {
    scanner: &'a mut Scanner<'b>,
    run: &'a mut [u8; RUN],
}

impl Parser<'_, '_> {
    fn record(
        &mut self,
        field: &str,
        sink: &mut dyn Sink,
        name: &mut Option<Vec<u8>>,
    ) -> Result<()> {
        // The fields after a bad one are still read, since one of them may be the name.
        let mut fault = None;
        let mut found = false;
        self.expect(b'{')?;
        let mut more = !self.eat(b'}')?;
        while more {
            let key = self.short_string(field.len().max(2))?;
            self.expect(b':')?;
            let is_text = key == field.as_bytes();
            match self.next()? {
                Some(b'"') if is_text && !found => self.text(sink)?,
                _ if is_text => {
                    fault = Some(if found { "is there twice" } else { "is not a string" });
                    self.skip_value()?;
                }
                Some(b'"') if key == b"id" => *name = Some(self.id()?),
                Some(b'-' | b'0'..=b'9') if key == b"id" => *name = Some(self.word()?),
                _ => self.skip_value()?,
            }
            found |= is_text;
            more = self.goes_on(b'}')?;
        }
        self.end_of_line()?;
        let cause = match fault {
            Some(fault) => format!("the field \"{field}\" {fault}"),
            None if found => return Ok(()),
            None => format!("there is no field \"{field}\"; name the text's with --field"),
        };
        Err(self.scanner.error(cause))
    }

    /// Each lone surrogate is read as U+FFFD.
    fn text(&mut self, sink: &mut dyn Sink) -> Result<()> {
        sink.begin(Part::Text)?;
        let lone = self.string(&mut |bytes| sink.text(bytes))?;
        if lone > 0 {
            self.scanner.note(Topic::LoneSurrogate, lone, self.scanner.line_number());
        }
        sink.begin(Part::Rest)
    }

    fn id(&mut self) -> Result<Vec<u8>> {
        let id = self.short_string(LONGEST_NAME)?;
        if id.len() > LONGEST_NAME {
            let cause = format!("the id is longer than the limit of {LONGEST_NAME} bytes");
            return Err(self.scanner.error(cause));
        }
        Ok(id)
    }

    fn end_of_line(&mut self) -> Result<()> {
        self.scanner.skip_all(|byte| b" \t".contains(&byte))?;
        let has_return = self.scanner.peek()? == Some(b'\r');
        match self.next()? {
            None | Some(b'\n') => Ok(()),
            _ if has_return => Err(self.scanner.lone_return(self.scanner.line_number())),
            _ => Err(self.unexpected("the end of the line")),
        }
    }

    /// The next byte of the line that is no space. It is not taken.
    fn next(&mut self) -> Result<Option<u8>> {
        self.scanner.skip_all(|byte| b" \t\r".contains(&byte))?;
        self.scanner.peek()
    }

    fn eat(&mut self, wanted: u8) -> Result<bool> {
        self.next()?;
        Ok(self.scanner.take(|byte| byte == wanted)?.is_some())
    }

    fn expect(&mut self, wanted: u8) -> Result<()> {
        if self.eat(wanted)? {
            Ok(())
        } else {
            Err(self.unexpected(&format!("'{}'", wanted as char)))
        }
    }

    /// After a member: whether another follows, rather than `close`.
    fn goes_on(&mut self, close: u8) -> Result<bool> {
        if self.eat(b',')? { Ok(true) } else { self.expect(close).map(|()| false) }
    }

    fn unexpected(&mut self, wanted: &str) -> Error {
        let found = match self.scanner.peek() {
            Err(error) => return error,
            Ok(None) => "the end of the file".into(),
            Ok(Some(b'\n')) => "the end of the line".into(),
            Ok(Some(byte)) => format!("'{}'", byte.escape_ascii()),
        };
        self.scanner.error(format!("broken JSON Lines: expected {wanted}, found {found}"))
    }

    /// Checks any value, with a stack of its own, so that deep nesting cannot overflow the thread's.
    fn skip_value(&mut self) -> Result<()> {
        let mut closers = Vec::new();
        loop {
            let mut opened = false;
            match self.next()? {
                Some(b'"') => drop(self.string(&mut |_| Ok(()))?),
                Some(b'{' | b'[') if closers.len() == DEEPEST => {
                    return Err(self
                        .scanner
                        .error(format!("JSON is nested deeper than the limit of {DEEPEST}")));
                }
                Some(open @ (b'{' | b'[')) => {
                    self.scanner.skip(1);
                    // Each closing bracket is two after its opening one in ASCII.
                    opened = !self.eat(open + 2)?;
                    closers.extend(opened.then_some(open + 2));
                }
                _ => drop(self.word()?),
            }
            while let Some(&close) = closers.last().filter(|_| !opened) {
                opened = self.goes_on(close)?;
                closers.truncate(closers.len() - usize::from(!opened));
            }
            match closers.last() {
                None => return Ok(()),
                Some(b'}') => self.string(&mut |_| Ok(())).and_then(|_| self.expect(b':'))?,
                Some(_) => {}
            }
        }
    }

    /// A number or a literal. Those that Python writes for floats are taken too.
    fn word(&mut self) -> Result<Vec<u8>> {
        let mut word = Vec::new();
        while let Some(byte) =
            self.scanner.take(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte))?
        {
            if word.len() == LONGEST_NAME {
                let message = format!("a number is longer than the limit of {LONGEST_NAME} bytes");
                return Err(self.scanner.error(message));
            }
            word.push(byte);
        }
        let literals: [&[u8]; 6] = [b"true", b"false", b"null", b"NaN", b"Infinity", b"-Infinity"];
        if word.is_empty() {
            return Err(self.unexpected("a value"));
        }
        if !literals.contains(&&word[..])
            && serde_json::from_slice::<serde::de::IgnoredAny>(&word).is_err()
        {
            let start = word[..word.len().min(20)].escape_ascii();
            return Err(self.scanner.error(format!("broken JSON Lines: {start} is no value")));
        }
        Ok(word)
    }

    /// A string, cut off one byte after `longest`.
    fn short_string(&mut self, longest: usize) -> Result<Vec<u8>> {
        let mut string = Vec::new();
        self.string(&mut |bytes| {
            string.extend(bytes.iter().take(longest + 1 - string.len()));
            Ok(())
        })?;
        Ok(string)
    }

    /// Emits a string as UTF-8, and returns the number of its lone surrogates.
    fn string(&mut self, emit: Emit) -> Result<u64> {
        self.expect(b'"')?;
        let (mut lone, mut units) = (0, Vec::new());
        loop {
            let escaped = self.scanner.take(|byte| byte == b'\\')?.is_some();
            if escaped {
                units.push(self.escape()?);
            }
            // A high surrogate waits for what follows it.
            let waiting = usize::from(escaped && matches!(units.last(), Some(0xD800..0xDC00)));
            for character in char::decode_utf16(units.drain(..units.len() - waiting)) {
                lone += u64::from(character.is_err());
                emit(
                    character
                        .unwrap_or(char::REPLACEMENT_CHARACTER)
                        .encode_utf8(&mut [0; 4])
                        .as_bytes(),
                )?;
            }
            if !escaped && self.plain(emit)? {
                return Ok(lone);
            }
        }
    }

    /// Emits some characters that need no `\u`, or takes the closing quote and says so.
    fn plain(&mut self, emit: Emit) -> Result<bool> {
        let bytes = self.scanner.ahead()?;
        let (mut taken, mut len) = unescape(bytes, self.run);
        if let Err(error) = str::from_utf8(&bytes[..taken]) {
            (taken, len) = unescape(&bytes[..error.valid_up_to()], self.run);
        }
        match bytes.first().copied() {
            _ if len > 0 => emit(&self.run[..len]).map(|()| self.scanner.skip(taken))?,
            Some(b'"') => return self.eat(b'"'),
            Some(first @ 0x80..) => {
                // It may only have been cut by the end of the buffer.
                let mut character = Vec::new();
                for _ in 0..first.leading_ones().min(4) {
                    character.extend(self.scanner.take(|byte| byte >= 0x80)?);
                }
                str::from_utf8(&character).map_err(|_| {
                    self.scanner.error("a string is not UTF-8; convert the file to that")
                })?;
                emit(&character)?;
            }
            _ => return Err(self.unexpected("the rest of a string")),
        }
        Ok(false)
    }

    /// The UTF-16 unit of an escape, after its backslash.
    fn escape(&mut self) -> Result<u16> {
        let letter = self.scanner.take(|byte| byte == b'u' || short_escape(byte).is_some())?;
        if let Some(byte) = short_escape(letter.ok_or_else(|| self.unexpected("an escape"))?) {
            return Ok(byte.into());
        }
        (0..4).try_fold(0, |unit, _| {
            let digit = self.scanner.take(|byte| byte.is_ascii_hexdigit())?;
            let digit = digit.and_then(|digit| char::from(digit).to_digit(16));
            Ok(unit << 4 | digit.ok_or_else(|| self.unexpected("a hexadecimal digit"))? as u16)
        })
    }
}

//! The tokens and values of JSON within one line. A string of any length streams.

use std::ops::Range;

use sufflux_em::{Error, Result};

use super::{
    escapes::{short_escape, unescape},
    scanner::Scanner,
    sink::LONGEST_NAME,
};

/// The bytes of a string that are unescaped at once, so that a sink is not called for each escape.
pub const UNESCAPE_BYTES: usize = 4096;
/// The most arrays and objects that may be open at once, since each takes memory.
const MAX_DEPTH: usize = 10_000;
/// The bytes of a wrong value that its error shows: enough to find it in the line.
const QUOTED_BYTES: usize = 20;

/// Those of JSON, and those that Python writes for floats.
const LITERALS: [&[u8]; 6] = [b"true", b"false", b"null", b"NaN", b"Infinity", b"-Infinity"];
const HIGH_SURROGATES: Range<u16> = 0xD800..0xDC00;

/// Takes the next bytes of a string.
type Emit<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

pub struct JsonReader<'a, 'b> {
    pub scanner: &'a mut Scanner<'b>,
    pub buffer: &'a mut [u8; UNESCAPE_BYTES],
}

impl JsonReader<'_, '_> {
    /// The next byte of the line that is no space. It is not taken.
    pub fn peek_token(&mut self) -> Result<Option<u8>> {
        self.scanner.skip_while(|byte| b" \t\r".contains(&byte))?;
        self.scanner.peek()
    }

    /// Takes the next token if it is the wanted one, and says whether it was.
    pub fn eat(&mut self, wanted: u8) -> Result<bool> {
        self.peek_token()?;
        Ok(self.scanner.take_if(|byte| byte == wanted)?.is_some())
    }

    pub fn expect(&mut self, wanted: u8) -> Result<()> {
        if self.eat(wanted)? {
            Ok(())
        } else {
            Err(self.unexpected(&format!("'{}'", wanted as char)))
        }
    }

    /// Takes the opening bracket of an array or an object, and says whether it has members. If not, it
    /// takes the closing one too.
    pub fn enter(&mut self, [opener, closer]: [u8; 2]) -> Result<bool> {
        self.expect(opener)?;
        Ok(!self.eat(closer)?)
    }

    /// A member's key as `short_string` gives it, and the colon.
    pub fn key(&mut self, longest: usize) -> Result<Vec<u8>> {
        let key = self.short_string(longest)?;
        self.expect(b':')?;
        Ok(key)
    }

    pub fn expect_end_of_line(&mut self) -> Result<()> {
        self.scanner.skip_while(|byte| b" \t".contains(&byte))?;
        let has_return = self.scanner.peek()? == Some(b'\r');
        match self.peek_token()? {
            None | Some(b'\n') => Ok(()),
            _ if has_return => Err(self.scanner.lone_return_error(self.scanner.line_number())),
            _ => Err(self.unexpected("the end of the line")),
        }
    }

    /// After a member, takes a comma or the closing bracket, and says whether it was a comma.
    pub fn has_more_before(&mut self, closer: u8) -> Result<bool> {
        if self.eat(b',')? {
            return Ok(true);
        }
        self.expect(closer)?;
        Ok(false)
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
    pub fn skip_value(&mut self) -> Result<()> {
        // The closing bracket of each array and object that is open.
        let mut closers = Vec::new();
        loop {
            if let Some(closer) = self.skip_or_enter(closers.len())? {
                closers.push(closer);
            } else {
                // A value has ended, and with it all that it is the last member of.
                while let Some(&closer) = closers.last()
                    && !self.has_more_before(closer)?
                {
                    closers.pop();
                }
            }
            match closers.last() {
                None => return Ok(()),
                Some(b'}') => {
                    self.skip_string()?;
                    self.expect(b':')?;
                }
                Some(_) => {}
            }
        }
    }

    /// Skips a value that has no members. Of any other it takes the opening bracket, and returns
    /// the closing one.
    fn skip_or_enter(&mut self, depth: usize) -> Result<Option<u8>> {
        let closer = match self.peek_token()? {
            Some(b'{') => b'}',
            Some(b'[') => b']',
            Some(b'"') => {
                self.skip_string()?;
                return Ok(None);
            }
            _ => {
                self.number_or_literal()?;
                return Ok(None);
            }
        };
        if depth == MAX_DEPTH {
            let cause = format!("JSON is nested deeper than the limit of {MAX_DEPTH}");
            return Err(self.scanner.error(cause));
        }
        self.scanner.skip(1);
        let is_empty = self.eat(closer)?;
        Ok(if is_empty { None } else { Some(closer) })
    }

    /// Returns it as it is spelled.
    pub fn number_or_literal(&mut self) -> Result<Vec<u8>> {
        let is_part = |byte: u8| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte);
        let mut word = Vec::new();
        while let Some(byte) = self.scanner.take_if(is_part)? {
            if word.len() == LONGEST_NAME {
                let cause = format!("a number is longer than the limit of {LONGEST_NAME} bytes");
                return Err(self.scanner.error(cause));
            }
            word.push(byte);
        }
        if word.is_empty() {
            return Err(self.unexpected("a value"));
        }
        let is_valid = LITERALS.contains(&&word[..])
            || serde_json::from_slice::<serde::de::IgnoredAny>(&word).is_ok();
        if !is_valid {
            let start = word[..word.len().min(QUOTED_BYTES)].escape_ascii();
            return Err(self.scanner.error(format!("broken JSON Lines: {start} is no value")));
        }
        Ok(word)
    }

    fn skip_string(&mut self) -> Result<()> {
        self.string(&mut |_| Ok(()))?;
        Ok(())
    }

    /// A string, cut off one byte after `longest`.
    pub fn short_string(&mut self, longest: usize) -> Result<Vec<u8>> {
        let mut string = Vec::new();
        self.string(&mut |bytes| {
            string.extend(bytes.iter().take(longest + 1 - string.len()));
            Ok(())
        })?;
        Ok(string)
    }

    /// Emits a string as UTF-8, with U+FFFD for each lone surrogate, and returns the number of those.
    pub fn string(&mut self, emit: Emit) -> Result<u64> {
        self.expect(b'"')?;
        let mut lone_surrogates = 0;
        // The UTF-16 of escapes that are not yet emitted.
        let mut units = Vec::new();
        loop {
            let escaped = self.scanner.take_if(|byte| byte == b'\\')?.is_some();
            let mut ready = units.len();
            if escaped {
                let unit = self.escape()?;
                units.push(unit);
                // A high surrogate waits for what follows it.
                if !HIGH_SURROGATES.contains(&unit) {
                    ready += 1;
                }
            }
            for decoded in char::decode_utf16(units.drain(..ready)) {
                lone_surrogates += u64::from(decoded.is_err());
                let character = decoded.unwrap_or(char::REPLACEMENT_CHARACTER);
                emit(character.encode_utf8(&mut [0; 4]).as_bytes())?;
            }
            if !escaped && self.characters_or_end(emit)? {
                return Ok(lone_surrogates);
            }
        }
    }

    /// Emits some characters that need no `\u`, or takes the closing quote and says so.
    fn characters_or_end(&mut self, emit: Emit) -> Result<bool> {
        let bytes = self.scanner.ahead()?;
        let mut unescaped = unescape(bytes, self.buffer);
        if let Err(error) = str::from_utf8(&bytes[..unescaped.taken]) {
            unescaped = unescape(&bytes[..error.valid_up_to()], self.buffer);
        }
        if unescaped.written > 0 {
            emit(&self.buffer[..unescaped.written])?;
            self.scanner.skip(unescaped.taken);
            return Ok(false);
        }
        match bytes.first().copied() {
            Some(b'"') => self.eat(b'"'),
            // It is invalid, or was only cut by the end of the buffer.
            Some(first @ 0x80..) => {
                emit(&self.multibyte_character(first)?)?;
                Ok(false)
            }
            _ => Err(self.unexpected("the rest of a string")),
        }
    }

    /// Takes the UTF-8 of one character, whose `first` byte is ahead and gives its length.
    fn multibyte_character(&mut self, first: u8) -> Result<Vec<u8>> {
        let mut character = Vec::new();
        for _ in 0..first.leading_ones().min(4) {
            character.extend(self.scanner.take_if(|byte| !byte.is_ascii())?);
        }
        if str::from_utf8(&character).is_err() {
            return Err(self.scanner.error("a string is not UTF-8; convert the file to that"));
        }
        Ok(character)
    }

    /// The UTF-16 unit of an escape, after its backslash.
    fn escape(&mut self) -> Result<u16> {
        let letter = self.scanner.take_if(|byte| byte == b'u' || short_escape(byte).is_some())?;
        let Some(letter) = letter else { return Err(self.unexpected("an escape")) };
        if let Some(byte) = short_escape(letter) {
            return Ok(byte.into());
        }
        let mut unit = 0;
        for _ in 0..4 {
            let digit = self.scanner.take_if(|byte| byte.is_ascii_hexdigit())?;
            let Some(value) = digit.and_then(|digit| char::from(digit).to_digit(16)) else {
                return Err(self.unexpected("a hexadecimal digit"));
            };
            unit = unit << 4 | value as u16;
        }
        Ok(unit)
    }
}

//! One line of a sequence: what may stand in it, and what of that is text.

use sufflux_em::Result;

use super::{
    Sink,
    scanner::{LONE_RETURN, Objection, Scanner},
};
use crate::input::{Reading, Rules, notes::Topic};

/// The letters that are folded and passed on at once.
const BATCH: usize = 256;

/// Besides letters, a sequence has `*` for a stop, and `-` or `.` for a gap.
#[inline(always)]
pub fn is_letter(byte: u8) -> bool {
    byte.is_ascii_alphabetic() | (byte == b'*') | (byte == b'-') | (byte == b'.')
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Word {
    None,
    Letters,
    Digits,
}

/// GenBank and EMBL give a position as the first or the last word of a line.
struct Line {
    takes_any_mark: bool,
    takes_numbers: bool,
    letters: usize,
    word: Word,
    number_before: bool,
    number_after: bool,
}

/// Passes on a line's letters, and returns how many there are.
pub fn line(
    scanner: &mut Scanner,
    reading: &Reading,
    takes_numbers: bool,
    sink: &mut dyn Sink,
) -> Result<usize> {
    let number = scanner.line_number();
    let mut line = Line {
        takes_any_mark: reading.rules == Rules::V1,
        takes_numbers,
        letters: 0,
        word: Word::None,
        number_before: false,
        number_after: false,
    };
    let mut batch = [0; BATCH];
    scanner.line(|bytes| {
        for part in bytes.chunks(BATCH) {
            let before = line.letters;
            if let objection @ Some(_) = line.take(part, &mut batch) {
                return Ok(objection);
            }
            let letters = &mut batch[..line.letters - before];
            if !reading.keep_case {
                letters.make_ascii_uppercase();
            }
            sink.text(letters)?;
        }
        Ok(None)
    })?;
    if line.number_before && line.letters == 0 {
        return Err(scanner.error_in(number, "a sequence cannot hold a line of digits"));
    }
    if line.number_before || line.number_after {
        scanner.note(Topic::PositionNumber, 1, number);
    }
    Ok(line.letters)
}

impl Line {
    /// Puts the letters of the next bytes at the start of `batch`.
    #[inline]
    fn take(&mut self, bytes: &[u8], batch: &mut [u8; BATCH]) -> Objection {
        if self.admits_letter() && bytes.iter().fold(true, |all, &byte| all & is_letter(byte)) {
            batch[..bytes.len()].copy_from_slice(bytes);
            self.letters += bytes.len();
            self.word = Word::Letters;
            return None;
        }
        let before = self.letters;
        for &byte in bytes {
            let is_mark = byte.is_ascii_graphic() && !b">;".contains(&byte);
            if is_letter(byte) || self.takes_any_mark && is_mark {
                if !self.admits_letter() {
                    return Some("a sequence cannot hold digits".into());
                }
                batch[self.letters - before] = byte;
                self.letters += 1;
                self.word = Word::Letters;
            } else if byte == b' ' || byte == b'\t' {
                self.word = Word::None;
            } else if byte == b'\r' {
                return Some(LONE_RETURN.into());
            } else if !(byte.is_ascii_digit() && self.take_digit()) {
                return Some(format!("a sequence cannot hold '{}'", byte.escape_ascii()));
            }
        }
        None
    }

    fn admits_letter(&self) -> bool {
        self.word != Word::Digits && !self.number_after
    }

    /// Says whether a digit may stand here.
    fn take_digit(&mut self) -> bool {
        let seen = if self.letters == 0 { &mut self.number_before } else { &mut self.number_after };
        let may_stand = match self.word {
            Word::None => self.takes_numbers && !*seen,
            Word::Letters => false,
            Word::Digits => true,
        };
        *seen = true;
        self.word = Word::Digits;
        may_stand
    }
}

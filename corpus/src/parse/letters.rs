//! One line of a sequence: what may stand in it, and which of its bytes are text.

use sufflux_em::Result;

use super::scanner::{LONE_RETURN, Problem, Scanner};
use crate::{notes::Topic, reading::Reading, signature::sniff::is_letter};

/// The letters that are folded and passed on at once: few, since each line clears the buffer.
const BATCH_BYTES: usize = 256;

pub fn is_blank(byte: u8) -> bool {
    byte == b' ' || byte == b'\t'
}

/// GenBank and EMBL give a position as the first or the last word of a line.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PositionNumbers {
    Allowed,
    Refused,
}

/// What the last byte was a part of.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Word {
    None,
    Letters,
    Digits,
}

/// What a line has held so far.
struct Line {
    position_numbers: PositionNumbers,
    letters: usize,
    word: Word,
    /// Whether a number stands before the letters, and whether one follows them.
    number_before: bool,
    number_after: bool,
}

/// Gives the scanner's sink a line's letters, and returns how many there are.
pub fn read_line(
    scanner: &mut Scanner,
    reading: &Reading,
    position_numbers: PositionNumbers,
) -> Result<usize> {
    let line_number = scanner.line_number();
    let mut line = Line {
        position_numbers,
        letters: 0,
        word: Word::None,
        number_before: false,
        number_after: false,
    };
    let mut batch = [0; BATCH_BYTES];
    scanner.read_line(|bytes, sink| {
        for part in bytes.chunks(BATCH_BYTES) {
            let before = line.letters;
            if let Some(problem) = line.take(part, &mut batch) {
                return Ok(Some(problem));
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
        return Err(scanner.error_in(line_number, "a sequence cannot hold a line of digits"));
    }
    if line.number_before || line.number_after {
        scanner.note(Topic::PositionNumber, 1, line_number);
    }
    Ok(line.letters)
}

impl Line {
    /// Puts the letters of the next bytes at the start of `batch`.
    #[inline]
    fn take(&mut self, bytes: &[u8], batch: &mut [u8; BATCH_BYTES]) -> Problem {
        // Mostly there are only letters. A fold has no early exit, so the compiler can vectorize it.
        if self.admits_letter() && bytes.iter().fold(true, |all, &byte| all & is_letter(byte)) {
            batch[..bytes.len()].copy_from_slice(bytes);
            self.letters += bytes.len();
            self.word = Word::Letters;
            return None;
        }
        let before = self.letters;
        for &byte in bytes {
            if is_letter(byte) {
                if !self.admits_letter() {
                    return Some("a sequence cannot hold digits".into());
                }
                batch[self.letters - before] = byte;
                self.letters += 1;
                self.word = Word::Letters;
            } else if is_blank(byte) {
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
            Word::None => self.position_numbers == PositionNumbers::Allowed && !*seen,
            Word::Letters => false,
            Word::Digits => true,
        };
        *seen = true;
        self.word = Word::Digits;
        may_stand
    }
}

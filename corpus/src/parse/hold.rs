//! Bringing a whole record into memory, or saying how much memory that would take.

use sufflux_em::Result;

use super::scanner::Scanner;
use crate::errors::too_little_memory;

/// A record of up to this length is accepted with any memory.
pub const ALWAYS_HELD_BYTES: usize = 256 << 10;

/// A longer record is allowed this multiple of its length, for its bytes, its decoded text, its spans, and the
/// copies that writing makes. Reading asks for the same, so that the memory of a build also serves `--write`.
const RECORD_MULTIPLE: u64 = 10;

impl Scanner<'_, '_> {
    /// Buffers the record ahead, and returns its length. `find_end` gets the next bytes in parts, until it
    /// returns the offset within a part at which the record ends. The input's end also ends the record.
    ///
    /// A record that does not fit is passed over to its end, so that the error can say what would fit.
    #[inline]
    pub fn hold(&mut self, mut find_end: impl FnMut(&[u8]) -> Option<usize>) -> Result<usize> {
        let longest = (self.memory / RECORD_MULTIPLE).max(ALWAYS_HELD_BYTES as u64);
        let (mut held, mut passed) = (0, 0);
        loop {
            let bytes = self.at_least(held + 1)?;
            let end = if bytes.len() == held { Some(0) } else { find_end(&bytes[held..]) };
            held = end.map_or(bytes.len(), |end| held + end);
            if passed + held as u64 > longest {
                passed += held as u64;
                self.skip(std::mem::take(&mut held));
            }
            if end.is_some() {
                break;
            }
        }
        if passed == 0 {
            return Ok(held);
        }
        let purpose = format!("the record in line {}", self.line_number());
        Err(too_little_memory(self.path, &purpose, RECORD_MULTIPLE * passed, self.memory))
    }
}

//! Bringing a whole record into memory, or saying how much memory that would take.

use sufflux_em::Result;

use super::{
    scanner::Scanner,
    whole::{Layout, WholeRecord},
};
use crate::{errors::too_little_memory, notes::Topic, reading::Reading};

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

    /// Gives the sink the record in the next `len` bytes, which must be buffered. Warnings about the record
    /// name `line`. The scanner does not move.
    #[inline]
    pub fn give(&mut self, len: usize, line: u64, layout: Layout, reading: &Reading) -> Result<()> {
        if let Some(field) = reading.annotation.as_ref().filter(|_| !layout.annotations.is_empty())
        {
            self.note(Topic::Replaced(field.clone()), 1, line);
        }
        let (bytes, sink) = self.held(len);
        sink.whole_record(&WholeRecord { bytes, layout })
    }
}

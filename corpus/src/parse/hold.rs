//! Bringing a whole record into memory, or saying how much memory that would take.

use sufflux_em::Result;

use super::scanner::Scanner;
use crate::errors::too_little_memory;

/// A record of up to this length is accepted with any memory.
pub const ALWAYS_HELD_BYTES: usize = 256 << 10;

/// The most copies of a record that exist at once: its bytes, those with lone surrogates replaced, jiter's
/// buffer, a field's text, the joined fields, and in writing the text that stays and its new spelling.
/// Reading counts them all, so that the memory of a build also serves to write its inputs.
const COPIES: u64 = 7;
/// What the lists of spans take for each quote or closing bracket, since those may bound a span.
const BOUND_BYTES: u64 = 64;

/// The memory for a part of a record.
fn memory_for(bytes: &[u8]) -> u64 {
    let is_unescaped = |&at: &usize| !bytes[..at].ends_with(b"\\");
    let bounds = memchr::memchr2_iter(b'"', b']', bytes).filter(is_unescaped).count();
    COPIES * bytes.len() as u64 + BOUND_BYTES * bounds as u64
}

impl Scanner<'_, '_> {
    /// Buffers the record ahead, and returns its length. `find_end` gets the next bytes in parts, until it
    /// returns the offset within a part at which the record ends. The input's end also ends the record.
    #[inline]
    pub fn hold(&mut self, mut find_end: impl FnMut(&[u8]) -> Option<usize>) -> Result<usize> {
        let memory = self.memory;
        let mut len = 0;
        let mut counted = 0;
        let mut needed = 0;
        loop {
            let bytes = self.at_least(len + 1)?;
            let end = if bytes.len() == len { Some(0) } else { find_end(&bytes[len..]) };
            len = end.map_or(bytes.len(), |end| len + end);
            if len > ALWAYS_HELD_BYTES {
                needed += memory_for(&bytes[counted..len]);
                counted = len;
            }
            if needed > memory {
                self.skip(len);
                if end.is_none() {
                    needed += self.measure_rest(find_end)?;
                }
                let purpose = format!("the record in line {}", self.line_number());
                return Err(too_little_memory(self.path, &purpose, needed, memory));
            }
            if end.is_some() {
                return Ok(len);
            }
        }
    }

    /// Passes over the rest of a record without holding it, and returns the memory for that rest.
    fn measure_rest(&mut self, mut find_end: impl FnMut(&[u8]) -> Option<usize>) -> Result<u64> {
        let mut needed = 0;
        loop {
            let bytes = self.ahead()?;
            let end = if bytes.is_empty() { Some(0) } else { find_end(bytes) };
            let len = end.unwrap_or(bytes.len());
            needed += memory_for(&bytes[..len]);
            self.skip(len);
            if end.is_some() {
                return Ok(needed);
            }
        }
    }
}

//! The memory of one thread that reads or rewrites a file.

use std::{cell::Cell, path::Path};

use sufflux_em::Result;

use crate::errors::too_little_memory;

/// A writer's buffer of encoded columns gets one part in this many of the memory.
pub const BUFFER_DIVISOR: u64 = 3;

pub struct Memory<'a> {
    pub path: &'a Path,
    pub total: u64,
    /// Whether a writer's buffer takes its share of `total`.
    pub has_buffer: bool,
    pub reserved: Cell<u64>,
}

/// Some bytes that are set aside until this is dropped.
pub struct Reservation<'a>(&'a Cell<u64>, u64);

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.0.set(self.0.get() - self.1);
    }
}

impl Memory<'_> {
    pub fn buffer_bytes(&self) -> u64 {
        if self.has_buffer { self.total / BUFFER_DIVISOR } else { 0 }
    }

    pub fn spare(&self) -> u64 {
        (self.total - self.buffer_bytes()).saturating_sub(self.reserved.get())
    }

    /// The `total` that would leave `bytes` to spare.
    pub fn needed_for(&self, bytes: u64) -> u64 {
        let held = self.reserved.get().saturating_add(bytes);
        held.saturating_add(if self.has_buffer { held / (BUFFER_DIVISOR - 1) } else { 0 })
    }

    /// Fails unless `bytes` are to spare. The error says that they are for `purpose`.
    pub fn reserve(&self, bytes: u64, purpose: &str) -> Result<Reservation<'_>> {
        if bytes > self.spare() {
            return Err(too_little_memory(self.path, purpose, self.needed_for(bytes), self.total));
        }
        self.reserved.set(self.reserved.get() + bytes);
        Ok(Reservation(&self.reserved, bytes))
    }
}

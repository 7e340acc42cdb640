//! Sequences of symbols in memory or in a file: a pattern, its reverse complement, or the text.

use std::{cmp::Ordering, ops::Range};

use sufflux_dcx::text::{Encoding, shared_bytes};
use sufflux_em::Result;

use crate::random_file::RandomFile;

/// A comparison reads `FIRST_BLOCK` bytes at first, since most comparisons end early. Each further
/// block is `BLOCK_GROWTH` times as long, up to `LARGEST_BLOCK`.
const FIRST_BLOCK: usize = 64;
const BLOCK_GROWTH: usize = 4;
const LARGEST_BLOCK: usize = 1024;

#[derive(Clone, Copy)]
pub enum Store<'a> {
    Memory(&'a [u8]),
    File(&'a RandomFile),
}

/// The complement of each byte on the other strand.
pub type Complements = [u8; 256];

#[derive(Clone, Copy)]
pub struct Sequence<'a> {
    store: Store<'a>,
    symbol_bytes: usize,
    /// The number of symbols.
    pub len: u64,
    /// Present if the sequence is the reverse complement of what is stored.
    complements: Option<&'a Complements>,
}

/// Consecutive symbols of a sequence.
#[derive(Clone, Copy)]
pub struct Stretch<'a> {
    pub sequence: &'a Sequence<'a>,
    pub start: u64,
    pub len: u64,
}

impl<'a> Sequence<'a> {
    #[inline]
    pub fn new(store: Store<'a>, symbol_bytes: usize) -> Self {
        let bytes = match store {
            Store::Memory(bytes) => bytes.len() as u64,
            Store::File(file) => file.len,
        };
        Self { store, symbol_bytes, len: bytes / symbol_bytes as u64, complements: None }
    }

    /// The reverse complement. The symbols must be bytes.
    pub fn reverse_complement(self, complements: &'a Complements) -> Self {
        Self { complements: Some(complements), ..self }
    }

    #[inline(always)]
    pub fn stretch(&self, symbols: Range<u64>) -> Stretch<'_> {
        Stretch { sequence: self, start: symbols.start, len: symbols.end - symbols.start }
    }

    pub fn all(&self) -> Stretch<'_> {
        self.stretch(0..self.len)
    }

    /// The bytes of `count` symbols from `start` on. `buffer` must have room for them.
    #[inline(always)]
    pub fn get<'b>(&'b self, start: u64, count: usize, buffer: &'b mut [u8]) -> Result<&'b [u8]> {
        let Some(complements) = self.complements else {
            let (offset, len) = (start * self.symbol_bytes as u64, count * self.symbol_bytes);
            return match self.store {
                Store::Memory(bytes) => Ok(&bytes[offset as usize..][..len]),
                Store::File(file) => file.get(offset, len, buffer),
            };
        };
        let offset = self.len - start - count as u64;
        let buffer = &mut buffer[..count];
        let complement = |byte: u8| complements[usize::from(byte)];
        match self.store {
            Store::Memory(bytes) => {
                let stored = bytes[offset as usize..][..count].iter().rev();
                buffer.iter_mut().zip(stored).for_each(|(into, &byte)| *into = complement(byte));
            }
            Store::File(file) => {
                file.read(offset, buffer)?;
                buffer.reverse();
                buffer.iter_mut().for_each(|byte| *byte = complement(*byte));
            }
        }
        Ok(buffer)
    }
}

impl Stretch<'_> {
    /// The stretch without its first `count` symbols.
    #[inline(always)]
    pub fn after(self, count: u64) -> Self {
        Self { start: self.start + count, len: self.len - count, ..self }
    }
}

/// How two stretches compare.
#[derive(Clone, Copy)]
pub struct Comparison {
    /// The length of their common prefix.
    pub shared: u64,
    /// The order of the two symbols after that prefix. It is `Equal` if either stretch ends there.
    pub order: Ordering,
}

/// Compares stretches, and owns the buffers for reading them.
pub struct Comparer {
    encoding: Encoding,
    buffers: [[u8; LARGEST_BLOCK]; 2],
}

impl Comparer {
    pub fn new(encoding: Encoding) -> Self {
        Self { encoding, buffers: [[0; LARGEST_BLOCK]; 2] }
    }

    pub fn compare(&mut self, one: Stretch, other: Stretch) -> Result<Comparison> {
        let Self { encoding, buffers: [buffer, other_buffer] } = self;
        let most = one.len.min(other.len);
        for block in blocks(most, encoding.bytes) {
            let count = (block.end - block.start) as usize;
            let ones = one.sequence.get(one.start + block.start, count, buffer)?;
            let others = other.sequence.get(other.start + block.start, count, other_buffer)?;
            let equal = shared_bytes::at_start(ones, others) >> encoding.bytes.ilog2();
            if equal < count {
                let next = |bytes: &[u8]| {
                    encoding.symbol(&bytes[equal * encoding.bytes..][..encoding.bytes])
                };
                let order = next(ones).cmp(&next(others));
                return Ok(Comparison { shared: block.start + equal as u64, order });
            }
        }
        Ok(Comparison { shared: most, order: Ordering::Equal })
    }

    /// The length of the common suffix of two stretches.
    pub fn shared_end(&mut self, one: Stretch, other: Stretch) -> Result<u64> {
        let Self { encoding, buffers: [buffer, other_buffer] } = self;
        let most = one.len.min(other.len);
        for block in blocks(most, encoding.bytes) {
            let count = (block.end - block.start) as usize;
            let ones = one.sequence.get(one.start + one.len - block.end, count, buffer)?;
            let others =
                other.sequence.get(other.start + other.len - block.end, count, other_buffer)?;
            let equal = shared_bytes::at_end(ones, others) >> encoding.bytes.ilog2();
            if equal < count {
                return Ok(block.start + equal as u64);
            }
        }
        Ok(most)
    }
}

/// Cuts `len` symbols into blocks of growing size.
#[inline(always)]
fn blocks(len: u64, symbol_bytes: usize) -> impl Iterator<Item = Range<u64>> {
    let mut start = 0;
    let mut bytes = FIRST_BLOCK;
    std::iter::from_fn(move || {
        let block = start..len.min(start + (bytes >> symbol_bytes.ilog2()) as u64);
        start = block.end;
        bytes = LARGEST_BLOCK.min(bytes * BLOCK_GROWTH);
        (!block.is_empty()).then_some(block)
    })
}

//! Telling apart the samples within runs of one symbol.
//!
//! Their keys are all equal, so the next level would have runs again, and so on down. But such
//! suffixes are ordered by how their run ends: first those where a smaller symbol or the end of the
//! text follows, shortest run first, then the others, longest run first. A sample's record says so
//! after its key, as far as the chunk's overlap lets it see.

use super::{minimizer, record::SampleFormat};
use crate::text::{Chunk, Text, bits};

/// The bits of an ending.
pub const ENDING_BITS: usize = 11;

pub struct Endings<'a> {
    chunk: &'a Chunk<'a>,
    bits: usize,
    key_symbols: usize,
    /// The offset at which the text ends.
    left: usize,
    /// Runs of this length or more are all alike.
    far: usize,
    last_run: RunEnd,
}

#[derive(Clone, Copy, Default)]
struct RunEnd {
    /// How far the run was followed.
    offset: usize,
    /// Whether a greater symbol ends it there.
    rises: bool,
}

impl<'a> Endings<'a> {
    pub fn new(text: &Text, format: &SampleFormat, chunk: &'a Chunk<'a>) -> Self {
        Self {
            chunk,
            bits: text.bits,
            key_symbols: format.key_symbols,
            left: (text.n() - chunk.span.start) as usize,
            far: text.overlap() - minimizer::LONGEST,
            last_run: RunEnd::default(),
        }
    }

    /// What orders the sample at an offset among those with its key, whose first word is given.
    /// Offsets must ascend. A sample that ends within its key has its length, and so is unique.
    #[inline(always)]
    pub fn of(&mut self, offset: usize, first: u64) -> u64 {
        let compared = (self.key_symbols * self.bits).min(64).saturating_sub(self.bits);
        let differences = (first ^ first << self.bits).unbounded_shr(64 - compared as u32);
        let length = (self.left - offset).min(self.key_symbols + 1);
        (if differences != 0 || length <= self.key_symbols { length } else { self.of_run(offset) })
            as u64
    }

    fn of_run(&mut self, offset: usize) -> usize {
        if offset >= self.last_run.offset {
            self.last_run = self.follow(offset);
        }
        match self.last_run.offset - offset {
            length if length < self.key_symbols => self.key_symbols + 1,
            length if length >= self.far => self.far + 1,
            length if self.last_run.rises => 2 * self.far + 1 - length,
            length => length + 1,
        }
    }

    fn follow(&self, offset: usize) -> RunEnd {
        let packed = self.chunk.packed;
        let bits = self.bits;
        let limit = self.left.min(self.chunk.len() + minimizer::LONGEST + self.far);
        // The run goes on as long as the text equals itself, one symbol later.
        for at in ((offset + 1) * bits..limit * bits).step_by(64) {
            let here = bits::word_at(packed, at);
            let next = bits::word_at(packed, at + bits);
            if here != next {
                let end = (at + (here ^ next).leading_zeros() as usize) / bits;
                return RunEnd { offset: end.min(limit), rises: end < limit && next > here };
            }
        }
        RunEnd { offset: limit, rises: false }
    }
}

//! Runs of one symbol, in which keys are all equal and every position would be a sample.
//!
//! Such suffixes are ordered by how their run ends: first those where a smaller symbol or the end of
//! the text follows, shortest run first, then the others, longest run first. A record says so in its
//! **ending**, as far as the chunk's overlap lets it see. Equal endings are equally far from the end
//! of their runs, so one sample there serves a whole run.

use super::narrow::Rare;
use crate::text::{Chunk, Text, bits};

/// The length from which runs have samples inside. The overlap holds one run that leads to a sample,
/// and one that follows it.
pub fn shortest_sampled(text: &Text) -> usize {
    text.overlap() / 2 - 1
}

/// Finds the ends of a chunk's runs.
pub struct Runs<'a> {
    pub packed: &'a [u64],
    pub bits: usize,
    /// The offset at which the text ends.
    pub left: usize,
    /// The offset up to which runs are followed.
    limit: usize,
    /// Runs of this length or more are all alike.
    far: usize,
    rare: Option<Rare<'a>>,
    last: RunEnd,
}

#[derive(Clone, Copy, Default)]
pub struct RunEnd {
    /// How far the run was followed.
    pub offset: usize,
    /// Whether a greater symbol ends it there.
    pub rises: bool,
}

impl<'a> Runs<'a> {
    pub fn new(text: &Text, chunk: &Chunk<'a>, rare: Option<Rare<'a>>, far: usize) -> Self {
        let left = (text.n() - chunk.span.start) as usize;
        let limit = left.min(chunk.len() + text.overlap());
        Self {
            packed: chunk.packed,
            bits: text.bits,
            left,
            limit,
            far,
            rare,
            last: RunEnd::default(),
        }
    }

    /// Of the run from an offset on. Offsets must ascend.
    pub fn end(&mut self, offset: usize) -> RunEnd {
        if offset >= self.last.offset {
            self.last = self.follow(offset);
        }
        self.last
    }

    /// Whether the zeros after the text go on with a run. In a narrow text, its end is a cut instead.
    pub fn is_endless(&self, end: RunEnd) -> bool {
        self.rare.is_none()
            && end.offset == self.left
            && bits::get(self.packed, self.left, self.bits) == 0
    }

    /// Orders runs of one symbol. It is a short run's length if that falls, and at most `2 * far`.
    pub fn ending(&mut self, offset: usize) -> usize {
        let end = self.end(offset);
        match end.offset - offset {
            length if length >= self.far => self.far,
            length if end.rises => 2 * self.far - length,
            length => length,
        }
    }

    fn follow(&self, offset: usize) -> RunEnd {
        let Some((rare, run)) =
            self.rare.and_then(|rare| Some((rare, rare.after(offset + 1).next()?)))
        else {
            return self.follow_up_to(offset, self.limit);
        };
        let stop = offset.max(run.start.saturating_sub(1));
        let end = self.follow_up_to(offset, self.limit.min(stop));
        let symbol = rare.narrow.common[bits::get(self.packed, offset + 1, self.bits) as usize];
        if end.offset == stop {
            RunEnd { offset: stop, rises: run.code > Some(symbol) }
        } else {
            end
        }
    }

    fn follow_up_to(&self, offset: usize, limit: usize) -> RunEnd {
        let Self { packed, bits, .. } = *self;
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

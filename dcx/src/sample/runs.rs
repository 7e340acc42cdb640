//! Runs of one symbol. All keys within a run are equal, so every position there would be a
//! minimizer.
//!
//! Suffixes in runs of the same symbol are ordered by how their runs end. First come those where a
//! smaller symbol or the end of the text follows, shortest run first. Then come the others, longest
//! run first. A record holds that order in a field, its **ending** (see `record::endings`), as far
//! as the chunk's overlap shows the run.
//!
//! Suffixes with equal endings are equally far from the ends of their runs. So one sample at the
//! end serves a whole run.

use super::narrow::RareSymbols;
use crate::text::{Chunk, Text, bits};

/// The least length of a run that has samples inside it. A chunk's overlap must hold two shorter
/// runs: the run that leads to a sample, and the run that follows that sample.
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
    /// All runs of this length or more get the same ending.
    far: usize,
    rare: Option<RareSymbols<'a>>,
    /// The end of the run that was followed last.
    last: RunEnd,
}

#[derive(Clone, Copy, Default)]
pub struct RunEnd {
    /// The offset at which the run ends, or beyond which it was not followed.
    pub offset: usize,
    /// Whether a greater symbol ends the run at that offset.
    pub rises: bool,
}

impl<'a> Runs<'a> {
    pub fn new(text: &Text, chunk: &Chunk<'a>, rare: Option<RareSymbols<'a>>, far: usize) -> Self {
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

    /// The end of the run that goes on from `offset`. Successive calls must have ascending offsets.
    pub fn end(&mut self, offset: usize) -> RunEnd {
        if offset >= self.last.offset {
            self.last = self.follow(offset);
        }
        self.last
    }

    /// Whether a run continues into the zeros that pad the text. That cannot happen in a narrow
    /// text, where the end of the text cuts keys as a rare symbol does.
    pub fn is_endless(&self, end: RunEnd) -> bool {
        self.rare.is_none()
            && end.offset == self.left
            && bits::get(self.packed, self.left, self.bits) == 0
    }

    /// The ending of the suffix at `offset`: a number of at most `2 * far`, which orders the
    /// suffixes in runs of the same symbol.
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
        // The run goes on as long as the text equals itself shifted by one symbol.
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

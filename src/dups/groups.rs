//! Marking all copies in a group but the one that stays, in constant memory however large the group
//! is.
//!
//! Two neighbouring rows are **linked** if they share L symbols, and a **group** is a run of linked
//! rows. Each side of a link has one candidate for the copy that stays. The link marks the
//! candidate that loses, and the winner stands for both sides. So links can be processed in any
//! order.

use std::{collections::BTreeMap, hint::select_unpredictable};

use serde::{Deserialize, Serialize};
use sufflux_em::{Result, ones};

/// Which copy of a repeated passage stays.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Keep {
    /// The earliest in the text.
    #[default]
    First,
    /// None of them.
    None,
}

/// The candidate of a group in which all positions are marked.
const NOBODY: u64 = u64::MAX;

pub type Mark<'a> = &'a mut dyn FnMut(u64) -> Result<()>;

/// Joins two groups whose candidates are `a` and `b`, and returns the candidate of the joint group.
#[inline(always)]
fn link(keep: Keep, a: u64, b: u64, mark: &mut impl FnMut(u64) -> Result<()>) -> Result<u64> {
    match keep {
        Keep::First => {
            mark(a.max(b))?;
            Ok(a.min(b))
        }
        Keep::None => {
            [a, b].into_iter().filter(|&position| position != NOBODY).try_for_each(mark)?;
            Ok(NOBODY)
        }
    }
}

/// Consecutive rows, all links between which have been processed.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct LinkedRows {
    start: u64,
    end: u64,
    /// The candidates of the first group and of the last group.
    head: u64,
    tail: u64,
    /// Whether all the rows are one group.
    whole: bool,
    /// Whether the last row is linked to the next.
    linked: bool,
}

impl LinkedRows {
    /// Processes the links of the rows from `start` on, which hold `positions`. `linked(index)`
    /// says whether that row is linked to the next.
    #[inline(always)]
    pub fn of(
        keep: Keep,
        start: u64,
        positions: &[u64],
        linked: impl Fn(usize) -> bool,
        mark: &mut impl FnMut(u64) -> Result<()>,
    ) -> Result<Self> {
        let last = positions.len() - 1;
        let mut head = positions[0];
        let mut tail = positions[0];
        let mut whole = true;
        // The row that the last link led to.
        let mut next = 0;
        for first in (0..last).step_by(64) {
            let links = (first..last.min(first + 64))
                .rev()
                .fold(0u64, |links, index| links << 1 | u64::from(linked(index)));
            for index in ones(links).map(|at| first + at) {
                whole &= index == next;
                tail = select_unpredictable(index == next, tail, positions[index]);
                tail = link(keep, tail, positions[index + 1], mark)?;
                head = if whole { tail } else { head };
                next = index + 1;
            }
        }
        if next != last {
            tail = positions[last];
            whole = false;
        }
        Ok(Self {
            start,
            end: start + positions.len() as u64,
            head,
            tail,
            whole,
            linked: linked(last),
        })
    }

    fn join(self, keep: Keep, next: Self, mut mark: Mark) -> Result<Self> {
        let mut both = Self { start: self.start, head: self.head, whole: false, ..next };
        if self.linked {
            let left = link(keep, self.tail, next.head, &mut mark)?;
            both.head = if self.whole { left } else { self.head };
            both.tail = if next.whole { left } else { next.tail };
            both.whole = self.whole && next.whole;
        }
        Ok(both)
    }
}

/// The runs of rows that have been processed, by their first rows. Runs that touch are joined.
#[derive(Default, Serialize, Deserialize)]
pub struct LinkedStretches(BTreeMap<u64, LinkedRows>);

impl LinkedStretches {
    pub fn insert(&mut self, keep: Keep, mut stretch: LinkedRows, mark: Mark) -> Result<()> {
        if let Some(next) = self.0.remove(&stretch.end) {
            stretch = stretch.join(keep, next, mark)?;
        }
        let before = self.0.range(..stretch.start).next_back().map(|(_, before)| *before);
        if let Some(before) = before.filter(|before| before.end == stretch.start) {
            stretch = before.join(keep, stretch, mark)?;
        }
        self.0.insert(stretch.start, stretch);
        Ok(())
    }

    pub fn pop(&mut self) -> Option<LinkedRows> {
        self.0.pop_first().map(|(_, stretch)| stretch)
    }
}

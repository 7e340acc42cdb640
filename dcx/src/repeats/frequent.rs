//! Finding the **frequent keys**, which have more windows than a judge's set holds.
//!
//! Their spans are cut again before they are sent. That gives them many keys, so that all ranks and threads share the
//! work. A key that is missed only takes longer: its owner [splits](super::bucket) it.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};
use sufflux_em::{Result, comm::Comm};

/// The most keys that are listed.
const MOST_KEYS: usize = 512;
/// The slots of the table of those keys. Of two keys that meet in a slot, the less frequent is missed.
const SLOTS: usize = 16 * MOST_KEYS;
/// In a slot: no key. The rest of an index has fewer bits than this.
const EMPTY: u32 = u32::MAX;
/// The keys of a bucket are divided among this many votes, so that a frequent key is the majority of its vote.
const VOTES: usize = 64;

/// Boyer and Moore's majority vote. If one key has most of the weight, it is `key`, with at least the weight `lead`.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Vote {
    pub key: u64,
    lead: u64,
}

impl Vote {
    #[inline]
    pub(super) fn add(&mut self, key: u64, weight: u64) {
        let is_for = key == self.key;
        self.key = if weight > self.lead { key } else { self.key };
        self.lead = if is_for { self.lead + weight } else { self.lead.abs_diff(weight) };
    }
}

/// The votes of one bucket, whose weights are windows.
pub(super) struct Votes([Vote; VOTES]);

impl Votes {
    pub(super) fn new() -> Self {
        Self([Vote::default(); _])
    }

    #[inline]
    pub(super) fn add(&mut self, index: u64, windows: u64) {
        self.0[index as usize % VOTES].add(index, windows);
    }
}

/// The frequent keys, each by its [index](super::waves::index_of).
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct FrequentKeys(Vec<Vote>);

impl FrequentKeys {
    /// Adds the keys that lead their vote by more than `windows`.
    pub(super) fn add(&mut self, votes: Votes, windows: u64) {
        self.0.extend(votes.0.into_iter().filter(|vote| vote.lead > windows));
        self.keep_most_frequent();
    }

    pub(super) fn join(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        self.keep_most_frequent();
        self
    }

    fn keep_most_frequent(&mut self) {
        self.0.sort_by_key(|vote| Reverse(vote.lead));
        self.0.truncate(MOST_KEYS);
    }

    /// The same table on all ranks, of the keys that they have found. Collective.
    pub(super) fn table(self, comm: &Comm) -> Result<FrequentTable> {
        let all = comm.reduce(self, Self::join)?;
        let Self(votes) = comm.on_root(|| Ok(all.unwrap_or_default()))?;
        let mut slots = vec![EMPTY; SLOTS];
        for vote in votes.iter().rev() {
            let (slot, rest) = place_of(vote.key);
            slots[slot] = rest;
        }
        Ok(FrequentTable(slots))
    }
}

/// The slot of an index, and the rest of that index, which the slot holds.
#[inline]
fn place_of(index: u64) -> (usize, u32) {
    (index as usize % SLOTS, (index / SLOTS as u64) as u32)
}

pub(super) struct FrequentTable(Vec<u32>);

impl FrequentTable {
    pub(super) fn count(&self) -> u64 {
        self.0.iter().filter(|&&rest| rest != EMPTY).count() as u64
    }

    #[inline]
    pub(super) fn has(&self, index: u64) -> bool {
        let (slot, rest) = place_of(index);
        self.0[slot] == rest
    }
}

//! Ordering suffixes whose keys are equal, by the ranks of a difference cover.
//!
//! Two suffixes compare by the samples where they meet. All residues that one shift takes into the
//! cover meet there, so such a group sorts as plain words, and only a few groups need merging.

use std::{cmp::Ordering, hint::select_unpredictable};

use sufflux_em::{cpu, sort::Ties, words};

use crate::{
    record::{field::Field, format::SuffixFormat},
    sample::cover::{Cover, ShiftGroup},
};

/// No cover has more groups than these bits count.
const GROUP_BITS: usize = 4;
/// So few tied suffixes are merged one by one.
const FEW: usize = 12;

pub struct CoverTies {
    period: usize,
    residue: Field,
    label: Field,
    /// For each pair of residues, the rank to take from each suffix.
    meetings: Vec<[Field; 2]>,
    /// The index of the first of those.
    indices: Vec<u8>,
    /// For each residue.
    groups: Vec<GroupRank>,
}

/// A residue's group, and the rank that orders its suffixes there.
#[derive(Clone, Copy)]
struct GroupRank {
    group: u64,
    rank: Field,
}

/// How the suffixes of one residue compare with some other suffix.
#[derive(Clone, Copy)]
pub struct Meeting {
    /// Of the rank to take from each, among those that it carries.
    pub index: usize,
    pub other_rank: u64,
}

impl CoverTies {
    pub fn new(cover: Cover, format: &SuffixFormat) -> Self {
        let period = cover.period;
        let pairs = || (0..period * period).map(|pair| cover.meet(pair / period, pair % period));
        let group_rank = |group: ShiftGroup| GroupRank {
            group: group.number as u64,
            rank: format.rank(group.index),
        };
        Self {
            period,
            residue: format.residue(),
            label: format.label,
            meetings: pairs().map(|indices| indices.map(|index| format.rank(index))).collect(),
            indices: pairs().map(|[first, _]| first as u8).collect(),
            groups: cover.shift_groups().into_iter().map(group_rank).collect(),
        }
    }

    /// For each residue.
    pub fn meetings_with(&self, other: &[u64]) -> Vec<Meeting> {
        let meeting = |pair: usize| Meeting {
            index: self.indices[pair].into(),
            other_rank: self.meetings[pair][1].get(other),
        };
        let first = self.residue.get(other) as usize;
        (first..self.period * self.period).step_by(self.period).map(meeting).collect()
    }

    /// The ranks by which two suffixes compare.
    #[inline(always)]
    fn ranks(&self, a: &[u64], b: &[u64]) -> [u64; 2] {
        let pair = self.residue.get(a) as usize * self.period + self.residue.get(b) as usize;
        let [of_a, of_b] = self.meetings[pair];
        [of_a.get(a), of_b.get(b)]
    }

    #[inline(always)]
    fn less(&self, a: &[u64], b: &[u64]) -> bool {
        let [of_a, of_b] = self.ranks(a, b);
        // Only ranks past the end are equal, and then the shorter suffix is the smaller.
        if of_a == of_b { self.label.get(a) < self.label.get(b) } else { of_a < of_b }
    }

    /// Sorts each group, and returns where the groups end. It gives up where a rank is past the end.
    #[inline(always)]
    fn sort_groups<'a>(
        &self,
        record: impl Fn(u64) -> &'a [u64],
        tied: &mut [u64],
        index_bits: usize,
    ) -> Option<Vec<usize>> {
        let rank_bits = self.groups[0].rank.bits as usize;
        if tied.len() <= FEW || GROUP_BITS + rank_bits + index_bits > words::BITS {
            return None;
        }
        let mut counts = [0; 1 << GROUP_BITS];
        let mut reaches_end = false;
        for word in tied.iter_mut() {
            let index = *word % (1 << index_bits);
            let GroupRank { group, rank } = self.groups[self.residue.get(record(index)) as usize];
            let rank = rank.get(record(index));
            counts[group as usize] += 1;
            reaches_end |= rank == 0;
            *word = (group << rank_bits | rank) << index_bits | index;
        }
        words::sort(tied);
        let ends = counts.into_iter().filter(|&count| count > 0).scan(0, |end, count| {
            *end += count;
            Some(*end)
        });
        (!reaches_end).then(|| ends.collect())
    }

    /// Merges `from[..middle]` and `from[middle..]`, from both ends at once: each chain of
    /// comparisons waits for its own loads only.
    #[inline(always)]
    fn merge<'a>(
        &self,
        record: impl Fn(u64) -> &'a [u64],
        from: &[u32],
        middle: usize,
        to: &mut [u32],
    ) {
        let less = |a: u32, b: u32| self.less(record(a.into()), record(b.into()));
        let mut left = 0..middle;
        let mut right = middle..from.len();
        while left.start < left.end && right.start < right.end {
            let right_is_first = less(from[right.start], from[left.start]);
            to[left.start + right.start - middle] =
                select_unpredictable(right_is_first, from[right.start], from[left.start]);
            let left_is_last = less(from[right.end - 1], from[left.end - 1]);
            to[left.end + right.end - middle - 1] =
                select_unpredictable(left_is_last, from[left.end - 1], from[right.end - 1]);
            left.start += usize::from(!right_is_first);
            right.start += usize::from(right_is_first);
            left.end -= usize::from(left_is_last);
            right.end -= usize::from(!left_is_last);
        }
        let merged = left.start + right.start - middle;
        let rest = if left.start < left.end { &from[left] } else { &from[right] };
        to[merged..][..rest.len()].copy_from_slice(rest);
    }
}

impl Ties for CoverTies {
    fn compare(&self, a: &[u64], b: &[u64]) -> Ordering {
        let [of_a, of_b] = self.ranks(a, b);
        of_a.cmp(&of_b).then_with(|| self.label.get(a).cmp(&self.label.get(b)))
    }

    fn sort(&self, records: &[u64], width: usize, tied: &mut [u64], index_bits: usize) {
        cpu::tuned(
            #[inline(always)]
            || {
                let record = |index: u64| &records[index as usize * width..][..width];
                let len = tied.len();
                let ends = self.sort_groups(record, tied, index_bits);

                // The words have room for two lists of indices, to merge back and forth.
                let halves: &mut [u32] = bytemuck::cast_slice_mut(tied);
                for at in 0..len {
                    halves[at] = (u64::from(halves[2 * at]) % (1 << index_bits)) as u32;
                }
                let lists = ends.as_ref().map_or(len, Vec::len);
                let start = |list: usize| match &ends {
                    Some(ends) if list > 0 => ends[list.min(lists) - 1],
                    _ => list.min(lists),
                };
                let (mut from, mut to) = halves.split_at_mut(len);
                let mut step = 1;
                while step < lists {
                    for list in (0..lists).step_by(2 * step) {
                        let span = start(list)..start(list + 2 * step);
                        let middle = start(list + step) - span.start;
                        self.merge(record, &from[span.clone()], middle, &mut to[span]);
                    }
                    std::mem::swap(&mut from, &mut to);
                    step *= 2;
                }
                if step.ilog2() % 2 == 1 {
                    to.copy_from_slice(from);
                }
                for at in (0..len).rev() {
                    halves[2 * at] = halves[at];
                    halves[2 * at + 1] = 0;
                }
            },
        )
    }
}

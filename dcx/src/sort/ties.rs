//! Ordering suffixes whose keys are equal, by the ranks of a difference cover.
//!
//! For any two suffixes, some shift moves both to samples, and those samples' ranks decide. The
//! residues that one shift moves into the cover form a group. Within a group, each suffix always
//! uses the same rank, so the group sorts as plain words. Then only a few sorted groups need
//! merging.

use std::{cmp::Ordering, hint::select_unpredictable};

use sufflux_em::{cpu, sort::Ties, words};

use super::runs::RunStretches;
use crate::{
    record::{field::Field, format::SuffixFormat},
    sample::cover::{Cover, ShiftGroup},
};

/// The bits of a group's number, which suffice for every cover.
const GROUP_BITS: usize = 4;
/// Up to this many tied suffixes are merged from lists of one, without sorting groups first.
const FEW_TIED: usize = 12;

pub struct CoverTies {
    period: usize,
    residue: Field,
    label: Field,
    /// For each pair of residues, the fields of the two ranks that decide.
    rank_fields: Vec<[Field; 2]>,
    /// For each pair of residues, the index of the first suffix's deciding rank among the ranks
    /// that it carries.
    indices: Vec<u8>,
    /// The group of each residue.
    groups: Vec<GroupRank>,
    stretches: RunStretches,
}

/// A residue's group, and the field of the rank that orders the residue's suffixes within that
/// group.
#[derive(Clone, Copy)]
struct GroupRank {
    group: u64,
    rank: Field,
}

/// How the suffixes of one residue compare with one other suffix.
#[derive(Clone, Copy)]
pub struct RankComparison {
    /// The index of the deciding rank, among the ranks that a suffix of this residue carries.
    pub index: usize,
    /// The other suffix's deciding rank.
    pub other_rank: u64,
}

impl CoverTies {
    pub fn new(cover: Cover, format: &SuffixFormat) -> Self {
        let period = cover.period;
        let pairs =
            || (0..period * period).map(|pair| cover.compared_ranks(pair / period, pair % period));
        let group_rank = |group: ShiftGroup| GroupRank {
            group: group.number as u64,
            rank: format.rank(group.index),
        };
        Self {
            period,
            stretches: RunStretches::new(period, format),
            residue: format.residue(),
            label: format.label,
            rank_fields: pairs().map(|indices| indices.map(|index| format.rank(index))).collect(),
            indices: pairs().map(|[first, _]| first as u8).collect(),
            groups: cover.shift_groups().into_iter().map(group_rank).collect(),
        }
    }

    /// How each residue compares with the record `other`.
    pub fn comparisons_with(&self, other: &[u64]) -> Vec<RankComparison> {
        let comparison = |pair: usize| RankComparison {
            index: self.indices[pair].into(),
            other_rank: self.rank_fields[pair][1].get(other),
        };
        let first = self.residue.get(other) as usize;
        (first..self.period * self.period).step_by(self.period).map(comparison).collect()
    }

    /// The ranks by which two suffixes compare.
    #[inline(always)]
    fn ranks(&self, a: &[u64], b: &[u64]) -> [u64; 2] {
        let pair = self.residue.get(a) as usize * self.period + self.residue.get(b) as usize;
        let [of_a, of_b] = self.rank_fields[pair];
        [of_a.get(a), of_b.get(b)]
    }

    #[inline(always)]
    fn less(&self, a: &[u64], b: &[u64]) -> bool {
        let [of_a, of_b] = self.ranks(a, b);
        // Two ranks are equal only past the end of the text. The shorter suffix is then the
        // smaller.
        if of_a == of_b { self.label.get(a) < self.label.get(b) } else { of_a < of_b }
    }

    /// Sorts `tied` by group and by rank, and returns where the groups end. Returns `None` if there
    /// are few suffixes, if the word below would be too long, or if a rank lies past the end of the
    /// text.
    ///
    /// ```text
    /// ┌──────────┬───────────────────┬─────────────────────┐
    /// │ group: 4 │ rank: `rank_bits` │ index: `index_bits` │
    /// └──────────┴───────────────────┴─────────────────────┘
    /// ```
    #[inline(always)]
    fn sort_groups<'a>(
        &self,
        record: impl Fn(u64) -> &'a [u64],
        tied: &mut [u64],
        index_bits: usize,
    ) -> Option<Vec<usize>> {
        let rank_bits = self.groups[0].rank.bits as usize;
        if tied.len() <= FEW_TIED || GROUP_BITS + rank_bits + index_bits > words::BITS {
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

    /// Merges `from[..middle]` and `from[middle..]` into `to`. It works from both ends at once,
    /// since the two chains of comparisons do not wait for each other's loads.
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

    fn are_monotone(&self, records: &[u64]) -> bool {
        self.stretches.is_one(records)
    }

    fn sort(&self, records: &[u64], width: usize, tied: &mut [u64], index_bits: usize) {
        if self.stretches.sort(records, tied, index_bits, |a, b| self.compare(a, b)) {
            return;
        }
        cpu::tuned(
            #[inline(always)]
            || {
                let record = |index: u64| &records[index as usize * width..][..width];
                let len = tied.len();
                let ends = self.sort_groups(record, tied, index_bits);

                // An index needs only half a word, so `tied` has room for two lists to merge back
                // and forth.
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

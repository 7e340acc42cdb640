//! Ordering suffixes whose keys are equal, by the ranks of a difference cover.
//!
//! Two suffixes compare by the samples where they meet. All residues that one shift takes into the
//! cover meet there, so such a class sorts as plain words, and only a few classes need merging.

use std::{cmp::Ordering, hint::select_unpredictable};

use sufflux_em::{cpu, sort::Ties, words};

use super::{
    cover::Cover,
    record::{Field, SuffixFormat},
};

/// No cover has more classes than these bits count.
const CLASS_BITS: usize = 4;
/// A shorter run is merged from single suffixes.
const FEW: usize = 12;

pub struct CoverTies {
    period: usize,
    residue: Field,
    label: Field,
    /// For each pair of residues, the rank to take from each suffix.
    meetings: Vec<[Field; 2]>,
    /// The index of the first of those.
    indices: Vec<u8>,
    /// For each residue, its class and the rank that orders it there.
    classes: Vec<(u64, Field)>,
}

impl CoverTies {
    pub fn new(cover: Cover, format: &SuffixFormat) -> Self {
        let period = cover.period;
        let meeting =
            |pair| cover.meet(pair / period, pair % period).map(|index| format.rank(index));
        let meetings = (0..period * period).map(meeting).collect();
        let indices = (0..period * period)
            .map(|pair| cover.meet(pair / period, pair % period)[0] as u8)
            .collect();
        let classes =
            cover.classes().into_iter().map(|(class, index)| (class, format.rank(index))).collect();
        Self { period, residue: format.residue(), label: format.label, meetings, indices, classes }
    }

    /// For each residue: the index of the rank to compare with this record, and the record's rank.
    pub fn meetings_with(&self, record: &[u64]) -> Vec<(usize, u64)> {
        let pairs =
            (self.residue.get(record) as usize..self.period * self.period).step_by(self.period);
        pairs.map(|pair| (self.indices[pair].into(), self.meetings[pair][1].get(record))).collect()
    }

    #[inline(always)]
    fn ranks(&self, a: &[u64], b: &[u64]) -> (u64, u64) {
        let [first, second] = self.meetings
            [self.residue.get(a) as usize * self.period + self.residue.get(b) as usize];
        (first.get(a), second.get(b))
    }

    #[inline(always)]
    fn less(&self, a: &[u64], b: &[u64]) -> bool {
        let (first, second) = self.ranks(a, b);
        // Only ranks past the end are equal, and then the shorter suffix is the smaller.
        if first == second { self.label.get(a) < self.label.get(b) } else { first < second }
    }

    /// Sorts each class, and returns where the classes end. It gives up where a rank is past the end.
    #[inline(always)]
    fn sort_classes<'a>(
        &self,
        record: impl Fn(u64) -> &'a [u64],
        run: &mut [u64],
        index_bits: usize,
    ) -> Option<Vec<usize>> {
        let rank_bits = self.classes[0].1.bits as usize;
        if run.len() <= FEW || CLASS_BITS + rank_bits + index_bits > 62 {
            return None;
        }
        let (mut counts, mut ended) = ([0; 1 << CLASS_BITS], false);
        for word in run.iter_mut() {
            let index = *word % (1 << index_bits);
            let (class, field) = self.classes[self.residue.get(record(index)) as usize];
            let rank = field.get(record(index));
            counts[class as usize] += 1;
            ended |= rank == 0;
            *word = (class << rank_bits | rank) << index_bits | index;
        }
        words::sort(run);
        let ends = counts.into_iter().filter(|&count| count > 0).scan(0, |end, count| {
            *end += count;
            Some(*end)
        });
        (!ended).then(|| ends.collect())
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
        let (mut left, mut right, mut left_end, mut right_end) = (0, middle, middle, from.len());
        while left < left_end && right < right_end {
            let take = less(from[right], from[left]);
            to[left + right - middle] = select_unpredictable(take, from[right], from[left]);
            let back = less(from[right_end - 1], from[left_end - 1]);
            to[left_end + right_end - middle - 1] =
                select_unpredictable(back, from[left_end - 1], from[right_end - 1]);
            (left, right) = (left + usize::from(!take), right + usize::from(take));
            (left_end, right_end) = (left_end - usize::from(back), right_end - usize::from(!back));
        }
        let rest = if left < left_end { &from[left..left_end] } else { &from[right..right_end] };
        to[left + right - middle..][..rest.len()].copy_from_slice(rest);
    }
}

impl Ties for CoverTies {
    fn compare(&self, a: &[u64], b: &[u64]) -> Ordering {
        let (first, second) = self.ranks(a, b);
        if first == second { self.label.get(a).cmp(&self.label.get(b)) } else { first.cmp(&second) }
    }

    fn sort(&self, records: &[u64], width: usize, run: &mut [u64], index_bits: usize) {
        cpu::tuned(
            #[inline(always)]
            || {
                let (record, len) =
                    (|index: u64| &records[index as usize * width..][..width], run.len());
                let ends = self.sort_classes(record, run, index_bits);
                // The run's words have room for two lists of indices, to merge back and forth.
                let halves: &mut [u32] = bytemuck::cast_slice_mut(run);
                (0..len).for_each(|at| {
                    halves[at] = (u64::from(halves[2 * at]) % (1 << index_bits)) as u32
                });
                let lists = ends.as_ref().map_or(len, Vec::len);
                let start = |list: usize| match &ends {
                    Some(ends) if list > 0 => ends[list.min(lists) - 1],
                    _ => list.min(lists),
                };
                let ((mut from, mut to), mut step) = (halves.split_at_mut(len), 1);
                while step < lists {
                    for list in (0..lists).step_by(2 * step) {
                        let (span, middle) =
                            (start(list)..start(list + 2 * step), start(list + step));
                        self.merge(record, &from[span.clone()], middle - span.start, &mut to[span]);
                    }
                    (from, to, step) = (to, from, 2 * step);
                }
                if step.ilog2() % 2 == 1 {
                    to.copy_from_slice(from);
                }
                (0..len)
                    .rev()
                    .for_each(|at| (halves[2 * at], halves[2 * at + 1]) = (halves[at], 0));
            },
        )
    }
}

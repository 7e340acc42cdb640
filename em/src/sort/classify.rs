//! Finding the bucket of a record among splitters.

use std::hint::select_unpredictable;

use super::search::{INTERLEAVED, Search};
use crate::{
    cpu, ones,
    record::{
        order::{Order, Prefix, prefix_mask},
        shape::Shape,
    },
    router::{BATCH, NOWHERE, Partition},
};

/// The size of the table that remembers the last result for each run of splitters with equal first
/// words. A collision costs only time.
const HINTS: usize = 64;

/// A range of the order, from `lower` up to but excluding `upper`. `None` means no bound.
#[derive(Clone, Default)]
pub(super) struct Bounds {
    pub lower: Option<Vec<u64>>,
    pub upper: Option<Vec<u64>>,
}

impl Bounds {
    pub(super) fn holds(&self, order: &Order, record: &[u64]) -> bool {
        self.lower.as_ref().is_none_or(|lower| order.compare(record, lower).is_ge())
            && self.upper.as_ref().is_none_or(|upper| order.compare(record, upper).is_lt())
    }

    /// The number of leading bits that all records in the range share. It is `None` unless there
    /// are two different bounds.
    pub(super) fn common_bits(&self) -> Option<usize> {
        let mut words = self.lower.as_ref()?.iter().zip(self.upper.as_ref()?).enumerate();
        let (index, (lower, upper)) = words.find(|(_, (lower, upper))| lower != upper)?;
        Some(index * 64 + (lower ^ upper).leading_zeros() as usize)
    }

    /// The least and the greatest first word that a record in the range can have.
    pub(super) fn first_words(&self, order: &Order) -> (u64, u64) {
        let key = prefix_mask(order.key_bits, 0);
        let least = self.lower.as_ref().map_or(0, |lower| lower[0] & key);
        let greatest = self.upper.as_ref().map_or(u64::MAX, |upper| upper[0] | !key);
        (least, greatest)
    }
}

/// A range of the order, cut into buckets at ascending splitters. A splitter is the inclusive lower
/// bound of its bucket.
pub(super) struct Splitters<'a> {
    order: Order<'a>,
    /// The lower bound if there is one, the splitters, and the upper bound if there is one.
    records: Vec<u64>,
    has_lower: bool,
    buckets: usize,
    /// The bits of a first word that compare as a number.
    first_mask: u64,
    /// A search over the masked first words of `records`. Each word is entered twice, and the first
    /// entry of each distinct word is lowered by one:
    ///
    /// ```text
    /// first words   5     9     9
    /// entries       4 5   8 9   9 9
    /// ```
    ///
    /// So half the number of entries below a key is the number of words below it. The number of
    /// entries is odd exactly if the key equals a word other than 0.
    firsts: Search,
    /// For each record, the end of the run of records with the same first word.
    run_ends: Vec<u32>,
}

impl<'a> Splitters<'a> {
    pub(super) fn new(order: Order<'a>, bounds: &Bounds, inner: &[u64]) -> Self {
        let width = order.shape.width;
        let parts = [bounds.lower.as_deref(), Some(inner), bounds.upper.as_deref()];
        let records: Vec<u64> = parts.into_iter().flatten().flatten().copied().collect();
        let first_mask =
            if order.ties.is_some() { prefix_mask(order.key_bits, 0) } else { u64::MAX };
        let firsts: Vec<_> = records.iter().step_by(width).map(|word| word & first_mask).collect();
        let run_end = |first: &u64| firsts.partition_point(|other| other <= first) as u32;
        let run_ends = firsts.iter().map(run_end).collect();
        let twice = |run: &[u64]| {
            std::iter::once(run[0].saturating_sub(1))
                .chain(std::iter::repeat_n(run[0], 2 * run.len() - 1))
        };
        let firsts = Search::new(firsts.chunk_by(u64::eq).flat_map(twice).collect());
        let has_lower = bounds.lower.is_some();
        let buckets = inner.len() / width + 1;
        Self { order, records, has_lower, buckets, first_mask, firsts, run_ends }
    }

    pub(super) fn len(&self) -> usize {
        self.buckets
    }

    /// The lower bound of `bucket`. For the bucket after the last, that is the range's upper bound.
    pub(super) fn edge(&self, bucket: usize) -> Option<&[u64]> {
        let index = (bucket + usize::from(self.has_lower)).checked_sub(1)?;
        self.records.chunks_exact(self.order.shape.width).nth(index)
    }

    pub(super) fn bounds(&self, bucket: usize) -> Bounds {
        let edge = |bucket| self.edge(bucket).map(<[u64]>::to_vec);
        Bounds { lower: edge(bucket), upper: edge(bucket + 1) }
    }

    /// Whether one family fills the bucket and reaches into the next.
    pub(super) fn within_family(&self, bucket: usize) -> bool {
        let edges = self.edge(bucket).zip(self.edge(bucket + 1));
        edges.is_some_and(|(lower, upper)| self.order.family().shared(lower, upper))
    }

    /// A quick test of whether `records` ascend or descend, as those from a run of one symbol do. With
    /// plain keys, it looks only for records that differ in nothing but a falling last word.
    fn are_monotone(&self, records: &[u64]) -> bool {
        if let Some(ties) = self.order.ties {
            return ties.are_monotone(records);
        }
        let width = self.order.shape.width;
        records.chunks_exact(width).is_sorted_by(|before, record| {
            let differences = (0..width - 1).fold(0, |all, at| all | before[at] ^ record[at]);
            differences == 0 && before[width - 1] > record[width - 1]
        })
    }

    /// Finishes the search for the records whose first word equals a splitter's, which the bitmap
    /// `ties` marks. `counts` comes with the number of splitters below each record's first word,
    /// and leaves with the number up to the record itself. The binary searches advance together, so
    /// that their loads overlap.
    #[inline(always)]
    fn search_ties(
        &self,
        records: &[u64],
        width: usize,
        key: &Prefix,
        ties: &[u64],
        counts: &mut [u32],
    ) {
        let mut ends = [0; BATCH];
        let mut tied = [0; BATCH];
        let mut open = 0;
        for (start, &word) in (0..).step_by(64).zip(ties) {
            for at in ones(word).map(|at| (start + at) % BATCH) {
                ends[at] = self.run_ends.get(counts[at] as usize).copied().unwrap_or(0);
                tied[open % BATCH] = at as u16;
                open += usize::from(counts[at] < ends[at]);
            }
        }
        if self.order.ties.is_some() {
            return self.search_ties_in_turn(records, width, key, &tied[..open], &ends, counts);
        }
        while open > 0 {
            for index in 0..std::mem::take(&mut open) {
                let at = tied[index] as usize % BATCH;
                let low = counts[at];
                let high = ends[at];
                let middle = (low + high) / 2;
                let splitter = &self.records[middle as usize * width..][..width];
                let before = self.order.less(key, &records[at * width..][..width], splitter);
                let (low, high) = select_unpredictable(before, (low, middle), (middle + 1, high));
                counts[at] = low;
                ends[at] = high;
                tied[open] = at as u16;
                open += usize::from(low < high);
            }
        }
    }

    /// Like `search_ties`, one record at a time, for an order with `Ties`, whose comparisons are
    /// costly. Equal keys then come from runs and periods in the text. There a record mostly goes
    /// to the same bucket as the last record with its key, so that bucket is tried first.
    #[inline(always)]
    fn search_ties_in_turn(
        &self,
        records: &[u64],
        width: usize,
        key: &Prefix,
        tied: &[u16],
        ends: &[u32],
        counts: &mut [u32],
    ) {
        let mut hints = [0u32; HINTS];
        for at in tied.iter().map(|&at| at as usize) {
            let mut low = counts[at];
            let mut high = ends[at];
            let hint = &mut hints[high as usize % HINTS];
            let mut tries = [hint.wrapping_sub(1), *hint].into_iter();
            while low < high {
                let middle =
                    tries.find(|middle| (low..high).contains(middle)).unwrap_or((low + high) / 2);
                let splitter = &self.records[middle as usize * width..][..width];
                if self.order.less(key, &records[at * width..][..width], splitter) {
                    high = middle;
                } else {
                    low = middle + 1;
                }
            }
            counts[at] = low;
            *hint = low;
        }
    }
}

impl Partition for Splitters<'_> {
    fn classify(&self, records: &[u64], buckets: &mut [u32]) {
        let len = buckets.len();
        if len > 2 && self.are_monotone(records) {
            // If the first record and the last have the same bucket, then so have all.
            let width = self.order.shape.width;
            self.classify(&records[..width], &mut buckets[..1]);
            self.classify(&records[records.len() - width..], &mut buckets[len - 1..]);
            if buckets[0] == buckets[len - 1] && buckets[0] != NOWHERE {
                let bucket = buckets[0];
                return buckets.fill(bucket);
            }
        }
        let key = self.order.key();
        let first_mask = self.first_mask;
        let skip = u32::from(self.has_lower);
        let count = self.buckets as u32;
        let mut keys = [0; BATCH];
        let mut counts = [0; BATCH];
        cpu::wide_for_width(
            self.order.shape.width,
            #[inline(always)]
            |width| {
                for (key, record) in keys.iter_mut().zip(records.chunks_exact(width)) {
                    *key = record[0] & first_mask;
                }
                let padded = len.next_multiple_of(INTERLEAVED);
                self.firsts.count_below(cpu::best(), &keys[..padded], &mut counts[..padded]);
                let mut ties = [0; BATCH / 64];
                let words = keys.as_chunks::<64>().0.iter().zip(counts.as_chunks_mut::<64>().0);
                for (ties, (keys, counts)) in ties.iter_mut().zip(words).take(len.div_ceil(64)) {
                    for at in 0..64 {
                        *ties |= u64::from((counts[at] % 2 == 1) | (keys[at] == 0)) << at;
                        counts[at] /= 2;
                    }
                }
                if !len.is_multiple_of(64) {
                    ties[len / 64] &= (1 << (len % 64)) - 1;
                }
                if ties != [0; BATCH / 64] {
                    self.search_ties(records, width, &key, &ties, &mut counts);
                }
                for (bucket, below) in buckets.iter_mut().zip(&counts) {
                    let number = below.wrapping_sub(skip);
                    *bucket = if number < count { number } else { NOWHERE };
                }
            },
        )
    }

    /// Counts the rows that are in the same family as the next bucket's lower bound.
    fn tally(&self, bucket: usize, records: &[u64]) -> u64 {
        let order = &self.order;
        if order.family_bits == 0 {
            return 0;
        }
        let Some(next) = self.edge(bucket + 1) else {
            return 0;
        };
        let family = order.family();
        let rows =
            |record: &[u64]| if order.shape.has_tail() { Shape::items(record) as u64 } else { 1 };
        cpu::for_width(
            next.len(),
            #[inline(always)]
            |width| {
                records
                    .chunks_exact(width)
                    .map(|record| u64::from(family.shared(record, next)) * rows(record))
                    .sum()
            },
        )
    }
}

/// The splitters that cut a wave among the ranks, and into buckets.
pub(super) struct WaveSplitters<'a> {
    pub ranks: Splitters<'a>,
    /// The splitters of this rank's buckets.
    pub buckets: Splitters<'a>,
    /// The splitters of all ranks' buckets, if workers have buffers for all those buckets.
    pub all_buckets: Option<Splitters<'a>>,
}

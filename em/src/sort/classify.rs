//! Finding the bucket of a record among splitters.

use std::hint::select_unpredictable;

use super::{Order, order::prefix_mask};
use crate::{
    cpu,
    spread::{NOWHERE, Partition},
};

/// Searches run side by side, so that none waits for its own loads.
const ABREAST: usize = 8;

/// A range of the order: from a record up to, but without, another. `None` is no bound.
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

    /// The least and the greatest first word that a record within can have.
    pub(super) fn first_words(&self, order: &Order) -> (u64, u64) {
        let key = prefix_mask(order.key_bits, 0);
        let least = self.lower.as_ref().map_or(0, |lower| lower[0] & key);
        (least, self.upper.as_ref().map_or(u64::MAX, |upper| upper[0] | !key))
    }
}

/// A range, cut into buckets at ascending splitters. A splitter opens its bucket.
pub(super) struct Splitters<'a> {
    order: Order<'a>,
    /// The lower bound if there is one, the splitters, and the upper bound if there is one.
    records: Vec<u64>,
    has_lower: bool,
    buckets: usize,
    /// The bits of a first word that compare as a number.
    plain: u64,
    /// Those bits of each record, padded with at least one maximum to a power of two.
    firsts: Vec<u64>,
    /// For each record, the end of the run of records with the same first word.
    run_ends: Vec<u32>,
}

impl<'a> Splitters<'a> {
    pub(super) fn new(order: Order<'a>, bounds: &Bounds, inner: &[u64]) -> Self {
        let width = order.shape.width;
        let parts = [bounds.lower.as_deref(), Some(inner), bounds.upper.as_deref()];
        let records: Vec<u64> = parts.into_iter().flatten().flatten().copied().collect();
        let plain = if order.ties.is_some() { prefix_mask(order.key_bits, 0) } else { u64::MAX };
        let mut firsts: Vec<_> = records.iter().step_by(width).map(|word| word & plain).collect();
        let run_end = |first: &u64| firsts.partition_point(|other| other <= first) as u32;
        let run_ends = firsts.iter().map(run_end).collect();
        firsts.resize((firsts.len() + 1).next_power_of_two(), u64::MAX);
        let (has_lower, buckets) = (bounds.lower.is_some(), inner.len() / width + 1);
        Self { order, records, has_lower, buckets, plain, firsts, run_ends }
    }

    pub(super) fn len(&self) -> usize {
        self.buckets
    }

    /// The record that opens a bucket, or closes the last one.
    pub(super) fn edge(&self, bucket: usize) -> Option<&[u64]> {
        let index = (bucket + usize::from(self.has_lower)).checked_sub(1)?;
        self.records.chunks_exact(self.order.shape.width).nth(index)
    }

    pub(super) fn bounds(&self, bucket: usize) -> Bounds {
        let edge = |bucket| self.edge(bucket).map(<[u64]>::to_vec);
        Bounds { lower: edge(bucket), upper: edge(bucket + 1) }
    }

    /// Whether one group fills the bucket and reaches into the next.
    pub(super) fn within_group(&self, bucket: usize) -> bool {
        let edges = self.edge(bucket).zip(self.edge(bucket + 1));
        edges.is_some_and(|(lower, upper)| self.order.same_group(lower, upper))
    }

    /// The number of splitters below each of some first words, with no branch that depends on them.
    #[inline(always)]
    fn search(&self, keys: [u64; ABREAST]) -> [usize; ABREAST] {
        let (mut below, mut step) = ([0; ABREAST], self.firsts.len() / 2);
        while step > 0 {
            for (below, key) in below.iter_mut().zip(keys) {
                // SAFETY: the steps sum to one less than the length.
                let first = unsafe { *self.firsts.get_unchecked(*below + step - 1) };
                *below = select_unpredictable(first < key, *below + step, *below);
            }
            step /= 2;
        }
        below
    }

    /// The number of splitters up to a record whose first word equals that of splitter `from`.
    #[inline(always)]
    fn settle(&self, record: &[u64], from: usize) -> usize {
        let (mut low, mut high) = (from, self.run_ends.get(from).map_or(from, |&end| end as usize));
        while low < high {
            let middle = (low + high) / 2;
            let splitter = &self.records[middle * record.len()..][..record.len()];
            let after = self.order.compare(record, splitter).is_ge();
            (low, high) = select_unpredictable(after, (middle + 1, high), (low, middle));
        }
        low
    }

    pub(super) fn classify(&self, records: &[u64], buckets: &mut [u32]) {
        cpu::for_width(
            self.order.shape.width,
            #[inline(always)]
            |width| {
                let (skip, count) = (usize::from(self.has_lower), self.buckets);
                for (records, buckets) in
                    records.chunks(ABREAST * width).zip(buckets.chunks_mut(ABREAST))
                {
                    let key = |index: usize| {
                        records.get(index * width).map_or(0, |word| word & self.plain)
                    };
                    let keys = std::array::from_fn(key);
                    let found = self.search(keys);
                    for (index, bucket) in buckets.iter_mut().enumerate() {
                        let mut below = found[index];
                        if self.firsts[below] == keys[index] {
                            below = self.settle(&records[index * width..][..width], below);
                        }
                        let number = below.wrapping_sub(skip);
                        *bucket = if number < count { number as u32 } else { NOWHERE };
                    }
                }
            },
        )
    }
}

/// The splitters between ranks, and those between this rank's buckets.
pub(super) struct Router<'a> {
    pub ranks: Splitters<'a>,
    pub buckets: Splitters<'a>,
}

impl Partition for Router<'_> {
    fn owners(&self, records: &[u64], owners: &mut [u32]) {
        self.ranks.classify(records, owners);
    }

    fn buckets(&self, records: &[u64], buckets: &mut [u32]) {
        self.buckets.classify(records, buckets);
    }

    /// The records in the group that opens the next bucket.
    fn tally(&self, bucket: usize, records: &[u64]) -> u64 {
        let order = &self.buckets.order;
        let Some(next) = self.buckets.edge(bucket + 1).filter(|_| order.group_bits > 0) else {
            return 0;
        };
        let mask = prefix_mask(order.group_bits, 0);
        let inside =
            |record: &&[u64]| (record[0] ^ next[0]) & mask == 0 && order.same_group(record, next);
        records.chunks_exact(next.len()).filter(inside).count() as u64
    }
}

//! A shortcut for the ties in long runs of one symbol, which are most of what a cover sorts.
//!
//! If two neighbouring positions have equal keys, they begin with the same symbol. So they compare as
//! the next two positions do. A **stretch** of such positions is therefore in order already, forwards
//! or backwards.

use std::{cmp::Ordering, ops::Range};

use sufflux_em::{cpu, sort::Prefix};

use crate::record::{field::Field, format::SuffixFormat};

/// Stretches are sorted as wholes only if they have this many records on average, and are no more than
/// `MOST_STRETCHES`.
const LEAST_MEAN_LEN: usize = 32;
const MOST_STRETCHES: usize = 1024;

pub struct RunStretches {
    period: u64,
    width: usize,
    key: Prefix,
    residue: Field,
    /// The first two ranks that a suffix carries.
    ranks: [Field; 2],
    /// What the last two words gain from one position to the next, if only the label and the residue
    /// change.
    step: u128,
}

/// The indices of a stretch's records.
struct Stretch {
    indices: Range<usize>,
    is_backwards: bool,
}

impl Stretch {
    /// The index of the record that is number `place` in order.
    fn at(&self, place: usize) -> usize {
        if self.is_backwards { self.indices.end - 1 - place } else { self.indices.start + place }
    }
}

/// A record's last two words, which hold its residue and its label.
#[inline(always)]
fn last_words(record: &[u64]) -> u128 {
    u128::from(record[record.len() - 2]) << 64 | u128::from(record[record.len() - 1])
}

impl RunStretches {
    pub fn new(period: usize, format: &SuffixFormat) -> Self {
        let ranks = [0, 1].map(|index| format.rank(index));
        let one_in = |field: Field| {
            let mut record = vec![0; format.width];
            field.put(&mut record, 1);
            last_words(&record)
        };
        Self {
            step: one_in(format.residue()) - one_in(format.label),
            period: period as u64,
            width: format.width,
            key: format.key,
            residue: format.residue(),
            ranks,
        }
    }

    /// Whether `records` are one stretch.
    pub fn is_one(&self, records: &[u64]) -> bool {
        self.first_len(records) * self.width == records.len()
    }

    /// The number of records in the stretch with which `records` begin.
    fn first_len(&self, records: &[u64]) -> usize {
        let Self { period, key, residue, ranks, step, .. } = *self;
        cpu::for_width(
            self.width,
            #[inline(always)]
            move |width| {
                if ranks[0].get(records) == 0 {
                    return 1;
                }
                let (mut before, rest) = records.split_at(width);
                let mut len = 1;
                for record in rest.chunks_exact(width) {
                    let differences =
                        (0..width - 2).fold(0, |all, at| all | before[at] ^ record[at]);
                    if differences != 0
                        || last_words(before).wrapping_add(step) != last_words(record)
                    {
                        // A label does not give the position in a reduced text. But a shared rank puts
                        // two positions within a period of each other, and then their residues tell.
                        let rank = ranks[0].get(record);
                        let is_near =
                            (rank == ranks[1].get(before)) | (rank == ranks[0].get(before));
                        let next = residue.get(before) + 1;
                        let is_next = residue.get(record) == if next == period { 0 } else { next };
                        if !(is_near && rank != 0 && is_next && key.shared(before, record)) {
                            break;
                        }
                    }
                    before = record;
                    len += 1;
                }
                len
            },
        )
    }

    /// Sorts `tied` as `Ties::sort` does, if it lists a few stretches that do not interleave. Returns
    /// whether it did.
    pub fn sort(
        &self,
        records: &[u64],
        tied: &mut [u64],
        index_bits: usize,
        compare: impl Fn(&[u64], &[u64]) -> Ordering,
    ) -> bool {
        let width = self.width;
        let index = |word: &u64| (word % (1 << index_bits)) as usize;
        let compare = |a: usize, b: usize| {
            compare(&records[a * width..][..width], &records[b * width..][..width])
        };
        let mut stretches = Vec::new();
        let mut rest = &*tied;
        while let Some(first) = rest.first().map(index) {
            if stretches.len() >= MOST_STRETCHES.min(tied.len() / LEAST_MEAN_LEN) {
                return false;
            }
            let end = records.len().min((first + rest.len()) * width);
            let listed = rest
                .iter()
                .map(index)
                .zip(first..first + self.first_len(&records[first * width..end]));
            let len = listed.take_while(|(listed, wanted)| listed == wanted).count();
            stretches.push(Stretch {
                indices: first..first + len,
                is_backwards: compare(first, first + len - 1).is_gt(),
            });
            rest = &rest[len..];
        }
        stretches.sort_unstable_by(|a, b| compare(a.at(0), b.at(0)));
        if stretches
            .windows(2)
            .any(|pair| compare(pair[0].at(pair[0].indices.len() - 1), pair[1].at(0)).is_gt())
        {
            return false;
        }
        let in_order = stretches
            .iter()
            .flat_map(|stretch| (0..stretch.indices.len()).map(|place| stretch.at(place)));
        tied.iter_mut().zip(in_order).for_each(|(word, index)| *word = index as u64);
        true
    }
}

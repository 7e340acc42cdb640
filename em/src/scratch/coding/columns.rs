//! Transposing an extent's records into one column for each word, and back.

use super::pack::{self, Column, Variation};
use crate::{
    Budget, Buffer, Result, cpu,
    record::{in_memory::Permuted, shape::Shape},
};

pub(super) struct Columns {
    shape: Shape,
    /// A column for each word of a record, and a spare column.
    words: Buffer,
    /// The number of records that were last given to `take`.
    count: usize,
    /// How each column of those records varies.
    variations: Vec<Variation>,
    /// How the last column varies once its countdown is replaced by deltas. It is `None` unless
    /// that leaves fewer varying bits.
    with_deltas: Option<Variation>,
}

/// The amount by which the bits under the mask `field` decrease from `before` to `word`.
#[inline(always)]
fn delta(field: u64, before: u64, word: u64) -> u64 {
    (before & field).wrapping_sub(word & field) & field
}

/// Replaces the bits under the mask `field` in each word by their delta. The first delta is 0.
pub(super) fn make_deltas<'a>(field: u64, words: impl Iterator<Item = &'a mut u64>) {
    let mut before = None;
    for word in words {
        let value = *word;
        *word = value & !field | delta(field, before.replace(value).unwrap_or(value), value);
    }
}

/// The reverse of `make_deltas`. `first` is the original value of the first word.
#[inline(always)]
pub(super) fn count_down<'a>(field: u64, first: u64, words: impl Iterator<Item = &'a mut u64>) {
    let mut value = first & field;
    for word in words {
        value = value.wrapping_sub(*word & field);
        *word = *word & !field | value & field;
    }
}

impl Columns {
    /// Reserves columns for extents with up to `words` words of records.
    pub(super) fn reserve(budget: &Budget, shape: Shape, words: usize) -> Result<Self> {
        let room = pack::room(words / shape.width);
        let words = budget.reserve("an extent's columns", (shape.width + 1) * room)?;
        let variations = vec![Variation::default(); shape.width];
        Ok(Self { shape, words, count: 0, variations, with_deltas: None })
    }

    /// Transposes `records` into the columns, and finds how each column varies.
    pub(super) fn take(&mut self, records: &[u64]) {
        let Shape { width, countdown: field, .. } = self.shape;
        let count = records.len() / width;
        let room = pack::room(count);
        let columns = &mut self.words[..width * room];
        let variations = &mut self.variations;
        let delta_bits = cpu::wide_for_width(
            width,
            #[inline(always)]
            |width| {
                separate(records.chunks_exact(width), width, room, columns);
                for (variation, column) in variations.iter_mut().zip(columns.chunks_exact(room)) {
                    *variation = Variation::of(&column[..count]);
                }
                let last = &columns[(width - 1) * room..][..count];
                let pairs = last.iter().zip(&last[1..]).take(if field == 0 { 0 } else { count });
                pairs.fold(0, |bits, (&before, &word)| bits | delta(field, before, word))
            },
        );
        let last = self.variations[width - 1];
        // Deltas may repeat, but they are packed as if none did.
        let with_deltas = Variation { bits: last.bits & !field | delta_bits, changes: count - 1 };
        let is_shorter = delta_bits.count_ones() < (last.bits & field).count_ones();
        self.with_deltas = is_shorter.then_some(with_deltas);
        self.count = count;
    }

    /// The number of leading bits that all records share, or `None` if the records are all equal.
    pub(super) fn common_bits(&self) -> Option<usize> {
        let (word, variation) =
            self.variations.iter().enumerate().find(|(_, word)| word.bits != 0)?;
        Some(64 * word + variation.bits.leading_zeros() as usize)
    }

    /// Refills the columns with the same records in sorted order. It subtracts the least countdown
    /// from every record's countdown, and returns that least value. `pack` cannot be used
    /// afterwards.
    pub(super) fn take_sorted(&mut self, sorted: &Permuted) -> u64 {
        let Shape { width, countdown: field, .. } = self.shape;
        let count = self.count;
        let room = pack::room(count);
        let columns = &mut self.words[..width * room];
        cpu::wide_for_width(
            width,
            #[inline(always)]
            move |width| {
                separate(sorted.records(width), width, room, columns);
                let last = &mut columns[(width - 1) * room..][..count];
                let base = last.iter().fold(field, |least, word| least.min(word & field));
                last.iter_mut().for_each(|word| *word -= base);
                base
            },
        )
    }

    pub(super) fn values(&self, word: usize) -> &[u64] {
        &self.words[word * pack::room(self.count)..][..self.count]
    }

    pub(super) fn has_deltas(&self) -> bool {
        self.with_deltas.is_some()
    }

    fn column(&self, word: usize) -> Column {
        let first = self.words[word * pack::room(self.count)];
        match self.with_deltas.filter(|_| word + 1 == self.shape.width) {
            Some(variation) => Column::new(first & !self.shape.countdown, self.count, variation),
            None => Column::new(first, self.count, self.variations[word]),
        }
    }

    /// The words that `pack` will write.
    pub(super) fn packed_words(&self) -> usize {
        (0..self.shape.width).map(|word| self.column(word).words()).sum()
    }

    /// Packs the columns into `out`, and leaves them overwritten.
    pub(super) fn pack(&mut self, mut out: &mut [u64]) {
        let Shape { width, countdown: field, .. } = self.shape;
        let room = pack::room(self.count);
        for word in 0..width {
            let column = self.column(word);
            let has_deltas = self.has_deltas() && word + 1 == width;
            let (values, spare) = self.words[word * room..].split_at_mut((width - word) * room);
            let (values, spare) = (&mut values[..room], &mut spare[..room]);
            cpu::vectorised(
                cpu::best(),
                #[inline(always)]
                || {
                    let (values, spare) = if has_deltas {
                        spare[0] = values[0] & !field;
                        for (to, (&before, &word)) in
                            spare[1..].iter_mut().zip(values.iter().zip(&values[1..]))
                        {
                            *to = word & !field | delta(field, before, word);
                        }
                        (spare, values)
                    } else {
                        (values, spare)
                    };
                    column.pack(values, spare, out);
                },
            );
            out = &mut out[column.words()..];
        }
    }

    /// The reverse of `take` and `pack`. If the extent has deltas, `first` is the last word of its
    /// first record.
    pub(super) fn unpack(&mut self, mut packed: &[u64], first: Option<u64>, records: &mut [u64]) {
        let Shape { width, countdown: field, .. } = self.shape;
        let count = records.len() / width;
        let room = pack::room(count);
        let (columns, spare) = self.words.split_at_mut(width * room);
        for values in columns.chunks_exact_mut(room) {
            packed = cpu::vectorised(
                cpu::best(),
                #[inline(always)]
                || {
                    let column = Column::open(packed, count);
                    column.unpack(packed, spare, values);
                    &packed[column.words()..]
                },
            );
        }
        cpu::wide_for_width(
            width,
            #[inline(always)]
            move |width| {
                if let Some(first) = first {
                    count_down(field, first, columns[(width - 1) * room..][..count].iter_mut());
                }
                interleave(columns, width, room, records);
            },
        );
    }
}

#[inline(always)]
fn separate<'a>(
    records: impl Iterator<Item = &'a [u64]>,
    width: usize,
    room: usize,
    columns: &mut [u64],
) {
    assert!(columns.len() == width * room);
    for (index, record) in (0..room).zip(records) {
        for (word, &value) in record[..width].iter().enumerate() {
            // SAFETY: there are no more records than a column has room for.
            unsafe { *columns.get_unchecked_mut(word * room + index) = value };
        }
    }
}

#[inline(always)]
fn interleave(columns: &[u64], width: usize, room: usize, records: &mut [u64]) {
    assert!(records.len() <= width * room && columns.len() == width * room);
    for (index, record) in records.chunks_exact_mut(width).enumerate() {
        for (word, to) in record.iter_mut().enumerate() {
            // SAFETY: there are no more records than a column has room for.
            *to = unsafe { *columns.get_unchecked(word * room + index) };
        }
    }
}

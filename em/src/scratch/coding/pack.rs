//! Packing a **column**, which is the same word of many records, down to the bits in which its
//! values differ.
//!
//! With no knowledge of a record's fields, this drops the prefix that a bucket's keys share, the
//! top bits of small numbers, and any padding. A value often repeats the value before it, as keys
//! do in repetitive text. Then a bitmap marks the new values, and only those are stored.
//!
//! | words | hold |
//! |---|---|
//! | 1 | the bits that do not vary; if there is a bitmap, the bits under the mask are set too |
//! | 1 | the mask of the bits that vary |
//! | a bit for each record | the bitmap, if there is one |
//! | the rest | the varying bits of each stored value, packed by `lanes` |
//!
//! Each step is a plain loop over a column, so that the compiler can vectorise it.

use super::lanes::{self, LANES};
use crate::{
    gather::{Run, runs},
    ones,
};

/// The words before the bitmap: the fixed bits and the mask.
const HEADER: usize = 2;
/// A bitmap is worth its time only if it saves this many bits for each record, which is more than
/// its own size.
const BITMAP_LEAST_SAVING_PER_RECORD: usize = 4;
/// A bitmap must also save this many bits in all, since the bitmap and the values are both padded.
const BITMAP_LEAST_SAVING: usize = 512;
/// The runs of ones in a mask that one pass over a column handles. Most masks have no more.
const RUNS_AT_ONCE: usize = 3;

/// How the values of a column differ.
#[derive(Clone, Copy, Default)]
pub(super) struct Variation {
    /// The bits in which some two values differ.
    pub bits: u64,
    /// The number of values that differ from the value before.
    pub changes: usize,
}

impl Variation {
    #[inline(always)]
    pub(super) fn of(values: &[u64]) -> Self {
        let mut variation = Self::default();
        for (before, value) in values.iter().zip(&values[1..]) {
            variation.bits |= before ^ value;
            variation.changes += usize::from(before != value);
        }
        variation
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Column {
    /// The bits that vary, and the value of the other bits.
    mask: u64,
    fixed: u64,
    /// The number of records, and the number of values that are stored for them.
    count: usize,
    stored: usize,
    /// Whether there is a bitmap.
    sparse: bool,
}

/// The words of buffer that a column of `count` values needs while it is packed or unpacked.
pub(super) fn room(count: usize) -> usize {
    count.next_multiple_of(LANES)
}

impl Column {
    pub(super) fn new(first: u64, count: usize, variation: Variation) -> Self {
        let Variation { bits: mask, changes } = variation;
        let saving = (count - changes - 1) * mask.count_ones() as usize;
        let sparse = saving > BITMAP_LEAST_SAVING_PER_RECORD * count + BITMAP_LEAST_SAVING;
        Self {
            mask,
            fixed: first & !mask,
            count,
            stored: if sparse { changes + 1 } else { count },
            sparse,
        }
    }

    /// Reads the header of the column at the start of `packed`, which has `count` records.
    #[inline(always)]
    pub(super) fn open(packed: &[u64], count: usize) -> Self {
        let mask = packed[1];
        let sparse = packed[0] & packed[1] != 0;
        let bitmap = || packed[HEADER..][..count.div_ceil(64)].iter();
        let stored =
            if sparse { bitmap().map(|word| word.count_ones() as usize).sum() } else { count };
        Self { mask, fixed: packed[0] & !mask, count, stored, sparse }
    }

    fn bits(self) -> usize {
        self.mask.count_ones() as usize
    }

    /// The words of the header and the bitmap.
    fn lead(self) -> usize {
        HEADER + if self.sparse { self.count.div_ceil(64) } else { 0 }
    }

    pub(super) fn words(self) -> usize {
        self.lead() + lanes::words(self.stored, self.bits())
    }

    /// Packs `values` into `out`. `values` and `spare` are each `room(count)` words long, and both
    /// are overwritten.
    #[inline(always)]
    pub(super) fn pack(self, values: &mut [u64], spare: &mut [u64], out: &mut [u64]) {
        let (lead, data) = out[..self.words()].split_at_mut(self.lead());
        lead[0] = if self.sparse { self.fixed | self.mask } else { self.fixed };
        lead[1] = self.mask;
        if self.sparse {
            drop_repeats(&mut values[..self.count], &mut lead[HEADER..]);
        }
        let len = room(self.stored);
        values[self.stored..len].fill(0);
        let numbers = &mut spare[..len];
        self.move_runs(&values[..len], numbers, 0, |value, run| {
            (value & run.ones) >> run.zeros_below
        });
        lanes::pack(numbers, self.bits(), data);
    }

    /// The reverse of `pack`.
    #[inline(always)]
    pub(super) fn unpack(self, packed: &[u64], spare: &mut [u64], values: &mut [u64]) {
        let (lead, data) = packed[..self.words()].split_at(self.lead());
        let len = room(self.stored);
        let (numbers, stored) = if self.sparse { (values, spare) } else { (spare, values) };
        lanes::unpack(data, self.bits(), &mut numbers[..len]);
        self.move_runs(&numbers[..len], &mut stored[..len], self.fixed, |number, run| {
            number << run.zeros_below & run.ones
        });
        if self.sparse {
            repeat(&stored[..self.stored], &lead[HEADER..], &mut numbers[..self.count]);
        }
    }

    /// Sets each word of `to` to the OR of `base` and `step(value, run)` over all runs of ones in
    /// the mask, where `value` is the matching word of `from`.
    #[inline(always)]
    fn move_runs(self, from: &[u64], to: &mut [u64], base: u64, step: impl Fn(u64, Run) -> u64) {
        let mut runs = runs(self.mask).peekable();
        let mut is_first = true;
        while is_first || runs.peek().is_some() {
            let some: [Run; RUNS_AT_ONCE] =
                std::array::from_fn(|_| runs.next().unwrap_or_default());
            let moved = |value| some.iter().fold(base, |sum, &run| sum | step(value, run));
            let kept = if is_first { 0 } else { u64::MAX };
            for (to, &value) in to.iter_mut().zip(from) {
                *to = *to & kept | moved(value);
            }
            is_first = false;
        }
    }
}

/// Marks in `bitmap` the values that differ from the value before, and moves them to the front.
#[inline(always)]
fn drop_repeats(values: &mut [u64], bitmap: &mut [u64]) {
    for (start, word) in (0..).step_by(64).zip(bitmap.iter_mut()) {
        let later = &values[start + 1..values.len().min(start + 64)];
        let changes = later.iter().zip(&values[start..]).enumerate();
        *word = changes
            .fold(0, |bits, (at, (value, before))| bits | u64::from(value != before) << at)
            << 1;
        *word |= u64::from(start == 0 || values[start] != values[start - 1]);
    }
    let mut kept = 0;
    for (start, &word) in (0..).step_by(64).zip(bitmap.iter()) {
        for at in ones(word) {
            values[kept] = values[start + at];
            kept += 1;
        }
    }
}

/// The reverse of `drop_repeats`.
#[inline(always)]
fn repeat(stored: &[u64], bitmap: &[u64], values: &mut [u64]) {
    assert!(bitmap[0] & 1 == 1, "the first value is new");
    let mut taken = 0;
    for (values, mut word) in values.chunks_mut(64).zip(bitmap.iter().copied()) {
        for value in values {
            taken += word as usize & 1;
            word >>= 1;
            // SAFETY: there is a stored value for each bit of the bitmap, and the first is set.
            *value = unsafe { *stored.get_unchecked(taken - 1) };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cpu;

    #[test]
    fn every_instruction_set_packs_alike_and_unpacks() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut sparse = 0;
        for case in 0..2000 {
            let [a, b, fixed] = [(); 3].map(|()| rng.u64(..));
            let mask = [0, a & b, a | b, u64::MAX >> (a % 64), u64::MAX][case % 5];
            let mut values = vec![fixed];
            for at in 1..rng.usize(1..400) {
                let repeats = case % 2 == 0 && rng.u8(..4) > 0;
                values.push(if repeats { values[at - 1] } else { fixed ^ rng.u64(..) & mask });
            }
            let count = values.len();
            let column = Column::new(fixed, count, Variation::of(&values));
            sparse += usize::from(column.sparse);
            let round_trip = |set| {
                let [mut padded, mut spare, mut back] =
                    [(); 3].map(|()| vec![set as u64; room(count)]);
                padded[..count].copy_from_slice(&values);
                let mut packed = vec![set as u64; column.words()];
                cpu::vectorised(
                    set,
                    #[inline(always)]
                    || {
                        column.pack(&mut padded, &mut spare, &mut packed);
                        Column::open(&packed, count).unpack(&packed, &mut spare, &mut back);
                    },
                );
                assert_eq!(back[..count], values);
                packed
            };
            let plain = round_trip(cpu::InstructionSet::Plain);
            cpu::available().for_each(|set| assert_eq!(round_trip(set), plain));
        }
        assert!(sparse > 500);
    }
}

//! Turning the sorted suffixes of a reduced text into the ranks of the samples of the level above.

use std::hint::select_unpredictable;

use sufflux_em::sort::Sorted;

/// A suffix begins with its sample's name. The sample's rank is that name, plus the suffix's place among
/// the suffixes that begin with the name, counted from 1.
#[derive(Clone, Copy)]
pub struct RankCounter {
    name_bits: usize,
    /// The name and the place of the last suffix.
    pub name: u64,
    place: u64,
}

impl RankCounter {
    /// The counter before the first row of the bucket `sorted`.
    pub fn before(sorted: &Sorted, name_bits: usize) -> Self {
        let counter = Self { name_bits, name: 0, place: sorted.rows.start - sorted.family_row };
        Self { name: sorted.record(0).map_or(0, |record| counter.name_of(record)), ..counter }
    }

    #[inline(always)]
    pub fn name_of(&self, record: &[u64]) -> u64 {
        record[0] >> (64 - self.name_bits)
    }

    /// The rank for the next suffix, which begins with `name`.
    #[inline(always)]
    pub fn next(&mut self, name: u64) -> u64 {
        self.place = select_unpredictable(name == self.name, self.place, 0) + 1;
        self.name = name;
        name + self.place
    }
}

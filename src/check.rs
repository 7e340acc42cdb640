//! The proof that an array A is the suffix array of a text T, from the rows as they stream by,
//! each with its preceding symbol B[i] = T[A[i] − 1]. It is so exactly when:
//!
//! 1. the pairs (A[i] − 1, B[i]) for A[i] > 0, with (n − 1, T[n − 1]), are the pairs (j, T[j]); and
//! 2. listing the first of each pair by symbol, and within a symbol by row, with n − 1 before all
//!    rows, gives A again.
//!
//! The first is an equality of multisets, and makes A a permutation. Two permutations are equal
//! when they have the same pairs of neighbours, so the second is one as well. A sum of randomly
//! keyed hashes decides each, and sums combine across buckets and ranks.
//! `docs/architecture.md` has the chance that a wrong array passes.

use std::{collections::BTreeMap, fmt, ops::Range, sync::Mutex};

use serde::{Deserialize, Serialize};
use sufflux_em::{
    Result,
    comm::Comm,
    cpu::{self, InstructionSet},
    lock,
    router::BATCH,
};

use crate::text::Survey;

/// No position.
const NONE: u64 = u64::MAX;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct HashKey([u64; 4]);

impl HashKey {
    /// Drawn from the operating system's entropy, so that no text can be made to fool it.
    pub fn random() -> Self {
        use std::hash::{BuildHasher, RandomState};
        let state = RandomState::new();
        Self([0, 1, 2, 3].map(|word| state.hash_one(word) | 1))
    }

    /// Made of what vector units have: products of 64 bits, and shifts.
    #[inline(always)]
    fn hash(&self, a: u64, b: u64) -> u64 {
        let sum = a.wrapping_mul(self.0[0]).wrapping_add(b.wrapping_mul(self.0[1])) ^ self.0[2];
        let mixed = (sum ^ sum >> 32).wrapping_mul(self.0[3]);
        mixed ^ mixed >> 29
    }

    /// The sum over the pairs of a position and its symbol, from position `start` on.
    pub fn of_symbols<S: Copy + Into<u64>>(
        self,
        level: InstructionSet,
        start: u64,
        symbols: &[S],
    ) -> u64 {
        cpu::vectorised(
            level,
            #[inline(always)]
            move || {
                let mut sum = 0u64;
                for (index, &symbol) in symbols.iter().enumerate() {
                    sum = sum.wrapping_add(self.hash(start + index as u64, symbol.into()));
                }
                sum
            },
        )
    }

    /// The sum over the pairs of `firsts` and `seconds`, but for those that begin with `NONE`.
    fn of_pairs(self, level: InstructionSet, firsts: &[u64], seconds: &[u64]) -> u64 {
        cpu::vectorised(
            level,
            #[inline(always)]
            move || {
                let mut sum = 0u64;
                for (&a, &b) in firsts.iter().zip(seconds) {
                    sum = sum.wrapping_add(if a == NONE { 0 } else { self.hash(a, b) });
                }
                sum
            },
        )
    }
}

/// That an array has passed. Only the check makes one, and nothing is published without it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Passed {
    primary_row: Option<u64>,
}

impl Passed {
    /// For state of version 1, which says so by having an entry for checked outputs.
    pub fn in_an_earlier_run() -> Self {
        Self { primary_row: None }
    }

    /// The row with A = 0.
    pub fn primary_row(self) -> Option<u64> {
        self.primary_row
    }
}

impl fmt::Display for Passed {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("passed")
    }
}

/// What the check needs to know of some consecutive rows.
#[derive(Clone, Serialize, Deserialize)]
pub struct PartialProof {
    rows: Range<u64>,
    /// The sum over the pairs of condition 1.
    symbols: u64,
    /// The sum over neighbours in the lists of condition 2, less that over neighbours in A.
    neighbours: u64,
    /// The first and the last entry of A here, and of each symbol's list.
    array: [u64; 2],
    #[serde(with = "crate::text::compact")]
    lists: Vec<[u64; 2]>,
    /// The row with A = 0.
    primary: u64,
}

impl PartialProof {
    /// No rows yet, from `row` on.
    pub fn new(survey: &Survey, row: u64) -> Self {
        let lists = vec![[NONE; 2]; survey.alphabet.symbols().len()];
        Self { rows: row..row, symbols: 0, neighbours: 0, array: [NONE; 2], lists, primary: NONE }
    }

    /// Adds up to `BATCH` rows: pairs of a position below n and the code of the symbol before it.
    pub fn add(&mut self, survey: &Survey, pairs: &[u64]) {
        let (key, alphabet, pairs) = (survey.key, survey.alphabet.symbols(), pairs.as_chunks().0);
        // For each row: its entry, the position before, that one's symbol, and its list's last.
        let (mut entries, mut befores) = ([0; BATCH + 1], [NONE; BATCH]);
        let (mut symbols, mut lasts, len) = ([0; BATCH], [NONE; BATCH], pairs.len());
        let lists = &mut self.lists[..alphabet.len()];
        for (index, &[position, code]) in pairs.iter().enumerate().take(BATCH) {
            entries[index + 1] = position;
            if position == 0 {
                self.primary = self.rows.end + index as u64;
            // A code beyond the alphabet adds nothing, and so fails condition 1.
            } else if let Some(list) = lists.get_mut(code as usize) {
                (befores[index], symbols[index]) = (position - 1, alphabet[code as usize].into());
                lasts[index] = std::mem::replace(&mut list[1], position - 1);
                if lasts[index] == NONE {
                    list[0] = position - 1;
                }
            }
        }
        entries[0] = self.array[1];
        self.array = [
            if self.array[0] == NONE && len > 0 { entries[1] } else { self.array[0] },
            entries[len],
        ];
        let sum =
            |firsts: &[u64], seconds: &[u64]| key.of_pairs(cpu::best(), &firsts[..len], seconds);
        self.symbols = self.symbols.wrapping_add(sum(&befores, &symbols));
        self.neighbours = self
            .neighbours
            .wrapping_add(sum(&lasts, &befores))
            .wrapping_sub(sum(&entries, &entries[1..]));
        self.rows.end += len as u64;
    }

    /// Adds the rows that follow. A gap leaves the count of rows wrong, which fails the check.
    pub fn append(&mut self, key: &HashKey, next: &Self) {
        let mut neighbours = self.neighbours.wrapping_add(next.neighbours);
        for (list, &more) in
            self.lists.iter_mut().zip(&next.lists).filter(|(_, more)| more[0] != NONE)
        {
            neighbours = neighbours.wrapping_add(extend(key, list, more));
        }
        if next.array[0] != NONE {
            neighbours = neighbours.wrapping_sub(extend(key, &mut self.array, next.array));
        }
        (self.neighbours, self.symbols) = (neighbours, self.symbols.wrapping_add(next.symbols));
        self.primary = self.primary.min(next.primary);
        if next.rows.start == self.rows.end {
            self.rows.end = next.rows.end;
        }
    }

    /// For all rows. An error says which condition fails.
    pub fn verdict(&self, survey: &Survey) -> std::result::Result<Passed, &'static str> {
        let primary_row = Some(self.primary).filter(|&row| row != NONE);
        self.fault(survey).map_or(Ok(Passed { primary_row }), Err)
    }

    fn fault(&self, survey: &Survey) -> Option<&'static str> {
        let (key, Some(last)) = (&survey.key, survey.n.checked_sub(1)) else { return None };
        let symbols = self.symbols.wrapping_add(key.hash(last, survey.last.into()));
        if self.rows != (0..survey.n) || symbols != survey.fingerprint {
            return Some("it does not hold each position of this text once");
        }
        let (mut whole, mut neighbours) = ([NONE; 2], self.neighbours);
        for (&symbol, &list) in survey.alphabet.symbols().iter().zip(&self.lists) {
            let parts = [if symbol == survey.last { [last; 2] } else { [NONE; 2] }, list];
            for part in parts.into_iter().filter(|part| part[0] != NONE) {
                neighbours = neighbours.wrapping_add(extend(key, &mut whole, part));
            }
        }
        (neighbours != 0 || whole != self.array).then_some("its suffixes are out of order")
    }
}

/// Joins two lists that are known by their ends, and returns the hash of the new neighbours.
#[inline(always)]
fn extend(key: &HashKey, list: &mut [u64; 2], more: [u64; 2]) -> u64 {
    let last = std::mem::replace(&mut list[1], more[1]);
    if last == NONE {
        list[0] = more[0];
        return 0;
    }
    key.hash(last, more[0])
}

/// PartialProofs that workers finish in any order. Neighbours merge at once, so few are held.
#[derive(Default)]
pub struct PartialProofs(Mutex<BTreeMap<u64, PartialProof>>);

impl PartialProofs {
    pub fn insert(&self, key: &HashKey, mut stretch: PartialProof) {
        let mut held = lock(&self.0);
        if let Some(next) = held.remove(&stretch.rows.end) {
            stretch.append(key, &next);
        }
        match held.range_mut(..stretch.rows.start).next_back() {
            Some((_, before)) if before.rows.end == stretch.rows.start => {
                before.append(key, &stretch)
            }
            _ => drop(held.insert(stretch.rows.start, stretch)),
        }
    }

    /// Empties all ranks' stretches, in rank order, into `total` on rank 0. Collective.
    pub fn collect(&self, comm: &Comm, key: &HashKey, total: &mut PartialProof) -> Result<()> {
        let join = |mut first: PartialProof, next: PartialProof| {
            first.append(key, &next);
            first
        };
        let mine = std::mem::take(&mut *lock(&self.0)).into_values().reduce(join);
        let all = comm.reduce(mine, |first, next| first.into_iter().chain(next).reduce(join))?;
        all.flatten().iter().for_each(|all| total.append(key, all));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_level_gives_the_same_sums() {
        let (key, symbols) = (HashKey::random(), [3u8, 1, 4, 1, 5, 9, 2, 6].repeat(50));
        let (positions, wide): (Vec<u64>, Vec<u64>) =
            (1 << 40..).zip(symbols.iter().map(|&s| u64::from(s))).unzip();
        let plain = key.of_symbols(InstructionSet::Plain, 1 << 40, &symbols);
        for level in cpu::available() {
            assert_eq!(key.of_symbols(level, 1 << 40, &symbols), plain);
            assert_eq!(key.of_pairs(level, &positions, &wide), plain);
        }
    }
}

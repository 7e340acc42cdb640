//! What the proof keeps of some consecutive rows, and the verdict once it has all rows.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};
use sufflux_em::cpu;

use super::{
    inputs::{Row, TextDigest},
    key::{HashKey, NONE},
    passed::Passed,
};

/// The first and the last entry of a list. Joining two lists needs nothing else.
#[derive(Clone, Copy, PartialEq, Eq, Pod, Zeroable, Serialize, Deserialize)]
#[serde(from = "[u64; 2]", into = "[u64; 2]")]
#[repr(C)]
struct ListEnds {
    first: u64,
    last: u64,
}

/// `ListEnds` in less memory, since each symbol of the alphabet has a list. All zeros is an empty
/// list.
#[derive(Clone, Copy, Default, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
struct PackedEnds(PackedPosition, PackedPosition);

/// A position plus one, in 48 bits: the low 32, and then the high 16.
#[derive(Clone, Copy, Default, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C, packed(2))]
struct PackedPosition(u32, u16);

impl PackedPosition {
    #[inline(always)]
    fn of(position: u64) -> Self {
        let number = position.wrapping_add(1);
        Self(number as u32, (number >> u32::BITS) as u16)
    }

    #[inline(always)]
    fn position(self) -> u64 {
        (u64::from(self.1) << u32::BITS | u64::from(self.0)).wrapping_sub(1)
    }
}

impl PackedEnds {
    fn of(ends: ListEnds) -> Self {
        Self(PackedPosition::of(ends.first), PackedPosition::of(ends.last))
    }

    fn unpacked(self) -> ListEnds {
        ListEnds { first: self.0.position(), last: self.1.position() }
    }
}

impl From<[u64; 2]> for ListEnds {
    fn from([first, last]: [u64; 2]) -> Self {
        Self { first, last }
    }
}

impl From<ListEnds> for [u64; 2] {
    fn from(ends: ListEnds) -> Self {
        [ends.first, ends.last]
    }
}

impl ListEnds {
    const EMPTY: Self = Self { first: NONE, last: NONE };

    /// Appends the list `more`. Returns the hash of the two entries that become neighbours, or 0 if
    /// either list is empty.
    #[inline(always)]
    fn append(&mut self, key: &HashKey, more: Self) -> u64 {
        if more.first == NONE {
            return 0;
        }
        let last = std::mem::replace(&mut self.last, more.last);
        if last == NONE {
            self.first = more.first;
            return 0;
        }
        key.hash(last, more.first)
    }
}

/// The pairs of this many rows are noted first, and then mixed with vector instructions.
const ROWS_AT_ONCE: usize = 64;

/// The proof's sums over some consecutive rows.
#[derive(Clone, Serialize, Deserialize)]
pub struct PartialProof {
    pub(super) rows: Range<u64>,
    /// The sum of the hashes of the pairs in condition 1.
    symbols: u64,
    /// The sum of the hashes of neighbours in the lists of condition 2, minus the sum for
    /// neighbours in A.
    neighbours: u64,
    /// The first and the last entry of A within these rows.
    array: ListEnds,
    /// The ends of each symbol's list.
    #[serde(default, rename = "packed_lists", with = "crate::text::compact")]
    lists: Vec<PackedEnds>,
    /// The lists as state of version 1 stores them. `migrate` moves them to `lists`.
    #[serde(default, rename = "lists", skip_serializing)]
    #[serde(deserialize_with = "crate::text::compact::deserialize")]
    wide_lists: Vec<ListEnds>,
    /// The row that holds position 0, or `NONE`.
    primary: u64,
}

impl PartialProof {
    /// An empty proof, whose first row will be `row`.
    pub fn new(text: &TextDigest, row: u64) -> Self {
        Self::with_lists(vec![PackedEnds::default(); text.symbols.len()], row)
    }

    /// As `new`, in the memory of this proof.
    pub(super) fn emptied(mut self, row: u64) -> Self {
        self.lists.fill(PackedEnds::default());
        Self::with_lists(self.lists, row)
    }

    fn with_lists(lists: Vec<PackedEnds>, row: u64) -> Self {
        Self {
            rows: row..row,
            symbols: 0,
            neighbours: 0,
            array: ListEnds::EMPTY,
            lists,
            wide_lists: Vec::new(),
            primary: NONE,
        }
    }

    /// The bytes of heap that a proof takes, for an alphabet of `symbols` symbols.
    pub fn heap_bytes(symbols: usize) -> usize {
        symbols * size_of::<PackedEnds>()
    }

    /// Converts the lists of state of version 1. Call it on every proof that is read from the
    /// journal.
    pub fn migrate(&mut self) {
        self.lists.extend(std::mem::take(&mut self.wide_lists).into_iter().map(PackedEnds::of));
    }

    /// Adds the next `rows`. Their positions must be below n.
    pub fn add(&mut self, text: &TextDigest, rows: &[Row]) {
        let key = text.key;
        let mut pairs = [[0; _]; _];
        for rows in rows.chunks(ROWS_AT_ONCE) {
            cpu::tuned(
                #[inline(always)]
                || self.list(text, rows, &mut pairs),
            );
            let [with_symbols, in_lists, in_array] = cpu::vectorised(
                cpu::best(),
                #[inline(always)]
                || {
                    let mut sums = [0u64; 3];
                    for row in 0..rows.len().min(ROWS_AT_ONCE) {
                        for (sum, pairs) in sums.iter_mut().zip(&pairs) {
                            *sum = sum.wrapping_add(key.mix(pairs[row]));
                        }
                    }
                    sums
                },
            );
            let ends = ListEnds { first: rows[0].position, last: rows[rows.len() - 1].position };
            let in_array = in_array.wrapping_add(self.array.append(&key, ends));
            self.symbols = self.symbols.wrapping_add(with_symbols);
            self.neighbours = self.neighbours.wrapping_add(in_lists).wrapping_sub(in_array);
            self.rows.end += rows.len() as u64;
        }
    }

    /// Appends `rows` to the lists of their symbols, and notes each row's pairs: with its symbol, with
    /// its neighbour in that symbol's list, and with its neighbour in A.
    #[inline(always)]
    fn list(&mut self, text: &TextDigest, rows: &[Row], pairs: &mut [[u64; ROWS_AT_ONCE]; 3]) {
        let key = text.key;
        let alphabet = text.symbols;
        let lists = &mut self.lists[..alphabet.len()];
        let [with_symbols, in_lists, in_array] = pairs;
        let mut entry_before = 0;
        for (index, &Row { position, preceding }) in rows.iter().enumerate().take(ROWS_AT_ONCE) {
            let (as_first, as_second) = (key.first(position), key.second(position));
            in_array[index] =
                as_second.wrapping_add(std::mem::replace(&mut entry_before, as_first));
            // A code beyond the alphabet adds nothing, and so fails condition 1.
            let list = lists.get_mut(preceding as usize).filter(|_| position > 0);
            let Some(PackedEnds(first, last)) = list else {
                if position == 0 {
                    self.primary = self.rows.end + index as u64;
                }
                (with_symbols[index], in_lists[index]) = (key.no_pair(), key.no_pair());
                continue;
            };
            // The products for `position - 1` follow from those for `position`.
            let symbol = key.second(alphabet[preceding as usize].into());
            with_symbols[index] = as_first.wrapping_sub(key.first(1)).wrapping_add(symbol);
            in_lists[index] =
                match std::mem::replace(last, PackedPosition::of(position - 1)).position() {
                    NONE => {
                        *first = PackedPosition::of(position - 1);
                        key.no_pair()
                    }
                    last => key.first(last).wrapping_add(as_second).wrapping_sub(key.second(1)),
                };
        }
        in_array[0] = key.no_pair();
    }

    /// Appends `next`, the proof of the rows that follow. If there is a gap between them, the count
    /// of rows stays too low, and the check fails.
    pub(super) fn append(&mut self, key: &HashKey, next: &Self) {
        let mut neighbours = self.neighbours.wrapping_add(next.neighbours);
        for (packed, more) in self.lists.iter_mut().zip(&next.lists) {
            let mut list = packed.unpacked();
            neighbours = neighbours.wrapping_add(list.append(key, more.unpacked()));
            *packed = PackedEnds::of(list);
        }
        self.neighbours = neighbours.wrapping_sub(self.array.append(key, next.array));
        self.symbols = self.symbols.wrapping_add(next.symbols);
        self.primary = self.primary.min(next.primary);
        if next.rows.start == self.rows.end {
            self.rows.end = next.rows.end;
        }
    }

    /// Judges a proof that covers all rows. An error says which condition fails.
    pub fn verdict(&self, text: &TextDigest) -> Result<Passed, &'static str> {
        if text.n > 0 && !self.holds_each_position(text) {
            return Err("it does not hold each position of this text once");
        }
        if text.n > 0 && !self.is_in_order(text) {
            return Err("its suffixes are out of order");
        }
        Ok(Passed { primary_row: Some(self.primary).filter(|&row| row != NONE) })
    }

    /// Condition 1.
    fn holds_each_position(&self, text: &TextDigest) -> bool {
        let symbols = self.symbols.wrapping_add(text.key.hash(text.n - 1, text.last.into()));
        self.rows == (0..text.n) && symbols == text.fingerprint
    }

    /// Condition 2.
    fn is_in_order(&self, text: &TextDigest) -> bool {
        let last_position = ListEnds { first: text.n - 1, last: text.n - 1 };
        let mut whole = ListEnds::EMPTY;
        let mut neighbours = self.neighbours;
        for (&symbol, list) in text.symbols.iter().zip(&self.lists) {
            if symbol == text.last {
                neighbours = neighbours.wrapping_add(whole.append(&text.key, last_position));
            }
            neighbours = neighbours.wrapping_add(whole.append(&text.key, list.unpacked()));
        }
        neighbours == 0 && whole == self.array
    }
}

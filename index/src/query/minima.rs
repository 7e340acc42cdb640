//! The least position in ranges of rows. With these minima, the first occurrences of a frequent
//! pattern take time in proportion to their number, once the pattern's rows have been read.
//!
//! The ranges are the nodes of a tree over the array. A table of fixed size caches the nodes that
//! queries have met, and a node that is not cached is computed from its children.

use std::{ops::Range, sync::Mutex};

use sufflux_em::{Result, lock};

use crate::search::SuffixArray;

pub const LEAF_ROWS: u64 = 1 << 9;
/// All rows of a node of level 1 are read at once, so this sets the size of a read.
const CHILDREN: u64 = 1 << 6;
/// Enough levels for the longest text.
const LEVELS: usize = 7;
/// Each level has a direct-mapped cache with this many slots.
const SLOTS_OF_A_LEVEL: usize = 1 << 12;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Node {
    level: usize,
    number: u64,
}

impl Node {
    fn rows_at(level: usize) -> u64 {
        LEAF_ROWS * CHILDREN.pow(level as u32)
    }

    pub fn rows(self) -> Range<u64> {
        let rows = Self::rows_at(self.level);
        self.number * rows..(self.number + 1) * rows
    }

    /// `None` for a leaf.
    pub fn children(self) -> Option<impl Iterator<Item = Self>> {
        let level = self.level.checked_sub(1)?;
        Some((0..CHILDREN).map(move |child| Self { level, number: self.number * CHILDREN + child }))
    }

    /// The fewest nodes that cover a range of rows exactly. Both ends of the range must be
    /// multiples of `LEAF_ROWS`.
    pub fn spanning(Range { mut start, end }: Range<u64>) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let fits = |rows: u64| start.is_multiple_of(rows) && start + rows <= end;
            let level = (0..LEVELS).take_while(|&level| fits(Self::rows_at(level))).last()?;
            let node = Self { level, number: start / Self::rows_at(level) };
            start = node.rows().end;
            Some(node)
        })
    }

    fn slot(self) -> usize {
        self.level * SLOTS_OF_A_LEVEL + self.number as usize % SLOTS_OF_A_LEVEL
    }
}

#[derive(Clone, Copy)]
struct Slot {
    number: u64,
    least: u64,
}

/// The cache of minima. It is allocated on first use, and then takes half a MiB.
#[derive(Default)]
pub struct Minima(Mutex<Vec<Slot>>);

impl Minima {
    /// The least position in a node's rows. It fails as soon as `check` does.
    pub fn of(
        &self,
        node: Node,
        array: &SuffixArray,
        check: &dyn Fn() -> Result<()>,
    ) -> Result<u64> {
        let known = lock(&self.0).get(node.slot()).copied();
        if let Some(slot) = known.filter(|slot| slot.number == node.number) {
            return Ok(slot.least);
        }
        let mut least = u64::MAX;
        match node.children().filter(|_| node.level > 1) {
            Some(children) => {
                for child in children {
                    least = least.min(self.of(child, array, check)?);
                }
            }
            None => {
                check()?;
                let rows = node.rows();
                let mut positions = vec![0; (rows.end - rows.start) as usize];
                array.positions(rows.start, &mut positions)?;
                for (number, leaf) in
                    (rows.start / LEAF_ROWS..).zip(positions.chunks(LEAF_ROWS as usize))
                {
                    let of_leaf = leaf.iter().copied().fold(u64::MAX, u64::min);
                    self.remember(Node { level: 0, number }, of_leaf);
                    least = least.min(of_leaf);
                }
            }
        }
        self.remember(node, least);
        Ok(least)
    }

    fn remember(&self, node: Node, least: u64) {
        let mut slots = lock(&self.0);
        slots.resize(LEVELS * SLOTS_OF_A_LEVEL, Slot { number: u64::MAX, least: 0 });
        slots[node.slot()] = Slot { number: node.number, least };
    }
}

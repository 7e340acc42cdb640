//! The layout of a record.
//!
//! A record may have a **tail**, which is a list of **items** of a few bits each.
//! The low byte of the record's last word counts them. The tails of a batch lie apart from its
//! records, back to back and in the same order:
//!
//! ```text
//! records   │ … … 2 │ … … 1 │ … … 3 │
//! tails     │ a a b c c c │
//! ```

use serde::{Deserialize, Serialize};

use crate::bits;

/// The layout of a record, as far as storing it needs to know.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Shape {
    /// The words in a record.
    pub width: usize,
    /// A mask of adjacent bits in the last word whose value tends to decrease from one record to
    /// the next, such as a complemented position. These bits are stored as differences, or
    /// **deltas**, where that is shorter.
    pub countdown: u64,
    /// Whether all but the last `NUMBER_WORDS` words are a **string**, which is padded with zeros
    /// and tends to begin as the string of the record before does.
    #[serde(default)]
    pub has_string: bool,
    /// The bits of an item, or 0 if records have no tails.
    #[serde(default)]
    pub item_bits: usize,
    /// The most items in a tail. It is at most `MOST_ITEMS`.
    #[serde(default)]
    pub most_items: usize,
}

impl Shape {
    /// The bits at the end of a record that count the items of its tail.
    pub const COUNT_BITS: usize = 8;
    pub const MOST_ITEMS: usize = (1 << Self::COUNT_BITS) - 1;
    /// The words of a record after its string.
    pub const NUMBER_WORDS: usize = 2;

    /// A shape with no countdown, no string and no tail.
    pub const fn plain(width: usize) -> Self {
        Self { width, countdown: 0, has_string: false, item_bits: 0, most_items: 0 }
    }

    #[inline(always)]
    pub(crate) fn has_tail(&self) -> bool {
        self.item_bits > 0
    }

    /// Whether records have tails whose items are whole bytes.
    pub(crate) fn has_byte_items(&self) -> bool {
        self.has_tail() && self.item_bits.is_multiple_of(8)
    }

    /// The number of items in the tail of `record`, whose shape must have a tail.
    #[inline(always)]
    pub fn items(record: &[u64]) -> usize {
        record[record.len() - 1] as usize & Self::MOST_ITEMS
    }

    /// The number of items in the tails of `records`.
    #[inline]
    pub(crate) fn items_in(&self, records: &[u64]) -> usize {
        if self.has_tail() { records.chunks_exact(self.width).map(Self::items).sum() } else { 0 }
    }

    /// The words of a buffer for tails with `items` items.
    #[inline(always)]
    pub fn tail_words(&self, items: usize) -> usize {
        if self.has_tail() { bits::words_for(items, self.item_bits) + bits::SLACK } else { 0 }
    }

    /// The words of a buffer that holds any one record, with its tail.
    pub(crate) fn longest(&self) -> usize {
        self.width + self.tail_words(self.most_items)
    }

    /// The most items that a record can have, if the record must fit a buffer of `words` words.
    pub(crate) fn most_items_in(&self, words: usize) -> usize {
        let bits = 64 * words.saturating_sub(self.width + bits::SLACK);
        bits.checked_div(self.item_bits).unwrap_or(0).min(self.most_items)
    }
}

/// The size of some records with their tails.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Amount {
    pub records: u64,
    pub items: u64,
}

impl Amount {
    pub(crate) fn of(shape: &Shape, records: &[u64]) -> Self {
        Self {
            records: (records.len() / shape.width) as u64,
            items: shape.items_in(records) as u64,
        }
    }

    /// The rows that the records take in a sort: one for each item, or for each record if records
    /// have no tails.
    pub(crate) fn rows(self, shape: &Shape) -> u64 {
        if shape.has_tail() { self.items } else { self.records }
    }
}

impl std::ops::AddAssign for Amount {
    fn add_assign(&mut self, more: Self) {
        self.records += more.records;
        self.items += more.items;
    }
}

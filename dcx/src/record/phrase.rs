//! The record of a **phrase**: consecutive positions that have the same sample.
//!
//! A position's **depth** is its distance to that sample. The phrase's depths run from `far` down to
//! `near`. The record's tail has the symbols from the one before the phrase, which only the top
//! level needs, to the end of the sample's **root**. The root is as much of the sample's suffix as
//! the phrase's keys reach:
//!
//! ```text
//!           first       last   sample
//!             ▼           ▼     ▼
//! tail    │ b │ r a c a d a b r │ a x │
//!             │◄────── far ────►│◄───►│ root
//!                         │◄───►│ near
//! ```

use bytemuck::{Pod, Zeroable};
use sufflux_em::{Record, scratch::Shape};

use crate::sample::narrow::Narrow;

/// A phrase on its way to the block of its sample's rank.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct PhraseRecord {
    /// The address of the sample's rank.
    pub address: u64,
    pub form: Form,
    /// The symbols at the phrase's start that the tail leaves out. They lie in a run, so they equal
    /// the first symbol that is not left out.
    pub skipped: u16,
    /// 1 unless this is the one phrase that begins with the sample's first position. A phrase is
    /// cut where the labels of its positions stop counting up.
    pub is_extra: u16,
    /// The complemented label of the first position, above the number of symbols in the tail.
    pub label_and_len: u64,
}

impl Record for PhraseRecord {}

impl PhraseRecord {
    /// The shape of the records, if a symbol has `symbol_bits` bits and a key at most `key_symbols`.
    pub fn shape(symbol_bits: usize, key_symbols: usize) -> Shape {
        let countdown = u64::MAX << Shape::COUNT_BITS;
        Shape {
            countdown,
            item_bits: symbol_bits,
            most_items: 2 * key_symbols + 1,
            ..Shape::plain(Self::WIDTH)
        }
    }

    #[inline(always)]
    pub fn label_and_len(label: u64, len: usize) -> u64 {
        !label << Shape::COUNT_BITS | len as u64
    }

    #[inline(always)]
    pub fn first_label(&self) -> u64 {
        !self.label_and_len >> Shape::COUNT_BITS
    }

    /// The number of symbols in the tail.
    #[inline(always)]
    pub fn tail_len(&self) -> usize {
        Shape::items(&[self.label_and_len])
    }
}

/// What ends a root before its time, in a narrow text. The root's last symbol is the cause.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cut {
    EndOfText = 1,
    /// A rare symbol that is less than all common symbols.
    Below = 2,
    /// Any other rare symbol.
    Above = 3,
}

/// What a phrase's keys depend on besides its symbols, and the symbol before it if that is rare.
///
/// ```text
/// ┌───┬───────────────────────┬───────────┬───────────┬────────┬─────────┬──────────┐
/// │ 0 │ rare code plus one: 6 │ drawn: 1  │ in run: 1 │ cut: 2 │ root: 8 │ near: 10 │
/// └───┴───────────────────────┴───────────┴───────────┴────────┴─────────┴──────────┘
/// ```
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(transparent)]
pub struct Form(u32);

/// The bits of a depth. A run is followed for fewer symbols than these bits can count.
pub const DEPTH_BITS: u32 = 10;
const ROOT_BITS: u32 = 8;
const CUT_SHIFT: u32 = DEPTH_BITS + ROOT_BITS;
const CUT: u32 = 3 << CUT_SHIFT;
const IN_RUN: u32 = 4 << CUT_SHIFT;
const IS_DRAWN: u32 = 2 * IN_RUN;
const RARE_SHIFT: u32 = IS_DRAWN.ilog2() + 1;
const NEAR: u32 = (1 << DEPTH_BITS) - 1;

impl Form {
    /// `is_in_run` says that the sample lies within a run that is too long to be skipped.
    #[inline(always)]
    pub fn new(near: usize, root: usize, cut: Option<Cut>, is_in_run: bool) -> Self {
        let cut = cut.map_or(0, |cut| cut as u32);
        Self(
            (u32::from(is_in_run) * IN_RUN) | cut << CUT_SHIFT | (root << DEPTH_BITS | near) as u32,
        )
    }

    #[inline(always)]
    pub fn after_rare(self, code: u8) -> Self {
        Self(self.0 | (u32::from(code) + 1) << RARE_SHIFT)
    }

    #[inline(always)]
    pub fn drawn(self) -> Self {
        Self(self.0 | IS_DRAWN)
    }

    /// Whether splitters may be drawn from the phrase's suffixes. Each of those begins a group.
    #[inline(always)]
    pub fn is_drawn(self) -> bool {
        self.0 & IS_DRAWN != 0
    }

    #[inline(always)]
    pub fn near(self) -> usize {
        (self.0 & NEAR) as usize
    }

    /// The symbols of the root.
    #[inline(always)]
    pub fn root(self) -> usize {
        (self.0 >> DEPTH_BITS) as usize % (1 << ROOT_BITS)
    }

    #[inline(always)]
    pub fn cut(self) -> Option<Cut> {
        [None, Some(Cut::EndOfText), Some(Cut::Below), Some(Cut::Above)]
            [((self.0 & CUT) >> CUT_SHIFT) as usize]
    }

    #[inline(always)]
    pub fn is_in_run(self) -> bool {
        self.0 & IN_RUN != 0
    }

    /// Whether the root is neither cut nor in a run.
    #[inline(always)]
    pub fn is_plain(self) -> bool {
        self.0 & (CUT | IN_RUN) == 0
    }

    /// The code of the symbol before a suffix of the phrase, if the `narrow` copy has `code` there.
    /// `is_first` says whether the suffix is the phrase's first.
    #[inline(always)]
    pub fn preceding(self, narrow: Narrow, is_first: bool, code: u64) -> u64 {
        let common = u32::from_le_bytes(narrow.common) >> (8 * code as u32) & 0xFF;
        let rare = self.0 >> RARE_SHIFT;
        u64::from(if is_first & (rare != 0) { rare - 1 } else { common })
    }

    /// Whether two phrases with these forms have equal keys wherever their symbols are equal.
    #[inline(always)]
    pub fn is_alike(self, other: Self) -> bool {
        (self.0 ^ other.0) & (IS_DRAWN - 1) & !NEAR == 0
    }
}

/// A phrase in memory, beside the symbols of its block.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Phrase {
    /// The label that a position at depth 0 would have.
    pub label: u64,
    /// Two phrases of a block have the same class if their keys have been equal so far.
    pub class: u32,
    pub form: Form,
    /// The bit at which the sample lies in the symbols.
    pub sample_at: u32,
    /// The sample's rank, less the block's first rank.
    pub rank: u32,
}

impl Record for Phrase {}

//! A set of windows, which gives each different window a number.
//!
//! The set stores the symbols of every span that brought a new window. A window is found by its hash, and then
//! compared. The windows that follow it need no hash while their symbols go on as the stored span's do.

use sufflux_em::{Budget, Buffer, Result, cpu};

use super::{
    hashes::{self, LANES},
    sizes::SearchSizes,
};
use crate::text::{GOLDEN_FACTOR, shared_bytes};

/// In place of a number: the set does not have the window.
pub(super) const ABSENT: u32 = u32::MAX;

/// The table has this many slots for each window, so that probes are short.
const SLOTS_FOR_A_WINDOW: usize = 2;
/// The set has room for this many symbols for each window. Spans overlap, and most have about three.
const SYMBOLS_FOR_A_WINDOW: usize = 4;
/// The least room, in longest spans: one to store, and one to compare with it.
const LEAST_SPANS: usize = 2;
/// The most windows. The offsets of their symbols must fit 32 bits.
const MOST_WINDOWS: usize = 1 << 28;

pub(super) struct WindowSet {
    sizes: SearchSizes,
    /// The symbols of the stored spans, with a spare symbol after each span.
    symbols: Buffer,
    /// For each of those symbols that begins a window, the window's number. [`ABSENT`] follows a span's last window.
    numbers: Buffer,
    /// Open addressing. An empty slot is zero.
    ///
    /// ```text
    /// ┌───────────────────────┬───────────────────────────────────┐
    /// │ the window's hash: 32 │ the offset of its symbols + 1: 32 │
    /// └───────────────────────┴───────────────────────────────────┘
    /// ```
    table: Buffer,
    /// The hashes of one span's windows.
    hashes: Buffer,
    /// The slots of `table` that are in use.
    slots: usize,
    /// The symbols that are stored, and the windows that they hold.
    stored: usize,
    len: usize,
    /// The offset of a window that equals the first window of the last span. Copies often follow each other.
    last_first: Option<usize>,
}

impl WindowSet {
    /// The bytes that a set takes for each window that it has room for.
    pub(super) fn bytes_for_a_window(sizes: &SearchSizes) -> usize {
        SLOTS_FOR_A_WINDOW * size_of::<u64>()
            + SYMBOLS_FOR_A_WINDOW * (sizes.symbol_bytes + size_of::<u32>())
    }

    /// The least capacity. A span has at most four times as many symbols as the longest span has windows.
    pub(super) fn least_capacity(sizes: &SearchSizes) -> usize {
        LEAST_SPANS * sizes.most_windows() + 1
    }

    /// The words that a set takes whatever its capacity: the hashes and the numbers of one span.
    pub(super) fn fixed_words(sizes: &SearchSizes) -> usize {
        sizes.most_windows() + sizes.window / 2 + LANES
    }

    pub(super) fn open(budget: &Budget, sizes: SearchSizes, capacity: usize) -> Result<Self> {
        let capacity = capacity.min(MOST_WINDOWS);
        let symbols = SYMBOLS_FOR_A_WINDOW * capacity;
        let reserve =
            |bytes: usize| budget.reserve("a set of windows", bytes.div_ceil(size_of::<u64>()));
        Ok(Self {
            sizes,
            symbols: reserve(symbols * sizes.symbol_bytes)?,
            numbers: reserve((symbols + sizes.most_windows() + 1) * size_of::<u32>())?,
            table: reserve(SLOTS_FOR_A_WINDOW * capacity * size_of::<u64>())?,
            hashes: reserve((sizes.most_windows() + sizes.window + LANES) * size_of::<u32>())?,
            slots: 0,
            stored: 0,
            len: 0,
            last_first: None,
        })
    }

    /// Empties the set, for spans that have at most `windows` windows in all.
    pub(super) fn clear(&mut self, windows: usize) {
        self.slots = windows.saturating_mul(SLOTS_FOR_A_WINDOW).min(self.table.len());
        self.table[..self.slots].fill(0);
        (self.stored, self.len, self.last_first) = (0, 0, None);
    }

    /// The number of different windows. Each has a number below it.
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Whether the span with these `symbols` can be added, even if all its windows are new.
    pub(super) fn has_room(&self, symbols: &[u8]) -> bool {
        let windows = self.len + self.sizes.windows_in(symbols);
        SLOTS_FOR_A_WINDOW * windows <= self.table.len()
            && self.stored + self.sizes.symbols_in(symbols.len())
                < SYMBOLS_FOR_A_WINDOW * self.table.len() / SLOTS_FOR_A_WINDOW
    }

    /// Adds the windows of a span, and returns their numbers. New windows get the next numbers in order.
    pub(super) fn add(&mut self, symbols: &[u8]) -> &[u32] {
        let (start, earlier_len) = (self.stored, self.len);
        self.symbols.cast_mut()[start * self.sizes.symbol_bytes..][..symbols.len()]
            .copy_from_slice(symbols);
        let windows = self.number::<true>(symbols);
        self.numbers.cast_mut()[start + windows] = ABSENT;
        if self.len > earlier_len {
            self.stored += self.sizes.symbols_in(symbols.len()) + 1;
        }
        &self.numbers.cast()[start..][..windows]
    }

    /// The numbers of a span's windows.
    pub(super) fn find(&mut self, symbols: &[u8]) -> &[u32] {
        let windows = self.number::<false>(symbols);
        &self.numbers.cast()[self.stored..][..windows]
    }

    /// Writes the numbers of a span's windows after those of the stored spans, and returns how many there are.
    fn number<const ADDS: bool>(&mut self, span: &[u8]) -> usize {
        cpu::tuned(
            #[inline(always)]
            || self.number_tuned::<ADDS>(span),
        )
    }

    #[inline(always)]
    fn number_tuned<const ADDS: bool>(&mut self, span: &[u8]) -> usize {
        let Self { sizes, stored: start, slots, .. } = *self;
        let symbol_bytes = sizes.symbol_bytes;
        let (windows, window_bytes) = (sizes.windows_in(span), sizes.bytes_of(1));
        let symbols: &[u8] = self.symbols.cast();
        let numbers: &mut [u32] = self.numbers.cast_mut();
        let hashes: &mut [u32] = self.hashes.cast_mut();
        let table = &mut self.table[..slots];

        // Copies the numbers from the stored window at `offset` on, for as long as the windows from `at` on are equal
        // to those. Returns how many it has copied.
        let follow = |numbers: &mut [u32], offset: usize, at: usize| {
            let shared = shared_bytes::at_start(
                &symbols[offset * symbol_bytes..],
                &span[at * symbol_bytes..],
            );
            let Some(beyond) = shared.checked_sub(window_bytes) else { return 0 };
            let mut copied = 0;
            while copied <= sizes.symbols_in(beyond) && numbers[offset + copied] != ABSENT {
                numbers[start + at + copied] = numbers[offset + copied];
                copied += 1;
            }
            copied
        };
        let mut at = self.last_first.map_or(0, |offset| follow(numbers, offset, 0));
        if at == windows {
            return windows;
        }

        hashes::hash_grams(
            &span[at * symbol_bytes..],
            symbol_bytes,
            sizes.window,
            0,
            &mut hashes[at..],
        );
        while at < windows {
            let hash = u64::from(hashes[at]);
            let mut slot = (((hash.wrapping_mul(GOLDEN_FACTOR) >> u32::BITS) * slots as u64)
                >> u32::BITS) as usize;
            let (offset, count) = loop {
                let entry = table[slot];
                if entry == 0 {
                    numbers[start + at] = if ADDS { self.len as u32 } else { ABSENT };
                    if ADDS {
                        table[slot] = hash << u32::BITS | (start + at + 1) as u64;
                        self.len += 1;
                    }
                    break (ADDS.then_some(start + at), 1);
                }
                if entry >> u32::BITS == hash {
                    let offset = entry as u32 as usize - 1;
                    match follow(numbers, offset, at) {
                        0 => {}
                        count => break (Some(offset), count),
                    }
                }
                slot = if slot + 1 == slots { 0 } else { slot + 1 };
            };
            if at == 0 {
                self.last_first = offset;
            }
            at += count;
        }
        windows
    }
}

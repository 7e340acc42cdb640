//! A set of windows, which gives each different window a number.
//!
//! The set stores the symbols of every span that brought a new window. A window is found by its hash, and then
//! compared. The windows that follow it need no hash while their symbols go on as the stored span's do.

use sufflux_em::{Budget, Buffer, Result, cpu};

use super::{
    hashes::{self, LANES},
    sizes::SearchSizes,
    spans::Span,
};
use crate::text::shared_bytes;

/// In place of a number: the set does not have the window.
pub(super) const ABSENT: u32 = u32::MAX;

/// The table has at least this many slots for each window, and `USUAL_SLOTS` while it has room. So probes are short.
const SLOTS_FOR_A_WINDOW: usize = 2;
const USUAL_SLOTS: usize = 4;
/// The set has room for this many symbols for each window. Spans overlap, and most have about three.
const SYMBOLS_FOR_A_WINDOW: usize = 4;
/// The set has room for the symbols of this many windows more: of a span to store, and of one to compare with it.
const SPARE_WINDOWS: usize = 2;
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
    most_symbols: usize,
    /// The slots of `table` that are in use.
    slots: usize,
    /// The windows of the first span, while they are the only windows and are not yet in the table. Often all spans of
    /// a key are the same, and no window needs a hash.
    unhashed: usize,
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

    /// The least capacity: a longest span, and the few different windows of any key at the last level.
    pub(super) fn least_capacity(sizes: &SearchSizes) -> usize {
        sizes.most_windows + LANES
    }

    /// The words that a set takes whatever its capacity: the spare windows, and the hashes and the numbers of one span.
    pub(super) fn fixed_words(sizes: &SearchSizes) -> usize {
        let spare = SPARE_WINDOWS * sizes.window * (sizes.symbol_bytes + size_of::<u32>());
        spare / size_of::<u64>() + sizes.most_windows + sizes.window / 2 + LANES
    }

    pub(super) fn open(budget: &Budget, sizes: SearchSizes, capacity: usize) -> Result<Self> {
        let capacity = capacity.min(MOST_WINDOWS);
        let symbols = SYMBOLS_FOR_A_WINDOW * capacity + SPARE_WINDOWS * sizes.window;
        let reserve =
            |bytes: usize| budget.reserve("a set of windows", bytes.div_ceil(size_of::<u64>()));
        Ok(Self {
            sizes,
            symbols: reserve(symbols * sizes.symbol_bytes)?,
            numbers: reserve((symbols + sizes.most_windows + 1) * size_of::<u32>())?,
            table: reserve(SLOTS_FOR_A_WINDOW * capacity * size_of::<u64>())?,
            hashes: reserve((sizes.most_windows + sizes.window + LANES) * size_of::<u32>())?,
            most_symbols: symbols,
            slots: 0,
            unhashed: 0,
            stored: 0,
            len: 0,
            last_first: None,
        })
    }

    /// Empties the set, for spans that have at most `windows` windows in all.
    pub(super) fn clear(&mut self, windows: usize) {
        self.slots = windows.saturating_mul(USUAL_SLOTS).min(self.table.len());
        (self.stored, self.len, self.unhashed, self.last_first) = (0, 0, 0, None);
    }

    /// The number of different windows. Each has a number below it.
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Whether the span with these `symbols` can be added, even if all its windows are new.
    pub(super) fn has_room(&self, symbols: &[u8]) -> bool {
        let windows = self.len + self.sizes.windows_in(symbols);
        SLOTS_FOR_A_WINDOW * windows <= self.table.len()
            && self.stored + self.sizes.symbols_in(symbols.len()) < self.most_symbols
    }

    /// Adds the windows of a span, and returns their numbers and the set's new [length](Self::len).
    pub(super) fn add(&mut self, &Span { symbols, may_repeat, .. }: &Span) -> (&[u32], usize) {
        let (start, earlier_len) = (self.stored, self.len);
        self.symbols.cast_mut()[start * self.sizes.symbol_bytes..][..symbols.len()]
            .copy_from_slice(symbols);
        let windows = self.sizes.windows_in(symbols);
        if self.len == 0 && !may_repeat {
            self.numbers.cast_mut()[..windows]
                .iter_mut()
                .zip(0u32..)
                .for_each(|(to, number)| *to = number);
            (self.len, self.unhashed, self.last_first) = (windows, windows, Some(0));
        } else {
            self.number::<true>(symbols);
        }
        self.numbers.cast_mut()[start + windows] = ABSENT;
        if self.len > earlier_len {
            self.stored += self.sizes.symbols_in(symbols.len()) + 1;
        }
        (&self.numbers.cast()[start..][..windows], self.len)
    }

    /// The numbers of a span's windows. The set must not be empty.
    pub(super) fn find(&mut self, symbols: &[u8]) -> &[u32] {
        self.number::<false>(symbols);
        &self.numbers.cast()[self.stored..][..self.sizes.windows_in(symbols)]
    }

    /// Writes the numbers of a span's windows after those of the stored spans.
    #[inline]
    fn number<const ADDS: bool>(&mut self, span: &[u8]) {
        let at = self.last_first.map_or(0, |offset| self.follow(offset, span, 0));
        if at < self.sizes.windows_in(span) {
            cpu::tuned(
                #[inline(always)]
                || self.look_up::<ADDS>(span, at),
            );
        }
    }

    /// Copies the numbers from the stored window at `offset` on, for as long as the windows of `span` from `at` on
    /// are equal to those. Returns how many it has copied.
    #[inline]
    fn follow(&mut self, offset: usize, span: &[u8], at: usize) -> usize {
        let Self { sizes, stored: start, .. } = *self;
        let symbols = &self.symbols.cast()[offset * sizes.symbol_bytes..];
        let shared = shared_bytes::at_start(symbols, &span[at * sizes.symbol_bytes..]);
        let Some(beyond) = shared.checked_sub(sizes.bytes_of(1)) else { return 0 };
        let numbers: &mut [u32] = self.numbers.cast_mut();
        let (to, most) = (start + at, sizes.symbols_in(beyond) + 1);
        // A span that repeats itself copies numbers that it has just copied, one period at a time.
        let period = to - offset;
        let first = &numbers[offset..][..most.min(period)];
        let count = first.iter().position(|&number| number == ABSENT).unwrap_or(most);
        let mut copied = 0;
        while copied < count {
            let len = (count - copied).min(period + copied);
            numbers.copy_within(offset..offset + len, to + copied);
            copied += len;
        }
        count
    }

    #[inline(always)]
    fn first_slot(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.slots as u64) >> u32::BITS) as usize
    }

    #[inline(always)]
    fn next_slot(&self, slot: usize) -> usize {
        if slot + 1 == self.slots { 0 } else { slot + 1 }
    }

    /// Makes the table, before its first use.
    #[inline(always)]
    fn fill_table(&mut self) {
        let Self { sizes, .. } = *self;
        self.table[..self.slots].fill(0);
        let windows = std::mem::take(&mut self.unhashed);
        if windows > 0 {
            let symbols = &self.symbols.cast()[..sizes.bytes_of(windows)];
            hashes::hash_grams(
                symbols,
                sizes.symbol_bytes,
                sizes.window,
                0,
                self.hashes.cast_mut(),
            );
        }
        for (offset, &hash) in self.hashes.cast::<u32>()[..windows].iter().enumerate() {
            let mut slot = self.first_slot(hash);
            while self.table[slot] != 0 {
                slot = self.next_slot(slot);
            }
            self.table[slot] = entry(hash, offset);
        }
    }

    /// Like `number`, for the windows from `at` on.
    #[inline(always)]
    fn look_up<const ADDS: bool>(&mut self, span: &[u8], mut at: usize) {
        let Self { sizes, stored: start, .. } = *self;
        if self.unhashed == self.len {
            self.fill_table();
        }
        let rest = &span[at * sizes.symbol_bytes..];
        hashes::hash_grams(
            rest,
            sizes.symbol_bytes,
            sizes.window,
            0,
            &mut self.hashes.cast_mut()[at..],
        );
        let windows = sizes.windows_in(span);
        while at < windows {
            let hash: u32 = self.hashes.cast()[at];
            let mut slot = self.first_slot(hash);
            let (offset, count) = loop {
                let found = self.table[slot];
                if found == 0 {
                    self.numbers.cast_mut()[start + at] =
                        if ADDS { self.len as u32 } else { ABSENT };
                    if ADDS {
                        self.table[slot] = entry(hash, start + at);
                        self.len += 1;
                    }
                    break (ADDS.then_some(start + at), 1);
                }
                if found >> u32::BITS == u64::from(hash) {
                    let offset = found as u32 as usize - 1;
                    match self.follow(offset, span, at) {
                        0 => {}
                        count => break (Some(offset), count),
                    }
                }
                slot = self.next_slot(slot);
            };
            if at == 0 {
                self.last_first = offset;
            }
            at += count;
        }
    }
}

#[inline(always)]
fn entry(hash: u32, offset: usize) -> u64 {
    u64::from(hash) << u32::BITS | (offset + 1) as u64
}

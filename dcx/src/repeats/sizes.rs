//! The lengths of k-grams and spans, and the memory and scratch that follow from them.

use serde::{Deserialize, Serialize};
use sufflux_em::{
    Error, ErrorKind, Result,
    sizes::{MIB, rounded_up},
};

use super::{Rule, judge::Judge, pieces::LoadedPieces, spans::Cutter};
use crate::Tuning;

/// Grams of this many bytes are seldom equal by chance, even in DNA.
const TELLING_GRAM_BYTES: usize = 16;
/// A longer gram rules out little more, and takes longer to hash.
const LONGEST_GRAM_BYTES: usize = 64;
/// In a run or a period, a span may have this many windows, if a worker has `WORDS_FOR_A_WINDOW` for each.
const USUAL_MOST_WINDOWS: usize = 1024;
const WORDS_FOR_A_WINDOW: usize = 512;
/// A span may also have as many windows as a window has grams. Where memory is short, it has that many divided by up
/// to this. Spans then overlap more.
const MOST_SHORTENING: usize = 4;
/// The longest window. The offsets within a span must fit their fields in a record.
const LONGEST_WINDOW: u64 = 1 << 26;

/// The cutter, the loaded pieces and the judge together get a worker's share divided by this. Routers, readers and
/// splitters take the rest.
const OWN_DIVISOR: usize = 3;

/// The bytes of scratch for a span's key and position, as measured on source code.
const KEY_BYTES: f64 = 10.0;
/// The bytes of scratch for a span's record and padding, besides its symbols.
const HEADER_BYTES: f64 = 15.0;
/// The bytes of scratch for one range of marks.
const MARK_BYTES: f64 = 4.0;

/// Without a limit, waves are planned so that scratch holds this many times the bytes of the texts.
const PLANNED_TEXTS: u64 = 4;
/// The bitmaps that scratch may hold at once: the candidates, and the marks before and after a wave.
const BITMAPS: u64 = 3;
/// A wave needs at least the bytes of the texts divided by this. With less, there would be very many waves.
const WAVE_DIVISOR: u64 = 2;
/// Scratch for the last blocks of spools and scatters, however little they hold.
const SLACK: u64 = MIB / 4;

/// The sizes that all ranks of a search agree on.
#[derive(Clone, Copy)]
pub struct SearchSizes {
    /// The symbols in a window.
    pub window: usize,
    pub symbol_bytes: usize,
    /// The k-grams in a window, before any span is cut again.
    first_grams: usize,
    /// The most windows in a span.
    pub(super) most_windows: usize,
    /// What `most_windows` is unless windows are long.
    pub(super) usual_most_windows: usize,
}

/// The amount of some spans.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Volume {
    pub spans: u64,
    pub windows: u64,
}

impl std::ops::Add for Volume {
    type Output = Self;

    fn add(self, more: Self) -> Self {
        Self { spans: self.spans + more.spans, windows: self.windows + more.windows }
    }
}

impl std::iter::Sum for Volume {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::default(), |sum, more| sum + more)
    }
}

impl SearchSizes {
    /// The sizes for workers that have at least `share` words. It fails if that is too little for `window`.
    pub fn new(window: u64, symbol_bytes: usize, rule: Rule, share: usize) -> Result<Self> {
        if window > LONGEST_WINDOW {
            let message = format!("--min-length is at most {LONGEST_WINDOW}");
            return Err(Error::new(ErrorKind::Usage, message));
        }
        let usual = (share / WORDS_FOR_A_WINDOW).clamp(1, USUAL_MOST_WINDOWS);
        let mut choices =
            (1..=MOST_SHORTENING).map(|by| Self::with(window as usize, symbol_bytes, usual, by));
        choices.find(|sizes| sizes.least_share(rule) <= share).ok_or_else(|| {
            let bytes = Self::least_share_for(window, symbol_bytes, rule) * size_of::<u64>();
            let message = format!(
                "--min-length {window} needs {} of buffers; raise --memory",
                rounded_up(bytes as u64)
            );
            Error::new(ErrorKind::Memory, message)
        })
    }

    pub(super) fn with(
        window: usize,
        symbol_bytes: usize,
        usual_most_windows: usize,
        shortening: usize,
    ) -> Self {
        let telling = (TELLING_GRAM_BYTES / symbol_bytes).min(window / 2);
        let gram = (window / 3).max(telling).clamp(1, LONGEST_GRAM_BYTES / symbol_bytes);
        let first_grams = window - gram + 1;
        let most_windows = usual_most_windows.max(first_grams.div_ceil(shortening));
        Self { window, symbol_bytes, first_grams, most_windows, usual_most_windows }
    }

    /// The most workers among which `words` can be shared, for a search with this `window`. It is at least 1.
    pub fn most_workers(window: u64, symbol_bytes: usize, rule: Rule, words: usize) -> usize {
        (words / Self::least_share_for(window, symbol_bytes, rule)).max(1)
    }

    /// The words for each worker that are sure to do for a search with this `window`.
    fn least_share_for(window: u64, symbol_bytes: usize, rule: Rule) -> usize {
        let window = window.min(LONGEST_WINDOW) as usize;
        Self::with(window, symbol_bytes, USUAL_MOST_WINDOWS, MOST_SHORTENING).least_share(rule)
    }

    /// The fewest words that a worker can search with.
    pub(super) fn least_share(&self, rule: Rule) -> usize {
        let for_cutting = Cutter::words(self) + self.longest_span_words();
        OWN_DIVISOR
            * (for_cutting + LoadedPieces::least_words(self) + Judge::least_words(self, rule))
    }

    /// The words that the loaded pieces and the judge each get of a worker's `share`, beyond their least.
    pub(super) fn spare_words(&self, rule: Rule, share: usize) -> usize {
        share.saturating_sub(self.least_share(rule)) / OWN_DIVISOR / 2
    }

    /// The k-grams in a window. `level` counts how often the spans have been cut again. Each level halves the k-grams,
    /// since spans then take only twice the room.
    #[inline]
    pub(super) fn grams(&self, level: u32) -> usize {
        (self.first_grams >> level).max(1)
    }

    /// The bytes of the symbols of consecutive `windows`.
    #[inline]
    pub(super) fn bytes_of(&self, windows: usize) -> usize {
        (windows + self.window - 1) * self.symbol_bytes
    }

    /// The number of windows in some `symbols`.
    #[inline]
    pub(super) fn windows_in(&self, symbols: &[u8]) -> usize {
        (self.symbols_in(symbols.len()) + 1).saturating_sub(self.window)
    }

    #[inline]
    pub(super) fn symbols_in(&self, bytes: usize) -> usize {
        bytes >> self.symbol_bytes.trailing_zeros()
    }

    pub(super) fn longest_span_words(&self) -> usize {
        self.bytes_of(self.most_windows).div_ceil(size_of::<u64>())
    }

    /// The spans that a text of `windows` windows is expected to have. A window's minimizer changes when the
    /// least of its grams and the next gram is the first of them or the last.
    pub fn expected(&self, windows: u64) -> Volume {
        let density = (2.0 / (self.first_grams + 1) as f64).max(1.0 / self.most_windows as f64);
        Volume { spans: (windows as f64 * density).ceil() as u64, windows }
    }

    /// The bytes of scratch for marking `spans`.
    pub(super) fn marks_bytes(&self, spans: Volume) -> u64 {
        (spans.spans as f64 * MARK_BYTES) as u64
    }

    /// The bytes of scratch that the filter writes for `spans`, if it marks them all.
    pub fn filter_bytes(&self, spans: Volume) -> u64 {
        (spans.spans as f64 * (KEY_BYTES + MARK_BYTES)) as u64
    }

    /// The bytes of scratch that comparing `spans` writes.
    pub fn compare_bytes(&self, spans: Volume) -> u64 {
        let overlap = ((self.window - 1) * self.symbol_bytes) as f64;
        let for_spans = spans.spans as f64 * (overlap + HEADER_BYTES + MARK_BYTES);
        for_spans as u64 + spans.windows * self.symbol_bytes as u64
    }

    /// The scratch that a rank with this many `symbols` of the texts needs, besides any copies of the texts.
    pub fn least_scratch(&self, symbols: u64) -> u64 {
        SLACK + BITMAPS * symbols / 8 + symbols * self.symbol_bytes as u64 / WAVE_DIVISOR
    }

    /// The scratch that waves are planned for on such a rank, if the user has set no limit.
    pub fn usual_scratch(&self, symbols: u64, tuning: &Tuning) -> u64 {
        (PLANNED_TEXTS * symbols * self.symbol_bytes as u64).max(tuning.round_bytes())
    }
}

//! The lengths of k-grams and spans, and the memory and scratch that follow from them.

use serde::{Deserialize, Serialize};
use sufflux_em::{Error, ErrorKind, Result, sizes::rounded_up};

use super::{Rule, judge::Judge, spans::Cutter};

/// Grams of this many bytes are seldom equal by chance, even in DNA.
const TELLING_GRAM_BYTES: usize = 16;
/// A longer gram rules out little more, and its key takes longer to compute.
const LONGEST_GRAM_BYTES: usize = 128;
/// Each level of cutting again divides the grams of a window by this.
const GRAMS_DIVISOR: usize = 4;
/// In a run or a period, a span may have this many windows, if a worker has `WORDS_FOR_A_WINDOW` for each.
const USUAL_MOST_WINDOWS: usize = 1024;
const WORDS_FOR_A_WINDOW: usize = 512;
/// The longest window. The offsets within a span must fit their fields in a record.
const LONGEST_WINDOW: u64 = 1 << 26;

/// A cutter, with a buffer for one span, gets a worker's share divided by this.
const CUTTER_DIVISOR: usize = 16;
/// A set of windows gets a worker's share divided by this.
pub(super) const JUDGE_DIVISOR: usize = 6;

/// The bytes of scratch for a span's key and position, as measured on source code.
const KEY_BYTES: f64 = 11.0;
/// The bytes of scratch for a span's record and padding, besides its symbols.
const HEADER_BYTES: f64 = 15.0;
/// The bytes of scratch for one range of marks.
const MARK_BYTES: f64 = 5.0;

/// The sizes that all ranks of a search agree on.
#[derive(Clone, Copy)]
pub struct SearchSizes {
    /// The symbols in a window.
    pub window: usize,
    pub symbol_bytes: usize,
    /// The most windows in a span, unless a window has more grams than that.
    pub(super) usual_most_windows: usize,
}

/// The amount of some spans.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Volume {
    pub spans: u64,
    pub windows: u64,
}

impl std::iter::Sum for Volume {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::default(), |sum, more| Self {
            spans: sum.spans + more.spans,
            windows: sum.windows + more.windows,
        })
    }
}

impl SearchSizes {
    /// The sizes for workers that have at least `share` words. It fails if that is too little for `window`.
    pub fn new(window: u64, symbol_bytes: usize, rule: Rule, share: usize) -> Result<Self> {
        if window > LONGEST_WINDOW {
            let message = format!("--min-length is at most {LONGEST_WINDOW}");
            return Err(Error::new(ErrorKind::Usage, message));
        }
        let usual_most_windows = (share / WORDS_FOR_A_WINDOW).clamp(1, USUAL_MOST_WINDOWS);
        let sizes = Self { window: window as usize, symbol_bytes, usual_most_windows };
        let needed = sizes.least_share(rule);
        if needed <= share {
            return Ok(sizes);
        }
        let message = format!(
            "--min-length {window} needs {} of memory for each thread; raise --memory, or lower --threads",
            rounded_up((needed * size_of::<u64>()) as u64)
        );
        Err(Error::new(ErrorKind::Memory, message))
    }

    /// The fewest words that a worker can search with.
    pub(super) fn least_share(&self, rule: Rule) -> usize {
        let for_cutting = Cutter::words(self) + self.longest_span_words();
        (CUTTER_DIVISOR * for_cutting).max(JUDGE_DIVISOR * Judge::least_words(self, rule))
    }

    /// The k-grams in a window. `level` counts how often the spans have been cut again.
    pub(super) fn grams(&self, level: u32) -> usize {
        let Self { window, symbol_bytes, .. } = *self;
        let telling = (TELLING_GRAM_BYTES / symbol_bytes).min(window / 2);
        let gram = (window / 3).max(telling).clamp(1, LONGEST_GRAM_BYTES / symbol_bytes);
        ((window - gram + 1) / GRAMS_DIVISOR.saturating_pow(level)).max(1)
    }

    /// The most windows in a span.
    pub(super) fn most_windows(&self) -> usize {
        self.usual_most_windows.max(self.grams(0))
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
        self.bytes_of(self.most_windows()).div_ceil(size_of::<u64>())
    }

    /// The spans that a text of `windows` windows is expected to have. A window's minimizer changes when the
    /// least of its grams and the next gram is the first of them or the last.
    pub fn expected(&self, windows: u64) -> Volume {
        let spans = windows as f64 * 2.0 / (self.grams(0) + 1) as f64;
        Volume { spans: spans.ceil() as u64, windows }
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
}

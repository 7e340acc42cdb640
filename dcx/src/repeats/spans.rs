//! Cutting symbols into spans.
//!
//! A window's minimizer is its leftmost k-gram with the least hash. A span goes on for as long as the minimizer
//! has the same symbols, wherever it lies. So a run or a period is a few long spans.

use sufflux_em::{Budget, Buffer, Result, checksum, cpu};

use super::{
    Stretch,
    hashes::{self, LANES},
    sizes::SearchSizes,
};
use crate::text::shared_bytes;

/// A cutter hashes the windows of this many usual longest spans at once. Their hashes stay in the processor's
/// cache.
const SPANS_AT_ONCE: usize = 8;

/// Consecutive windows whose minimizers are the same k-gram.
#[derive(Clone, Copy)]
pub(super) struct Span<'a> {
    pub key: u64,
    pub position: u64,
    pub document: u64,
    /// How often the windows have been cut again, with longer k-grams.
    pub level: u32,
    /// Whether the span may have a window twice, as it may if its minimizer lies in several places.
    pub may_repeat: bool,
    pub symbols: &'a [u8],
}

/// Takes spans.
pub(super) type TakeSpan<'a> = &'a mut dyn FnMut(Span) -> Result<()>;

pub(super) struct Cutter {
    sizes: SearchSizes,
    /// The hash of each k-gram, and the least hash of each window.
    hashes: Buffer,
    minima: Buffer,
}

impl Cutter {
    fn windows_at_once(sizes: &SearchSizes) -> usize {
        sizes.most_windows + (SPANS_AT_ONCE - 1) * sizes.usual_most_windows
    }

    /// The words that a cutter reserves. Each of its two buffers has half a word for a symbol.
    pub(super) fn words(sizes: &SearchSizes) -> usize {
        (Self::windows_at_once(sizes) + sizes.window + LANES).next_multiple_of(2)
    }

    pub(super) fn open(budget: &Budget, sizes: SearchSizes) -> Result<Self> {
        let reserve = || budget.reserve("the hashes of k-grams", Self::words(&sizes) / 2);
        Ok(Self { sizes, hashes: reserve()?, minima: reserve()? })
    }

    /// Passes `take` the spans of `stretch` in order.
    #[inline(always)]
    pub(super) fn cut(
        &mut self,
        stretch: Stretch,
        level: u32,
        take: impl FnMut(Span) -> Result<()>,
    ) -> Result<()> {
        self.cut_where(stretch, level, |_| true, take)
    }

    /// Like `cut`, for only the spans whose minimizer has a hash that `is_wanted`. The others cost less.
    #[inline(always)]
    pub(super) fn cut_where(
        &mut self,
        stretch: Stretch,
        level: u32,
        is_wanted: impl Fn(u32) -> bool,
        mut take: impl FnMut(Span) -> Result<()>,
    ) -> Result<()> {
        let sizes = self.sizes;
        let (windows, at_once) = (sizes.windows_in(stretch.symbols), Self::windows_at_once(&sizes));
        for first in (0..windows).step_by(at_once) {
            let bytes = sizes.bytes_of(at_once.min(windows - first));
            let symbols = &stretch.symbols[first * sizes.symbol_bytes..][..bytes];
            let block = Stretch { position: stretch.position + first as u64, symbols, ..stretch };
            self.hash(symbols, level);
            cpu::tuned(
                #[inline(always)]
                || self.cut_hashed(block, level, &is_wanted, &mut take),
            )?;
        }
        Ok(())
    }

    /// Passes `take` the spans of the next level that hold the windows of `span`.
    pub(super) fn cut_again(
        &mut self,
        &Span { position, document, level, symbols, .. }: &Span,
        take: impl FnMut(Span) -> Result<()>,
    ) -> Result<()> {
        self.cut(Stretch { position, document, symbols }, level + 1, take)
    }

    #[inline(never)]
    fn hash(&mut self, symbols: &[u8], level: u32) {
        let Self { sizes, hashes, minima } = self;
        let (hashes, minima) = (hashes.cast_mut(), minima.cast_mut());
        let grams = sizes.grams(level);
        cpu::vectorised(
            cpu::best(),
            #[inline(always)]
            || {
                let gram = sizes.window + 1 - grams;
                hashes::hash_grams(symbols, sizes.symbol_bytes, gram, level, hashes);
                hashes::slide(hashes, sizes.windows_in(symbols), grams, minima);
            },
        );
    }

    #[inline(always)]
    fn cut_hashed(
        &self,
        Stretch { position, document, symbols }: Stretch,
        level: u32,
        is_wanted: &impl Fn(u32) -> bool,
        take: &mut impl FnMut(Span) -> Result<()>,
    ) -> Result<()> {
        let sizes = self.sizes;
        let (hashes, minima): (&[u32], &[u32]) = (self.hashes.cast(), self.minima.cast());
        let (windows, grams) = (sizes.windows_in(symbols), sizes.grams(level));
        let most_windows = sizes.most_windows;
        let gram = sizes.window + 1 - grams;
        let from = |index: usize| &symbols[index * sizes.symbol_bytes..];
        let mut first = 0;
        while first < windows {
            let least = minima[first];
            let next_gram =
                |start| hashes::find(hashes, start, start + grams, |hash| hash == least);
            let limit = windows.min(first + most_windows);
            let mut end = hashes::find(minima, first + 1, limit, |other| other != least);
            if !is_wanted(least) {
                first = end;
                continue;
            }
            // A branch saves a search only if that is long.
            let is_new = grams > LANES && first > 0 && least < minima[first - 1];
            let minimizer = if is_new { first + grams - 1 } else { next_gram(first) };

            // The windows after `last` have another k-gram with this hash.
            let mut last = minimizer;
            while last + 1 < end {
                let next = next_gram(last + 1);
                let compared = &from(next)[..(end + sizes.window - 1 - next) * sizes.symbol_bytes];
                let shared = sizes.symbols_in(shared_bytes::at_start(from(last), compared));
                match shared.checked_sub(gram) {
                    // The k-gram comes again at this period, for as far as the symbols repeat.
                    Some(beyond) => last = next + beyond - beyond % (next - last),
                    None => end = last + 1,
                }
            }
            let key = checksum(level.into(), &from(minimizer)[..gram * sizes.symbol_bytes]);
            let symbols = &from(first)[..sizes.bytes_of(end - first)];
            let (position, may_repeat) = (position + first as u64, last != minimizer);
            take(Span { key, position, document, level, may_repeat, symbols })?;
            first = end;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn spans_hold_each_window_once_and_equal_windows_have_one_key() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let (window, symbol_bytes) = (rng.usize(1..200), 1 << rng.u8(..3));
            let sizes = SearchSizes::with(window, symbol_bytes, rng.usize(1..99), rng.usize(1..4));
            let mut text = vec![0; symbol_bytes];
            while text.len() < 3000 {
                let period =
                    symbol_bytes * rng.usize(1..=text.len() / symbol_bytes).min(1 << rng.u8(..9));
                (0..symbol_bytes * rng.usize(..300))
                    .for_each(|_| text.push(text[text.len() - period]));
                text.extend((0..symbol_bytes * rng.usize(..20)).map(|_| rng.u8(..3)));
            }
            let mut keys = HashMap::new();
            let mut next = 0;
            let take = |span: Span| {
                assert_eq!(span.position, next as u64);
                let windows = sizes.windows_in(span.symbols);
                assert!((1..=sizes.most_windows).contains(&windows));
                for at in next..next + windows {
                    let symbols = &text[at * symbol_bytes..][..window * symbol_bytes];
                    if let Some((key, before)) = keys.insert(symbols, (span.key, at)) {
                        assert!(key == span.key && (before < next || span.may_repeat));
                    }
                }
                next += windows;
                Ok(())
            };
            let mut cutter = Cutter::open(&Budget::new(1 << 20).unwrap(), sizes).unwrap();
            cutter
                .cut(Stretch { symbols: &text, ..Stretch::default() }, rng.u32(..4), take)
                .unwrap();
            assert_eq!(next, sizes.windows_in(&text));
        }
    }
}

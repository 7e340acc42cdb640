//! The first stage for a small benchmark. Every rank holds the hashes of the benchmark's minimizers in a Bloom
//! filter, so the corpus is only scanned, and no key is scattered.

use std::sync::{
    Mutex,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use sufflux_em::{Buffer, RankContext, Result, lock};

use super::{Rule, Search, Side, marks::MarkScatter, sizes::Volume, spans::Cutter, waves::Wave};
use crate::text::GOLDEN_FACTOR;

/// A word of a filter is for this many spans. Under one hash in a hundred then passes by chance.
const SPANS_FOR_A_WORD: u64 = 4;
/// The bits that a hash sets, all in one word.
const BITS_OF_A_HASH: u32 = 3;
/// The most symbols of a benchmark. Hashes have 32 bits, so at this length one in twenty is there by chance.
const MOST_SYMBOLS: u64 = 1 << 27;
/// A filter takes at most the free memory divided by this. There are up to three at once.
const MEMORY_DIVISOR: u64 = 8;

pub(super) struct Sieve<'a> {
    search: &'a Search<'a>,
    words: usize,
}

impl<'a> Sieve<'a> {
    /// `None` unless the references are a benchmark that is small enough. Collective.
    pub(super) fn new(search: &'a Search) -> Result<Option<Self>> {
        let Search { ctx, chunks, corpus_end, sizes, rule, .. } = *search;
        let symbols = chunks.n - corpus_end;
        let spans = sizes.expected(symbols).spans;
        let words = (spans / SPANS_FOR_A_WORD + 1).next_multiple_of(ctx.comm.size() as u64);
        let room = ctx.comm.min(ctx.budget.free() as u64)? / MEMORY_DIVISOR;
        let is_of_use =
            matches!(rule, Rule::Shared { .. }) && symbols <= MOST_SYMBOLS && words <= room;
        Ok(is_of_use.then_some(Self { search, words: words as usize }))
    }

    /// Marks the spans of `wave` whose minimizer may be on both sides, and returns their amount on this rank.
    /// Collective.
    pub(super) fn mark(&self, wave: &Wave) -> Result<(MarkScatter, Volume)> {
        let ctx = self.search.ctx;
        let [mut of_references, mut of_both] = [self.empty_filter()?, self.empty_filter()?];
        let marks = MarkScatter::create(ctx, self.search.chunks)?;

        let filter = BloomFilter(of_references.atomic());
        self.mark_spans(Side::References, wave, &marks, |hash| {
            filter.add(hash);
            false
        })?;
        unite(ctx, &mut of_references)?;

        let (filter, passed) = (BloomFilter(of_references.atomic()), BloomFilter(of_both.atomic()));
        let in_corpus = self.mark_spans(Side::Corpus, wave, &marks, |hash| {
            let passes = filter.may_have(hash);
            if passes {
                passed.add(hash);
            }
            passes
        })?;
        unite(ctx, &mut of_both)?;

        let filter = BloomFilter(of_both.atomic());
        let in_references =
            self.mark_spans(Side::References, wave, &marks, |hash| filter.may_have(hash))?;
        Ok((marks, in_corpus + in_references))
    }

    fn empty_filter(&self) -> Result<Buffer> {
        let mut filter = self.search.ctx.budget.reserve("a benchmark's minimizers", self.words)?;
        filter.fill(0);
        Ok(filter)
    }

    /// Marks the spans on one `side` whose key belongs to `wave`, and whose minimizer's hash `passes`. Collective.
    fn mark_spans(
        &self,
        side: Side,
        wave: &Wave,
        marks: &MarkScatter,
        passes: impl Fn(u32) -> bool + Sync,
    ) -> Result<Volume> {
        let Search { texts, sizes, .. } = *self.search;
        let total = Mutex::new(Volume::default());
        texts.scan(side, None, &|worker, read| {
            let mut cutter = Cutter::open(&worker.budget, sizes)?;
            let mut marker = marks.marker(worker)?;
            let mut found = Volume::default();
            read(&mut |stretch| {
                if stretch.symbols.is_empty() {
                    return marker.poll();
                }
                cutter.cut_where(stretch, 0, &passes, |span| {
                    if !wave.has(span.key) {
                        return Ok(());
                    }
                    let windows = sizes.windows_in(span.symbols) as u64;
                    found = found + Volume { spans: 1, windows };
                    marker.mark(span.position..span.position + windows)
                })
            })?;
            marker.finish()?;
            let mut total = lock(&total);
            *total = *total + found;
            Ok(())
        })?;
        Ok(*lock(&total))
    }
}

/// A filter that threads share.
struct BloomFilter<'a>(&'a [AtomicU64]);

impl BloomFilter<'_> {
    /// The least of many hashes is small, so it is mixed first. Its highest bits then pick the word, and its lowest
    /// bits pick the bits in that word.
    #[inline]
    fn place_of(&self, hash: u32) -> (&AtomicU64, u64) {
        let product = u64::from(hash).wrapping_mul(GOLDEN_FACTOR);
        let mixed = product ^ product >> u32::BITS;
        let index = (u128::from(mixed) * self.0.len() as u128) >> u64::BITS;
        let bit =
            |number: u32| 1 << ((mixed >> (number * u64::BITS.ilog2())) % u64::from(u64::BITS));
        (&self.0[index as usize], (0..BITS_OF_A_HASH).fold(0, |bits, number| bits | bit(number)))
    }

    #[inline]
    fn may_have(&self, hash: u32) -> bool {
        let (word, bits) = self.place_of(hash);
        word.load(Relaxed) & bits == bits
    }

    /// A hash that is there already is not written again, so threads do not contend for a frequent hash's word.
    #[inline]
    fn add(&self, hash: u32) {
        if !self.may_have(hash) {
            let (word, bits) = self.place_of(hash);
            word.fetch_or(bits, Relaxed);
        }
    }
}

/// Gives `filter` the hashes that it has on any rank. Each rank unites one part, and sends it to all. Collective.
fn unite(ctx: &RankContext, filter: &mut [u64]) -> Result<()> {
    let mut parts = ctx.comm.agree(ctx.budget.reserve("other ranks' minimizers", filter.len()))?;
    ctx.comm.all_to_all_into(filter, &mut parts)?;
    let (united, others) = parts.split_at_mut(filter.len() / ctx.comm.size());
    for other in others.chunks(united.len()) {
        united.iter_mut().zip(other).for_each(|(word, more)| *word |= more);
    }
    others.chunks_mut(united.len()).for_each(|other| other.copy_from_slice(united));
    ctx.comm.all_to_all_into(&parts, filter)
}

//! The first stage for a small benchmark. Every rank holds the benchmark's keys in a Bloom filter, so the corpus is
//! only scanned, and no key is scattered.

use std::sync::{
    Mutex,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use sufflux_em::{Buffer, RankContext, Result, lock};

use super::{Rule, Search, Side, marks::MarkScatter, sizes::Volume, spans::Cutter, waves::Wave};

/// A word of a filter is for this many spans. Under one key in a hundred then passes by chance.
const SPANS_FOR_A_WORD: u64 = 4;
/// The bits that a key sets, all in one word.
const BITS_OF_A_KEY: u32 = 3;
/// The most words of a filter. In a larger filter, missing the processor's cache costs more than a scatter does.
const MOST_WORDS: u64 = 1 << 21;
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
        let spans = sizes.expected(chunks.n - corpus_end).spans;
        let words = (spans / SPANS_FOR_A_WORD + 1).next_multiple_of(ctx.comm.size() as u64);
        let room = ctx.comm.min(ctx.budget.free() as u64)? / MEMORY_DIVISOR;
        let is_of_use = matches!(rule, Rule::Shared { .. }) && words <= room.min(MOST_WORDS);
        Ok(is_of_use.then_some(Self { search, words: words as usize }))
    }

    /// Marks the spans of `wave` whose key may be on both sides, and returns their amount on this rank. Collective.
    pub(super) fn mark(&self, wave: &Wave) -> Result<(MarkScatter, Volume)> {
        let ctx = self.search.ctx;
        let marks = MarkScatter::create(ctx, self.search.chunks)?;
        let [mut of_references, mut of_both] = [self.empty_filter()?, self.empty_filter()?];

        let filter = Filter(of_references.atomic());
        self.mark_spans(Side::References, wave, &marks, |key| {
            filter.add(key);
            false
        })?;
        unite(ctx, &mut of_references)?;

        let (filter, passed) = (Filter(of_references.atomic()), Filter(of_both.atomic()));
        let in_corpus = self.mark_spans(Side::Corpus, wave, &marks, |key| {
            let passes = filter.may_have(key);
            if passes {
                passed.add(key);
            }
            passes
        })?;
        unite(ctx, &mut of_both)?;

        let filter = Filter(of_both.atomic());
        let in_references =
            self.mark_spans(Side::References, wave, &marks, |key| filter.may_have(key))?;
        Ok((marks, in_corpus + in_references))
    }

    fn empty_filter(&self) -> Result<Buffer> {
        let mut filter = self.search.ctx.budget.reserve("a benchmark's keys", self.words)?;
        filter.fill(0);
        Ok(filter)
    }

    /// Marks the spans on one `side` whose key belongs to `wave` and `passes`. Collective.
    fn mark_spans(
        &self,
        side: Side,
        wave: &Wave,
        marks: &MarkScatter,
        passes: impl Fn(u64) -> bool + Sync,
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
                cutter.cut(stretch, 0, |span| {
                    if !wave.has(span.key) || !passes(span.key) {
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

/// A Bloom filter that threads share.
struct Filter<'a>(&'a [AtomicU64]);

impl Filter<'_> {
    /// A key's highest bits pick its word, and its lowest bits pick the bits in that word.
    #[inline]
    fn place_of(&self, key: u64) -> (&AtomicU64, u64) {
        let index = (u128::from(key) * self.0.len() as u128) >> u64::BITS;
        let bit = |number: u32| 1 << ((key >> (number * u64::BITS.ilog2())) % u64::from(u64::BITS));
        (&self.0[index as usize], (0..BITS_OF_A_KEY).fold(0, |bits, number| bits | bit(number)))
    }

    #[inline]
    fn may_have(&self, key: u64) -> bool {
        let (word, bits) = self.place_of(key);
        word.load(Relaxed) & bits == bits
    }

    /// A key that is there already is not written again, so threads do not contend for a frequent key's word.
    #[inline]
    fn add(&self, key: u64) {
        if !self.may_have(key) {
            let (word, bits) = self.place_of(key);
            word.fetch_or(bits, Relaxed);
        }
    }
}

/// Gives `filter` the keys that it has on any rank. Each rank unites one part, and sends it to all. Collective.
fn unite(ctx: &RankContext, filter: &mut [u64]) -> Result<()> {
    let mut parts = ctx.comm.agree(ctx.budget.reserve("other ranks' keys", filter.len()))?;
    ctx.comm.all_to_all_into(filter, &mut parts)?;
    let (united, others) = parts.split_at_mut(filter.len() / ctx.comm.size());
    for other in others.chunks(united.len()) {
        united.iter_mut().zip(other).for_each(|(word, more)| *word |= more);
    }
    others.chunks_mut(united.len()).for_each(|other| other.copy_from_slice(united));
    ctx.comm.all_to_all_into(&parts, filter)
}

//! The second stage: sending the candidates' spans to the owners of their keys, who compare them.

use serde::{Deserialize, Serialize};
use sufflux_em::{
    RankContext, Result, Worker,
    scatter::Scatter,
    scratch::{SavedSpool, Spool, Spooled},
    sizes::{KIB, MIB},
};

use super::{
    Rule, Search, SearchCounts, Searched, Side,
    bucket::BucketSearch,
    combiner::Combiner,
    filter::{self, Candidates},
    judge::{Hit, Judge},
    marks::MarkScatter,
    pieces::{LoadedPieces, PIECE_SHAPE},
    sender::SpanSender,
    spans::Cutter,
    waves::{self, Progress, Stage, Wave},
};

const STAGE: Stage = Stage { entry: "matched", bitmap: "covered" };
/// The journal's entry that owns the spool of the hits.
const HITS: &str = "hits.0";
/// That spool's buffers are those of a worker with the share divided by this.
const HITS_SHARE_DIVISOR: usize = 4;

/// The bytes that a bucket is to have, so that it stays in the processor's cache.
const BUCKET_BYTES: u64 = 512 * KIB;
/// A bucket is also planned to be this many times smaller than what fits. Its length is rounded up, and keys vary.
const BUCKET_SLACK: u64 = 4;
/// Spans stay in memory only as far as each worker keeps this many bytes, and half of its share.
const USEFUL_SHARE_BYTES: u64 = 16 * MIB;
/// Memory must also hold the wave's bytes divided by this. A smaller part saves less than larger sets of windows do.
const USEFUL_PART_DIVISOR: u64 = 8;

/// The [`Hit`]s that this rank has found, in no order. A hit may come more than once.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Hits {
    spool: Option<SavedSpool>,
    strings: Vec<Spooled>,
}

/// What the waves have found, besides their marks.
#[derive(Default, Serialize, Deserialize)]
struct Found {
    hits: Hits,
    frequent_keys: u64,
    split_keys: u64,
}

impl Hits {
    fn open(&self, ctx: &RankContext) -> Result<Spool> {
        match &self.spool {
            Some(saved) => Spool::reopen(&ctx.scratch, HITS, saved),
            None => {
                Spool::create(&ctx.scratch, HITS, ctx.threads(), ctx.share() / HITS_SHARE_DIVISOR)
            }
        }
    }

    /// Runs `body` in a routed step. Its second argument passes a callback the worker's part of the hits. Collective.
    pub fn route(
        &self,
        ctx: &RankContext,
        body: impl Fn(&Worker, &dyn Fn(&mut dyn FnMut(Hit) -> Result<()>) -> Result<()>) -> Result<()>
        + Sync,
    ) -> Result<()> {
        let spool = &self.open(ctx)?;
        ctx.route(|worker| {
            body(worker, &|take| {
                while let Some(index) = worker.claim(self.strings.len() as u64)? {
                    let mut reader = spool.reader(&worker.budget, self.strings[index as usize])?;
                    while !reader.is_at_end() {
                        let mut hit = Hit::default();
                        reader.read_exact(bytemuck::bytes_of_mut(&mut hit))?;
                        take(hit)?;
                    }
                }
                Ok(())
            })
        })?;
        Ok(())
    }
}

/// The progress of earlier runs. If their hits were damaged and forgotten, all waves are done again.
fn progress(search: &Search) -> Result<Progress<Found>> {
    let progress: Progress<Found> = STAGE.progress(search)?;
    let is_whole = progress.found.hits.spool.is_none() || search.journal.has(|entry| entry == HITS);
    Ok(if is_whole { progress } else { Progress::default() })
}

/// The result, if an earlier run has done all waves. Collective.
pub(super) fn finished(search: &Search) -> Result<Option<Searched>> {
    let progress = progress(search)?;
    progress.is_finished().then(|| result(search, progress)).transpose()
}

/// Collective.
fn result(search: &Search, progress: Progress<Found>) -> Result<Searched> {
    let bitmap = STAGE.bitmap_of(&progress);
    let Found { hits, frequent_keys, split_keys } = progress.found;
    let split_keys = search.ctx.comm.sum(split_keys)?;
    let counts = SearchCounts { waves: progress.waves, frequent_keys, split_keys };
    Ok(Searched { bitmap, hits, counts })
}

/// Collective.
pub(super) fn run(search: &Search, candidates: &Candidates) -> Result<Searched> {
    let bytes = search.sizes.compare_bytes(candidates.volume);
    let mark = |wave: &Wave, earlier: &Found| {
        let spans = &scatter(search, wave, candidates)?;
        send_spans(search, wave, candidates, spans)?;
        waves::insist_it_fits(search.ctx, spans)?;
        let (marks, found) = search_buckets(search, spans, earlier)?;
        Ok((marks, Found { frequent_keys: candidates.frequent.count(), ..found }))
    };
    let consumed = |entry: &str| filter::STAGE.owns(entry);
    result(search, STAGE.run(search, progress(search)?, bytes, mark, consumed)?)
}

/// Creates the scatter of a wave's spans. Collective.
fn scatter(search: &Search, wave: &Wave, candidates: &Candidates) -> Result<Scatter> {
    const WORD_BYTES: u64 = size_of::<u64>() as u64;
    let Search { ctx, sizes, rule, .. } = *search;
    let bytes = wave.part_of(sizes.compare_bytes(candidates.volume));
    let (share, threads) = (ctx.comm.min(ctx.share() as u64)?, ctx.threads() as u64);
    let kept = (share / 2).max(USEFUL_SHARE_BYTES / WORD_BYTES).max(sizes.least_share(rule) as u64);
    // Each worker fills memory of its own, and leaves some unused.
    let wanted = (bytes + bytes / BUCKET_SLACK + threads * MIB) / WORD_BYTES;
    let memory_words = (share.saturating_sub(kept) * threads).min(wanted);
    let least_bytes = (threads * MIB).max(bytes / USEFUL_PART_DIVISOR);
    let memory_words = if memory_words * WORD_BYTES < least_bytes { 0 } else { memory_words };
    let kept = if memory_words == 0 { share } else { kept };

    let heads =
        wave.part_of(candidates.volume.spans) * LoadedPieces::HEAD_WORDS as u64 * WORD_BYTES;
    let fitting = (LoadedPieces::least_words(&sizes)
        + sizes.spare_words(rule, kept.min(share) as usize)) as u64;
    let fitting = (fitting * WORD_BYTES / BUCKET_SLACK).max(1);
    wave.scatter(
        ctx,
        PIECE_SHAPE,
        (bytes + heads).div_ceil(fitting.min(BUCKET_BYTES)),
        memory_words as usize,
    )
}

/// Scans the candidates, and sends the spans of `wave` to `spans`. Collective.
fn send_spans(
    search: &Search,
    wave: &Wave,
    candidates: &Candidates,
    spans: &Scatter,
) -> Result<()> {
    let Search { texts, corpus_end, sizes, rule, .. } = *search;
    texts.scan(Side::Both, Some(&candidates.bitmap), &|worker, read| {
        let budget = &worker.budget;
        let mut cutter = Cutter::open(budget, sizes)?;
        let sender =
            SpanSender::open(budget, sizes, wave, &candidates.frequent, spans.sender(worker)?)?;
        let mut combiner = Combiner::open(budget, sizes, rule, corpus_end, sender)?;
        read(&mut |stretch| {
            if stretch.symbols.is_empty() {
                return combiner.poll();
            }
            cutter.cut(stretch, 0, |span| match wave.has(span.key) {
                true => combiner.add(&span),
                false => Ok(()),
            })
        })?;
        combiner.finish()
    })
}

/// Collective.
fn search_buckets(
    search: &Search,
    spans: &Scatter,
    earlier: &Found,
) -> Result<(MarkScatter, Found)> {
    let Search { ctx, journal, chunks, corpus_end, sizes, rule, .. } = *search;
    let marks = MarkScatter::create(ctx, chunks)?;
    let notes_hits = matches!(rule, Rule::Shared { notes_hits: true, .. });
    let spool = notes_hits.then(|| earlier.hits.open(ctx)).transpose()?;
    let strings = &earlier.hits.strings;
    let by_worker = ctx.route(|worker| {
        let onto = strings.get(worker.index).copied().unwrap_or_default();
        let hits = spool.as_ref().map(|spool| spool.writer(&worker.budget, worker.index, onto));
        let judge = Judge::open(
            &worker.budget,
            sizes,
            rule,
            corpus_end,
            marks.marker(worker)?,
            hits.transpose()?,
        )?;
        let mut buckets = BucketSearch::open(
            worker,
            sizes,
            judge,
            sizes.spare_words(rule, worker.budget.total()),
        )?;
        spans.drain(worker, spans.window(u64::MAX), &mut |bucket| buckets.search(bucket))?;
        let splits = buckets.split_keys;
        let string = buckets.judge.finish()?.map(|mut writer| writer.finish()).transpose()?;
        Ok((string, splits))
    })?;
    if notes_hits {
        journal.note(HITS, &());
    }
    // An earlier run may have had more threads.
    let others = strings.iter().skip(by_worker.len()).copied();
    let strings = by_worker.iter().filter_map(|(string, _)| *string).chain(others).collect();
    let split_keys = earlier.split_keys + by_worker.iter().map(|(_, splits)| splits).sum::<u64>();
    Ok((
        marks,
        Found {
            hits: Hits { spool: spool.as_ref().map(Spool::save), strings },
            split_keys,
            ..*earlier
        },
    ))
}

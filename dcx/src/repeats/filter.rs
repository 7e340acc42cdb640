//! The first stage: ruling out the spans whose key no other span has, without moving their symbols.
//!
//! The owner of a bucket counts its keys in a table of flags. Keys that meet in a slot only make more
//! candidates, so a bucket of any size takes one table.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};
use sufflux_em::{
    Buffer, Record, Result, Worker,
    router::BATCH,
    scatter::{Scatter, Window},
    scratch::Shape,
};

use super::{
    ReadStretches, Rule, Search, Side,
    frequent::{FrequentKeys, FrequentTable, Votes},
    judge::Judge,
    marks::{MarkScatter, Marker},
    sender::SpanSender,
    sieve::Sieve,
    sizes::Volume,
    spans::Cutter,
    waves::{self, Stage, Wave},
};
use crate::text::GOLDEN_FACTOR;

pub(super) const STAGE: Stage = Stage { entry: "filtered", bitmap: "candidates" };

/// A bucket's table has this many slots for each span, if memory allows. So few keys meet by chance.
const SLOTS_FOR_A_SPAN: usize = 32;
/// The spans that a bucket is to have, so that its table stays in the processor's cache.
const BUCKET_SPANS: u64 = 1 << 14;
/// The table and the records of a bucket each get a worker's share divided by this.
const SHARE_DIVISOR: usize = 5;

// The flags of a slot.
const IN_CORPUS: u8 = 1;
const TWICE_IN_CORPUS: u8 = IN_CORPUS << 1;
const IN_REFERENCE: u8 = 4;

/// A span without its symbols.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct KeyRecord {
    address: u64,
    position: u64,
    windows: u32,
    /// 1 if the span may have a window twice, and else 0.
    may_repeat: u32,
}

impl Record for KeyRecord {}

/// The windows that may have to be marked.
pub(super) struct Candidates {
    /// The journal's entry of a bitmap, with a mark at each window's first position.
    pub bitmap: String,
    /// Their amount on all ranks.
    pub volume: Volume,
    pub frequent: FrequentTable,
}

/// What some buckets of this rank have, besides their marks.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Found {
    volume: Volume,
    frequent: FrequentKeys,
}

impl Found {
    fn join(self, more: Self) -> Self {
        Self { volume: self.volume + more.volume, frequent: self.frequent.join(more.frequent) }
    }
}

/// Collective.
pub(super) fn run(search: &Search) -> Result<Candidates> {
    let Search { ctx, chunks, sizes, .. } = *search;
    let all = sizes.expected(chunks.n);
    let sieve = Sieve::new(search)?;
    let mark = |wave: &Wave, earlier: &Found| {
        let (marks, found) = match &sieve {
            Some(sieve) => {
                let (marks, volume) = sieve.mark(wave)?;
                (marks, Found { volume, ..Found::default() })
            }
            None => mark_by_scatter(search, wave, wave.part_of(all.spans))?,
        };
        Ok((marks, earlier.clone().join(found)))
    };
    let bytes = if sieve.is_some() { sizes.marks_bytes(all) } else { sizes.filter_bytes(all) };
    let progress = STAGE.run(search, STAGE.progress(search)?, bytes, mark, |_| false)?;
    let bitmap = STAGE.bitmap_of(&progress);
    let Found { volume, frequent } = progress.found;
    let can_cut = ctx.comm.all(SpanSender::can_cut_again(&sizes, ctx.share()))?;
    let frequent = if can_cut { frequent } else { FrequentKeys::default() };
    Ok(Candidates {
        bitmap,
        volume: ctx.comm.sum_values(&volume)?,
        frequent: frequent.table(ctx.comm)?,
    })
}

/// Marks the candidates of `wave`, of which this rank is to get about this many `spans`. Collective.
fn mark_by_scatter(search: &Search, wave: &Wave, spans: u64) -> Result<(MarkScatter, Found)> {
    let Search { ctx, texts, chunks, corpus_end, sizes, rule, .. } = *search;
    let keys =
        &wave.scatter(ctx, Shape::plain(KeyRecord::WIDTH), spans.div_ceil(BUCKET_SPANS), 0)?;
    texts.scan(Side::Both, None, &|worker, read| send_keys(sizes, wave, keys, worker, read))?;
    waves::insist_it_fits(ctx, keys)?;
    let marks = MarkScatter::create(ctx, chunks)?;
    let by_worker = ctx.route(|worker| {
        let share = worker.budget.total();
        let reserve = |name| worker.budget.reserve(name, share / SHARE_DIVISOR);
        let mut filter = Filter {
            wave,
            corpus_end,
            rule,
            frequent_windows: Judge::capacity(&sizes, rule, share) as u64,
            marker: marks.marker(worker)?,
            table: reserve("counts of keys")?,
            records: reserve("keys")?,
            found: Found::default(),
        };
        keys.drain(worker, keys.window(u64::MAX), &mut |bucket| filter.mark_shared(bucket))?;
        filter.marker.finish().map(|()| filter.found)
    })?;
    Ok((marks, by_worker.into_iter().fold(Found::default(), Found::join)))
}

fn send_keys(
    sizes: super::SearchSizes,
    wave: &Wave,
    keys: &Scatter,
    worker: &Worker,
    read: ReadStretches,
) -> Result<()> {
    let mut cutter = Cutter::open(&worker.budget, sizes)?;
    let mut outbox = keys.outbox(worker)?;
    read(&mut |stretch| {
        if stretch.symbols.is_empty() {
            return outbox.poll();
        }
        cutter.cut(stretch, 0, |span| {
            if !wave.has(span.key) {
                return Ok(());
            }
            let windows = sizes.windows_in(span.symbols) as u32;
            outbox.put(KeyRecord {
                address: wave.address(span.key),
                position: span.position,
                windows,
                may_repeat: span.may_repeat.into(),
            })
        })
    })?;
    outbox.finish()
}

struct Filter<'a> {
    wave: &'a Wave,
    corpus_end: u64,
    rule: Rule,
    /// A key is frequent if it brings more windows than this into a judge's set.
    frequent_windows: u64,
    marker: Marker<'a>,
    table: Buffer,
    /// The records of a bucket, if they fit. Otherwise the bucket is read twice.
    records: Buffer,
    found: Found,
}

impl Filter<'_> {
    /// Marks the spans of `bucket` that the rule could have a use for.
    fn mark_shared(&mut self, bucket: &mut Window) -> Result<()> {
        let Self { wave, corpus_end, rule, frequent_windows, marker, table, records, found } = self;
        let count = bucket.records() as usize;
        let table: &mut [u8] = table.cast_mut();
        let slots = (SLOTS_FOR_A_SPAN * count).clamp(1, table.len());
        let table = &mut table[..slots];
        table.fill(0);
        let slot_of = |record: &KeyRecord| {
            ((u128::from(record.address.wrapping_mul(GOLDEN_FACTOR)) * slots as u128) >> u64::BITS)
                as usize
        };

        let fits = count * KeyRecord::WIDTH <= records.len();
        let mut held = 0;
        bucket.batches(&mut |words| {
            for record in KeyRecord::all_in(words) {
                let flags = &mut table[slot_of(record)];
                let again = (*flags | record.may_repeat as u8) & IN_CORPUS;
                *flags |= if record.position < *corpus_end {
                    IN_CORPUS | again << 1
                } else {
                    IN_REFERENCE
                };
            }
            if fits {
                records[held..][..words.len()].copy_from_slice(words);
                held += words.len();
            }
            marker.poll()
        })?;

        // Against a benchmark, the corpus's windows are only looked up in the set.
        let (for_corpus, set_start) = match rule {
            Rule::Repeated(_) => (IN_REFERENCE | TWICE_IN_CORPUS, 0),
            Rule::Shared { .. } => (IN_REFERENCE, *corpus_end),
        };
        let first_index = wave.index_at(bucket.indices.start);
        let mut votes = Votes::new();
        let mut mark = |words: &[u64]| {
            for record in KeyRecord::all_in(words) {
                let wanted = if record.position < *corpus_end { for_corpus } else { IN_CORPUS };
                if table[slot_of(record)] & wanted != 0 {
                    let windows = u64::from(record.windows);
                    found.volume = found.volume + Volume { spans: 1, windows };
                    // A run or a period has few different windows, however long it is.
                    if record.position >= set_start && record.may_repeat == 0 {
                        votes.add(first_index + record.address, windows);
                    }
                    marker.mark(record.position..record.position + windows)?;
                }
            }
            marker.poll()
        };
        match fits {
            true => records[..held].chunks(BATCH * KeyRecord::WIDTH).try_for_each(mark)?,
            false => bucket.batches(&mut mark)?,
        }
        found.frequent.add(votes, *frequent_windows);
        Ok(())
    }
}

//! The first stage: ruling out the spans whose key no other span has, without moving their symbols.
//!
//! The owner of a bucket counts its keys in a table of flags. Keys that meet in a slot only make more
//! candidates, so a bucket of any size takes one table.

use bytemuck::{Pod, Zeroable};
use sufflux_em::{
    Buffer, Record, Result, Worker,
    router::BATCH,
    scatter::{Scatter, Window},
    scratch::Shape,
};

use super::{
    ReadStretches, Rule, Search,
    marks::{MarkScatter, Marker},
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
}

/// Collective.
pub(super) fn run(search: &Search) -> Result<Candidates> {
    let Search { ctx, texts, chunks, sizes, .. } = *search;
    let all = sizes.expected(chunks.n);
    let mark = |wave: &Wave, earlier: &Volume| {
        let buckets = wave.part_of(all.spans).div_ceil(BUCKET_SPANS);
        let keys = &wave.scatter(ctx, Shape::plain(KeyRecord::WIDTH), buckets, 0)?;
        texts.scan(None, &|worker, read| send_keys(sizes, wave, keys, worker, read))?;
        waves::insist_it_fits(ctx, keys)?;
        let marks = MarkScatter::create(ctx, chunks)?;
        let (corpus_end, rule) = (search.corpus_end, search.rule);
        let by_worker = ctx.route(|worker| {
            let reserve = |name| worker.budget.reserve(name, worker.budget.total() / SHARE_DIVISOR);
            let mut filter = Filter {
                corpus_end,
                rule,
                marker: marks.marker(worker)?,
                table: reserve("counts of keys")?,
                records: reserve("keys")?,
                found: Volume::default(),
            };
            keys.drain(worker, keys.window(u64::MAX), &mut |bucket| filter.mark_shared(bucket))?;
            filter.marker.finish().map(|()| filter.found)
        })?;
        Ok((marks, by_worker.into_iter().chain([*earlier]).sum()))
    };
    let progress =
        STAGE.run(search, STAGE.progress(search)?, sizes.filter_bytes(all), mark, |_| false)?;
    Ok(Candidates {
        bitmap: STAGE.bitmap_of(&progress),
        volume: ctx.comm.sum_values(&progress.found)?,
    })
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
            let Some(address) = wave.address(span.key) else { return Ok(()) };
            let windows = sizes.windows_in(span.symbols) as u32;
            outbox.put(KeyRecord {
                address,
                position: span.position,
                windows,
                may_repeat: span.may_repeat.into(),
            })
        })
    })?;
    outbox.finish()
}

struct Filter<'a> {
    corpus_end: u64,
    rule: Rule,
    marker: Marker<'a>,
    table: Buffer,
    /// The records of a bucket, if they fit. Otherwise the bucket is read twice.
    records: Buffer,
    found: Volume,
}

impl Filter<'_> {
    /// Marks the spans of `bucket` that the rule could have a use for.
    fn mark_shared(&mut self, bucket: &mut Window) -> Result<()> {
        let Self { corpus_end, rule, marker, table, records, found } = self;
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

        let for_corpus = match rule {
            Rule::Repeated(_) => IN_REFERENCE | TWICE_IN_CORPUS,
            Rule::Shared { .. } => IN_REFERENCE,
        };
        let mut mark = |words: &[u64]| {
            for record in KeyRecord::all_in(words) {
                let wanted = if record.position < *corpus_end { for_corpus } else { IN_CORPUS };
                if table[slot_of(record)] & wanted != 0 {
                    found.spans += 1;
                    found.windows += u64::from(record.windows);
                    marker.mark(record.position..record.position + u64::from(record.windows))?;
                }
            }
            marker.poll()
        };
        match fits {
            true => records[..held].chunks(BATCH * KeyRecord::WIDTH).try_for_each(mark),
            false => bucket.batches(&mut mark),
        }
    }
}

//! Listing the ranges. Each thread finds the ranges in a part of the text. Rank 0 joins the ranges
//! that were cut where two parts meet, and shows them.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use sufflux_dcx::repeats::{MarkScatter, Marker};
use sufflux_em::{
    Result, Worker,
    journal::Journal,
    scratch::{Spool, SpoolWriter, Spooled},
};
use sufflux_index::{
    documents::{Document, document},
    table::TableKind,
};

use super::{
    dropping::Dropping,
    found::Found,
    ranges::{self, BEGINNING, RangeFinder},
    summary::{DocumentCounts, Summary, Tally},
    to_root,
    view::{DocumentSpan, Wanted, claim_tasks, hull, in_order},
};

/// The name of the spool. It is in no journal.
const LISTED: &str = "listed.0";
/// The journal's entry of a bitmap with exactly the ranges. Whoever reads it needs no text to find them.
pub const RANGES: &str = "ranges.0";
pub const LISTING_STEPS: [&str; 2] = ["listed", "ranges"];

/// What a task writes to the spool. Each item follows its length in 32 bits.
#[derive(Serialize, Deserialize)]
enum Item<'a> {
    /// The document that holds the ranges which follow.
    Document { number: u64, span: Range<u64>, name: &'a [u8] },
    /// A range, whose `offset` counts from the document's start.
    Range { offset: u64, len: u64, beginning: &'a [u8] },
}

/// A range of the text that repeats other text.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Duplicate<'a> {
    /// Positions of the text.
    pub range: Range<u64>,
    /// The document that holds the range, if the text is a collection.
    pub document: Option<Document<'a>>,
}

/// Takes the ranges, ascending.
pub type Show<'a> = &'a mut dyn FnMut(Duplicate) -> Result<()>;

pub struct Listing<'a> {
    pub found: Found<'a>,
    pub journal: &'a Journal,
    /// If the counts of the documents are known, documents without marks are skipped.
    pub known: Option<DocumentCounts>,
    pub dropping: Dropping,
    /// Whether the listing leaves the bitmap [`RANGES`].
    pub stores_ranges: bool,
}

impl Listing<'_> {
    /// Shows the ranges on rank 0, and returns the summary on all ranks. Ranges that begin before
    /// `shown` are not shown again, and `shown` is advanced. Collective.
    pub fn run(&self, shown: &mut u64, show: Show) -> Result<Summary> {
        let Found { ctx, spread, .. } = self.found;
        let description = &spread.files.description;
        let is_collection = spread.table.kind != TableKind::None;
        let is_missing = self.stores_ranges && !self.journal.has(|entry| entry == RANGES);
        let ranges = is_missing.then(|| MarkScatter::create(ctx, spread.chunks)).transpose()?;
        let spool = &Spool::create(&ctx.scratch, LISTED, ctx.threads(), ctx.share())?;
        let results = self.spool_all(spool, ranges.as_ref())?;
        let counts = results.iter().map(|(_, counts)| *counts).sum();

        let mut joiner = Joiner {
            tally: Tally::default(),
            is_collection,
            dropping: if is_collection { self.dropping } else { Dropping::default() },
            symbol_bytes: description.symbol_bytes() as u64,
            document: DocumentSpan::default(),
            name: Vec::new(),
            in_ranges: 0,
            open: None,
            shown,
            show,
        };
        let mut unread = Vec::new();
        let mut strings = results.into_iter().map(|(string, _)| string);
        let take = |bytes: &[u8]| {
            unread.extend(bytes);
            let taken = joiner.take_items(&unread)?;
            unread.drain(..taken);
            Ok(())
        };
        to_root::send(ctx, spool, || Ok(strings.next()), take)?;
        ctx.scratch.sweep(|name| name != LISTED)?;
        let counts = self.known.map_or_else(|| ctx.comm.sum_values(&counts), Ok)?;
        let totals = ctx.comm.on_root(|| {
            if is_collection && counts.documents != spread.table.count {
                return Err(spread.table.stale());
            }
            joiner.close_document()?;
            Ok(joiner.tally.finish())
        })?;
        if let Some(ranges) = ranges {
            self.journal.step(ctx, RANGES, &[], || ranges.store(ctx, RANGES, None))?;
        }
        Ok(totals.summary(counts, description.symbol_bytes(), is_collection, self.dropping))
    }

    /// Writes this rank's ranges to `spool`, and marks them in `ranges`. Returns the result of each task. Collective.
    fn spool_all(
        &self,
        spool: &Spool,
        ranges: Option<&MarkScatter>,
    ) -> Result<Vec<(Spooled, DocumentCounts)>> {
        let Found { ctx, spread, rounds, rules, .. } = self.found;
        let tasks = &match rules.keeps_words {
            true => rounds.aligned_tasks(ctx, spread, ranges::is_between_words)?,
            false => rounds.tasks(ctx, &spread.own_span),
        };
        let view = &spread.view(&hull(tasks), Wanted { names: true, ..self.found.wanted() })?;
        let only_marked = self.known.is_some();
        let work = |worker: &Worker| {
            let mut marker = ranges.map(|ranges| ranges.marker(worker)).transpose()?;
            let mut finder = RangeFinder::open(view, rules, 0..0, &worker.budget)?;
            let results = claim_tasks(worker, tasks, |_, task| {
                finder.turn_to(task)?;
                let writer = spool.writer(&worker.budget, worker.index, Spooled::default())?;
                spool_ranges(&mut finder, only_marked, writer, marker.as_mut(), &|| worker.check())
            })?;
            marker.map_or(Ok(()), Marker::finish).map(|()| results)
        };
        if ranges.is_some() { ctx.route(work) } else { ctx.run(work) }.map(in_order)
    }
}

/// Writes the ranges of `finder` to the spool. It also counts the documents that it visits and that
/// end within the finder's positions.
fn spool_ranges(
    finder: &mut RangeFinder,
    only_marked: bool,
    mut writer: SpoolWriter,
    mut marker: Option<&mut Marker>,
    check: &dyn Fn() -> Result<()>,
) -> Result<(Spooled, DocumentCounts)> {
    let mut counts = DocumentCounts::default();
    let mut bytes = Vec::new();
    let mut put = |item: Item| {
        check()?;
        bytes.clear();
        bytes =
            postcard::to_extend(&item, std::mem::take(&mut bytes)).expect("items are plain data");
        writer.write(&(bytes.len() as u32).to_le_bytes())?;
        writer.write(&bytes)
    };
    let mut last = None;
    while let Some(document) = match only_marked {
        true => finder.next_marked_document(last.as_ref())?,
        false => finder.next_document()?,
    } {
        let document = &*last.insert(document);
        let DocumentSpan { number, edges, span, .. } = document;
        if edges.end <= finder.within().end {
            counts.add(span.end - span.start);
        }
        let mut from = span.start;
        let mut is_first = true;
        while let Some(range) = finder.next_range(document, &mut from)? {
            if std::mem::take(&mut is_first) {
                let name = &finder.documents.name(*number)?;
                put(Item::Document { number: *number, span: span.clone(), name })?;
            }
            if let Some(marker) = &mut marker {
                marker.mark(range.clone())?;
            }
            let beginning = finder.beginning(&range)?;
            put(Item::Range {
                offset: range.start - span.start,
                len: range.end - range.start,
                beginning,
            })?;
        }
    }
    Ok((writer.finish()?, counts))
}

/// Joins and shows the ranges on rank 0.
struct Joiner<'a, 'b> {
    tally: Tally,
    is_collection: bool,
    dropping: Dropping,
    symbol_bytes: u64,
    /// The document of the last item.
    document: DocumentSpan,
    name: Vec<u8>,
    /// That document's symbols in the ranges that are closed.
    in_ranges: u64,
    /// The last range and its first bytes. The next item may extend that range.
    open: Option<(Range<u64>, Vec<u8>)>,
    shown: &'a mut u64,
    show: Show<'b>,
}

impl Joiner<'_, '_> {
    /// Takes the complete items at the start of `bytes`, and returns their length.
    fn take_items(&mut self, bytes: &[u8]) -> Result<usize> {
        let mut rest = bytes;
        while let Some((len, after)) = rest.split_first_chunk()
            && let Some((item, after)) = after.split_at_checked(u32::from_le_bytes(*len) as usize)
        {
            self.take(postcard::from_bytes(item).expect("an item is read as it was written"))?;
            rest = after;
        }
        Ok(bytes.len() - rest.len())
    }

    fn take(&mut self, item: Item) -> Result<()> {
        match item {
            Item::Document { number, span, name } => {
                if number != self.document.number {
                    self.close_document()?;
                }
                self.document = DocumentSpan { number, span, ..DocumentSpan::default() };
                name.clone_into(&mut self.name);
            }
            Item::Range { offset, len, beginning } => {
                let start = self.document.span.start + offset;
                match &mut self.open {
                    Some((open, _)) if open.end == start => open.end += len,
                    _ => {
                        self.close()?;
                        self.open = Some((start..start + len, beginning.into()));
                    }
                }
            }
        }
        Ok(())
    }

    fn close_document(&mut self) -> Result<()> {
        self.close()?;
        let Range { start, end } = self.document.span;
        if self.in_ranges > 0 {
            self.tally.add_document(
                end - start,
                std::mem::take(&mut self.in_ranges),
                self.dropping,
            );
        }
        Ok(())
    }

    fn close(&mut self) -> Result<()> {
        let Some((range, mut beginning)) = self.open.take() else { return Ok(()) };
        let DocumentSpan { number, span, .. } = &self.document;
        beginning.truncate(((range.end - range.start) * self.symbol_bytes).min(BEGINNING) as usize);
        self.tally.add_range(&range, beginning);
        self.in_ranges += range.end - range.start;
        if range.start < *self.shown {
            return Ok(());
        }
        *self.shown = range.end;
        let document = document(*number, &self.name, span.start);
        (self.show)(Duplicate { range, document: self.is_collection.then_some(document) })
    }
}

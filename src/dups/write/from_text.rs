//! Making the segments of a text that has no records from that text, a round at a time.

use std::ops::Range;

use sufflux_em::{
    Result,
    scratch::{Spool, Spooled},
};

use super::{
    encoder::Coding,
    output::Segments,
    segment::{Segment, SegmentWriter},
    symbols::{Converter, Copier},
};
use crate::{
    dups::{found::Found, ranges::RangeFinder, table::TableKind},
    ingest::placing::Items,
};

/// The spool of a round, which is in no journal.
const SPOOL: &str = "cut.1";

#[derive(Clone, Copy)]
pub struct FromText<'a> {
    pub found: &'a Found<'a>,
    pub coding: Coding,
    pub drop_empty: bool,
}

impl FromText<'_> {
    /// Gives `take` this rank's segments for the positions of a round. Collective.
    pub fn round<T>(
        self,
        round: &Range<u64>,
        take: impl FnOnce(Segments) -> Result<T>,
    ) -> Result<T> {
        let Self { found, coding, drop_empty } = self;
        let Found { ctx, spread, rounds, rules, .. } = *found;
        let description = &spread.files.description;
        let mut own = rounds.own_part(ctx, round);
        // Only a task that has all of a document can tell whether that is left empty.
        let takes_whole_documents = drop_empty && spread.table.kind != TableKind::None;
        let view = &if takes_whole_documents {
            let documents = spread.first_from(own.start)?..spread.first_from(own.end)?;
            own = spread.span_of(&documents)?;
            spread.view_of(&own, documents, found.wanted())?
        } else {
            spread.view(&own, found.wanted())?
        };

        let spool = &Spool::create(&ctx.scratch, SPOOL, ctx.threads(), ctx.share())?;
        let segments = &rounds.each_task(ctx, &own, |worker, mut span| {
            let mut finder = RangeFinder::open(view, rules, 0..0, &worker.budget)?;
            if takes_whole_documents {
                span = finder.documents.edge_from(span.start)?
                    ..finder.documents.edge_from(span.end)?;
            }
            let writer = spool.writer(&worker.budget, worker.index, Spooled::default())?;
            let loan = worker.budget.lend("a compressor", worker.budget.free())?;
            let check = &|| worker.check();
            let mut out = SegmentWriter::to_spool(coding, writer, check);
            if !span.is_empty() {
                finder.turn_to(span)?;
                let put = &mut |bytes: &[u8]| out.put(bytes);
                let out = Converter::to_first_form(description, put);
                Copier::new(description, &mut finder, takes_whole_documents, out).copy()?;
            }
            let segment = out.into_segment();
            worker.budget.reclaim(loan);
            segment
        })?;
        let in_order = &|| {
            let mut segments = segments.iter().copied();
            Ok(Box::new(move || Ok(segments.next())) as Items<Segment>)
        };
        let taken = take(Segments { spool, in_order })?;
        ctx.scratch.sweep(|name| name != SPOOL)?;
        Ok(taken)
    }
}

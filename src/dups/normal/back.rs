//! Carrying the marks of normal texts back to their originals.
//!
//! A piece is marked if all its symbols are. What the normal form has left out is marked if the pieces on both sides
//! are, or if it lies between a marked piece and its document's edge.

use std::ops::Range;

use sufflux_dcx::repeats::{MarkScatter, Marker};
use sufflux_em::{Error, ErrorKind, Result, Worker};

use super::{
    NORMAL_STEP,
    form::{Normalizer, Piece},
    text::NormalText,
};
use crate::dups::{
    context::Context,
    view::{DocumentReader, MarkReader, Spread, View, Wanted, claim_tasks, hull},
};

/// Makes the bitmap of the `originals` from the bitmap `marks` of the `normals`, whose texts are `texts`. Returns
/// its entry. Collective.
pub fn marks_of_originals(
    context: &Context,
    originals: &[Spread],
    normals: &[Spread],
    texts: &[NormalText],
    marks: &str,
) -> Result<String> {
    let Context { ctx, journal, clock, .. } = *context;
    let entry = format!("{NORMAL_STEP}.0");
    journal.step(ctx, &entry, &[], || {
        let scatter = MarkScatter::create(ctx, originals[0].chunks)?;
        for ((original, normal), NormalText { tasks, normal_tasks, .. }) in
            originals.iter().zip(normals).zip(texts)
        {
            let views = Views {
                original: &original.view(&hull(tasks), Wanted::default())?,
                normal: &normal.view(
                    &hull(normal_tasks),
                    Wanted { marks: Some(marks), ..Wanted::default() },
                )?,
                first_position: original.first_position,
            };
            ctx.route(|worker| {
                let mut marker = scatter.marker(worker)?;
                claim_tasks(worker, tasks, |index, task| {
                    views.map(worker, task, &normal_tasks[index], &mut marker)
                })?;
                marker.finish()
            })?;
        }
        clock.note_done(journal);
        scatter.store(ctx, &entry, None)
    })?;
    Ok(entry)
}

struct Views<'a> {
    original: &'a View<'a>,
    normal: &'a View<'a>,
    /// The original's first position in its bitmap.
    first_position: u64,
}

impl Views<'_> {
    fn map(
        &self,
        worker: &Worker,
        task: Range<u64>,
        normal_task: &Range<u64>,
        marker: &mut Marker,
    ) -> Result<()> {
        let budget = &worker.budget;
        let (mut text, mut documents) =
            (self.original.text(budget)?, DocumentReader::open(self.original, budget)?);
        let (mut normal_text, mut normal_documents) =
            (self.normal.text(budget)?, DocumentReader::open(self.normal, budget)?);
        let mut marks = self.normal.marks(budget)?;
        let mut normalizer = Normalizer::open(budget)?;
        documents.seek(task.start)?;
        while let Some(document) = documents.next_before(task.end, task.end, &[], &mut text)? {
            worker.check()?;
            marker.poll()?;
            normal_documents.go_to(document.number);
            let normal = normal_documents.next_before(normal_task.end, 0, &[], &mut normal_text)?;
            let rest = normal.ok_or_else(other_form)?.within(normal_task);
            let Some(run) = marks.next_run(rest.clone())? else { continue };
            let span = document.within(&task);
            let mut mapper = Mapper {
                marks: &mut marks,
                mark: |range: Range<u64>| {
                    marker.mark(self.first_position + range.start..self.first_position + range.end)
                },
                open: (run.start == rest.start).then_some(span.start..span.start),
                rest,
                run,
            };
            normalizer
                .each_piece(&mut text, span.clone(), |source, piece| mapper.add(source, piece))?;
            mapper.finish(span.end)?;
        }
        Ok(())
    }
}

/// Goes through the pieces of one document beside their marks.
struct Mapper<'a, 'r, F> {
    marks: &'a mut MarkReader<'r>,
    mark: F,
    /// The positions of the normal text that are yet to come.
    rest: Range<u64>,
    /// The first run of marks that does not end before those. It is empty and lies at their end if there is none.
    run: Range<u64>,
    /// The original's range up to the last piece, if that piece is marked.
    open: Option<Range<u64>>,
}

impl<F: FnMut(Range<u64>) -> Result<()>> Mapper<'_, '_, F> {
    #[inline(always)]
    fn add(&mut self, mut source: Range<u64>, piece: Piece) -> Result<()> {
        let Piece::Whole(symbols) = piece else {
            // Each byte is a piece, and those up to the next edge of a run have the same mark.
            while !source.is_empty() {
                let edge =
                    if self.rest.start < self.run.start { self.run.start } else { self.run.end };
                let len = (source.end - source.start).min((edge - self.rest.start).max(1));
                self.add_whole(source.start..source.start + len, len)?;
                source.start += len;
            }
            return Ok(());
        };
        self.add_whole(source, symbols.len() as u64)
    }

    #[inline(always)]
    fn add_whole(&mut self, source: Range<u64>, symbols: u64) -> Result<()> {
        let Range { start, end } = self.rest;
        if start + symbols > end {
            return Err(other_form());
        }
        self.rest.start += symbols;
        if self.run.start <= start && self.rest.start <= self.run.end {
            self.open =
                Some(self.open.as_ref().map_or(source.start, |open| open.start)..source.end);
        } else if let Some(open) = self.open.take() {
            (self.mark)(open)?;
        }
        if self.rest.start >= self.run.end {
            self.run = self.marks.next_run(self.rest.clone())?.unwrap_or(end..end);
        }
        Ok(())
    }

    fn finish(mut self, end: u64) -> Result<()> {
        if !self.rest.is_empty() {
            return Err(other_form());
        }
        self.open.map_or(Ok(()), |open| (self.mark)(open.start..end))
    }
}

fn other_form() -> Error {
    let message =
        "the earlier run normalized the text by another version of Unicode; give --restart";
    Error::new(ErrorKind::State, message)
}

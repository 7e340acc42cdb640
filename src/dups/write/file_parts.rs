//! Writing the parts of a single FILE that holds all inputs.
//!
//! Where the inputs have records, each job makes a part. Otherwise the index's text has all there is to write,
//! and the parts are made from that. Both ways go in steps, so that parts which have to travel fit the scratch.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use sufflux_corpus::{Element, Notes, Reach, write::TokenWriter};
use sufflux_em::{
    Result,
    comm::Comm,
    scratch::{Spool, Spooled},
};

use super::{
    counted::Portion,
    cutting::{Cutting, JobCutter},
    entries::{self, PORTION},
    symbols::Copier,
    travel::{Route, Unsent},
};
use crate::{
    dups::{context::Context, dropping::Dropping, found::Found, ranges::RangeFinder},
    ingest::Inputs,
};

/// The input of a portion that travels may take this fraction of the room in scratch. Its parts are seldom
/// much longer, and the file may need the same disk.
const PORTION_DIVISOR: u64 = 2;

/// The entry `PORTION`.
#[derive(Default, Serialize, Deserialize)]
struct Progress {
    /// From the text: the positions that are written.
    position: u64,
    /// From the inputs: the last portion that was begun.
    portion: Portion,
    /// If that portion is not yet done: whether its parts travel.
    open: Option<bool>,
    /// What was odd about the portions that are done.
    notes: Notes,
}

pub struct FileParts<'a> {
    pub context: &'a Context<'a>,
    pub dropping: Dropping,
    pub route: Route<'a>,
    /// The type in which the symbols are written, if there are no records.
    pub element: Element,
}

impl FileParts<'_> {
    /// Writes the parts that are missing, and returns what was odd about the inputs. Collective.
    pub fn write_from_inputs(&self, cutting: Cutting) -> Result<Notes> {
        let Context { ctx, journal, .. } = *self.context;
        let (route, counted) = (self.route, cutting.counted);
        let inputs = counted.pass.inputs;
        let entry = &entries::parts(0);
        let mut progress: Progress = journal.get(PORTION)?.unwrap_or_default();
        // The ranks may now be on other nodes.
        if ctx.comm.any(progress.open == Some(!route.travels))? {
            journal.forget(ctx, |name| name == entry)?;
        }
        loop {
            if progress.open.is_none() {
                let room = ctx.scratch.room() / PORTION_DIVISOR;
                let most_bytes = if route.travels { room } else { u64::MAX };
                match counted.portion_after(progress.portion, most_bytes)? {
                    Some(portion) => progress.portion = portion,
                    None => break,
                }
            }
            progress.open = Some(route.travels);
            journal.note(PORTION, &progress);

            let portion @ Portion { group, before, own, .. } = progress.portion;
            let last_file = last_file(ctx.comm, inputs, group);
            let part = JobPart { route, element: self.element, inputs, last_file };
            let passed = cutting.run(entry, portion, |cutter| part.write(cutter))?;
            let mut results = passed.results::<Option<Unsent>>(ctx, group)?;
            let next = || Ok(results.next()?.and_then(|job| job.output));
            route.deliver(ctx, before.jobs..before.jobs + own.jobs, &passed.spool, next)?;

            progress.notes.append(passed.notes(ctx.comm)?);
            progress.open = None;
            journal.commit(ctx, PORTION, &progress, |name| name == entry)?;
        }
        ctx.comm.on_root(|| route.write_last(counted.total.jobs))?;
        Ok(progress.notes)
    }

    /// Writes the parts that are missing. Collective.
    pub fn write_from_text(&self, found: &Found) -> Result<()> {
        let Context { ctx, journal, clock, .. } = *self.context;
        let n = found.spread.files.description.n;
        let ranks = ctx.comm.size() as u64;
        let mut progress: Progress = journal.get(PORTION)?.unwrap_or_default();
        ctx.watch.expect(n / ranks);
        ctx.watch.advance(progress.position / ranks);
        while let Some(round) = found.rounds.from(progress.position) {
            self.write_round(found, &round)?;
            progress.position = round.end;
            clock.note_progress(journal, round.end, n);
            journal.commit(ctx, PORTION, &progress, |_| false)?;
        }
        ctx.comm.on_root(|| self.route.write_last(n))
    }

    /// Writes the parts for the positions of `round`. Collective.
    fn write_round(&self, found: &Found, round: &Range<u64>) -> Result<()> {
        let Found { ctx, spread, rounds, rules, .. } = *found;
        let Self { dropping, route, element, .. } = *self;
        let description = &spread.files.description;
        let own = rounds.own_part(ctx, round);
        // Only a task that has all of a document can tell whether that is dropped.
        let takes_documents = dropping.flag().is_some();
        let (ref view, own) = match takes_documents {
            true => spread.view_of_documents(&own, found.wanted())?,
            false => (spread.view(&own, found.wanted())?, own),
        };

        // It is in no entry, so the next commit deletes it.
        let spool = &Spool::create(&ctx.scratch, &entries::parts(0), ctx.threads(), ctx.share())?;
        let parts = rounds.each_task(ctx, &own, |worker, task| {
            worker.watch.advance(task.end - task.start);
            let mut finder = RangeFinder::open(view, rules, 0..0, &worker.budget)?;
            let mut span = task.clone();
            if takes_documents {
                span.start = finder.documents.edge_from(task.start)?;
                span.end = finder.documents.edge_from(task.end)?;
            }
            let to_spool = spool.writer(&worker.budget, worker.index, Spooled::default())?;
            let loan = worker.budget.lend("a compressor", worker.budget.free())?;
            let part = route.write(task, to_spool, &|| worker.check(), |encoder| {
                if span.is_empty() {
                    return Ok(());
                }
                finder.turn_to(span)?;
                let put = &mut |bytes: &[u8]| encoder.put(bytes);
                let out = TokenWriter::new(description.symbol_bytes(), element, put);
                Copier::new(description, &mut finder, dropping, out).copy()
            });
            worker.budget.reclaim(loan);
            part
        })?;
        let mut unsent = parts.into_iter().flatten();
        route.deliver(ctx, own, spool, || Ok(unsent.next()))
    }
}

/// Writes the part of one job.
struct JobPart<'a> {
    route: Route<'a>,
    element: Element,
    inputs: &'a Inputs,
    last_file: Option<u64>,
}

impl JobPart<'_> {
    fn write(&self, cutter: &mut JobCutter) -> Result<Option<Unsent>> {
        let (job, check) = (cutter.work.job, cutter.work.decoding.check);
        let span = job.before.jobs..job.before.jobs + 1;
        self.route.write(span, cutter.work.writer()?, check, |encoder| {
            for (number, input) in job.files.clone().zip(&job.inputs) {
                let out = &mut |bytes: &[u8]| encoder.put(bytes);
                if !self.inputs.format().has_records() {
                    cutter.symbols(input, self.element, true, out)?;
                    continue;
                }
                let is_followed = cutter.records(input, out)? && Some(number) != self.last_file;
                // An input may lack its last newline.
                if is_followed && encoder.last_byte().is_some_and(|byte| byte != b'\n') {
                    encoder.put(b"\n")?;
                }
            }
            Ok(())
        })
    }
}

/// The number of the very last input within `group`, if this rank has it there.
fn last_file(comm: &Comm, inputs: &Inputs, group: usize) -> Option<u64> {
    let [last] = &inputs.groups[group..] else { return None };
    match last.reach {
        Reach::Shard => (comm.rank().index() + 1 == comm.size()).then_some(0),
        _ => Some(last.count - 1),
    }
}

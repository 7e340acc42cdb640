//! Making the segments from the inputs, which are parsed again.
//!
//! A first pass only counts the documents of each piece. So in the second, every piece knows which
//! documents of the index it has. That goes in portions, each of which fits scratch.

use std::ops::Range;

use serde::{Deserialize, Serialize, de::IgnoredAny};
use sufflux_em::{Result, comm::Comm};

use super::{
    encoder::Coding,
    other_records,
    output::Segments,
    records::Cutter,
    segment::{Segment, SegmentWriter},
    symbols::Copier,
};
use crate::{
    dups::{
        found::Found,
        ranges::{FINDER_READERS, RangeFinder, Rules},
        table::{Table, TableKind},
        view::View,
    },
    ingest::{
        pieces::{Pass, Passed, PieceReader, Replay, Work},
        placing::Items,
    },
    input::Reach,
};

pub struct FromInputs<'a> {
    /// That of the first pass.
    pub pass: Pass<'a>,
    counted: Passed,
    /// For each group, the number of this rank's first document.
    first_documents: Vec<u64>,
}

/// Some consecutive jobs of each rank, within one group of inputs. Those of all ranks follow each other.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Portion {
    group: usize,
    jobs: Range<u64>,
    /// Counted from this rank's first of the group.
    documents: Range<u64>,
}

struct Counter;

impl PieceReader for Counter {
    type Output = ();

    fn words(&self, _: usize) -> usize {
        0
    }

    fn read(&self, work: &mut Work) -> Result<()> {
        let discard = &mut |_: &[u8]| Ok(());
        work.job.inputs.iter().try_for_each(|input| work.parse(input, discard, None).map(drop))
    }
}

impl<'a> FromInputs<'a> {
    /// Does what is missing of the first pass. It fails unless that finds the documents of the table.
    /// Collective.
    pub fn count(pass: Pass<'a>, table: &Table) -> Result<Self> {
        let comm = pass.ctx.comm;
        let counted = pass.run(&Counter, None)?;
        let mut first_documents = Vec::new();
        let mut total = 0;
        for group in 0..counted.groups() {
            let by_rank = comm.all_gather_word(counted.documents(group))?;
            first_documents.push(total + comm.before_mine(&by_rank).iter().sum::<u64>());
            total += by_rank.iter().sum::<u64>();
        }
        // With no document, infini-gram's text still has a separator.
        let is_only_a_separator =
            table.kind == TableKind::Offsets && table.files.description.n == 1;
        let fits = total == table.count || total == 0 && is_only_a_separator;
        comm.on_root(|| if fits { Ok(()) } else { Err(other_records()) })?;
        Ok(Self { pass, counted, first_documents })
    }

    /// The portion after one, in which a rank parses about so many bytes at most. Collective.
    pub fn portion_after(&self, last: &Portion, room: u64) -> Result<Option<Portion>> {
        let comm = self.pass.ctx.comm;
        let mut last = last.clone();
        while last.group < self.counted.groups() {
            let (own, is_all) = self.fitting_after(&last, room)?;
            // A rank's segments have no place until the ranks before it have made all of theirs.
            let may_go = !comm.before_mine(&comm.all_gather_word(is_all.into())?).contains(&0);
            if comm.any(!own.jobs.is_empty())? {
                return Ok(Some(if may_go { own } else { own.emptied() }));
            }
            last = Portion { group: last.group + 1, ..Portion::default() };
        }
        Ok(None)
    }

    /// At least one job, if any is left. Also says whether that is all of them.
    fn fitting_after(&self, last: &Portion, room: u64) -> Result<(Portion, bool)> {
        let mut results = self.counted.results::<IgnoredAny>(self.pass.ctx, last.group)?;
        results.skip(last.jobs.end)?;
        let [jobs, documents] = [&last.jobs, &last.documents].map(|done| done.end..done.end);
        let mut portion = Portion { group: last.group, jobs, documents };
        let mut bytes = 0;
        while let Some(done) = results.next()? {
            bytes += done.bytes;
            if bytes > room && !portion.jobs.is_empty() {
                return Ok((portion, false));
            }
            portion.jobs.end += 1;
            portion.documents.end += done.documents;
        }
        Ok((portion, true))
    }

    /// Does what is missing of a portion, under the journal's `entry`, and gives `take` its segments.
    /// Collective.
    pub fn cut<T>(
        &self,
        found: &Found,
        portion: &Portion,
        entry: &str,
        how: Cutting,
        take: impl FnOnce(Segments) -> Result<T>,
    ) -> Result<T> {
        let Pass { ctx, inputs, .. } = self.pass;
        let Portion { group, jobs, documents } = portion.clone();
        let first = self.first_documents[group];
        let documents = first + documents.start..first + documents.end;
        let span = found.spread.span_of(&documents)?;
        let reader = &PieceCutter {
            view: &found.spread.view_of(&span, documents.clone(), found.wanted())?,
            span,
            rules: found.rules,
            how,
            reader_words: found.spread.reader_words(),
            last_file: self.last_file(ctx.comm, group),
            has_records: inputs.format().has_records(),
        };
        let replay =
            Replay { earlier: &self.counted, group, jobs, first_document: documents.start };
        let passed = &Pass { entry, ..self.pass }.run(reader, Some(&replay))?;
        let in_order = &|| {
            let mut results = passed.results::<Segment>(ctx, group)?;
            Ok(Box::new(move || Ok(results.next()?.map(|done| done.output))) as Items<Segment>)
        };
        take(Segments { spool: &passed.spool, in_order })
    }

    /// The number of the very last input, if that is in a group as this rank has it.
    fn last_file(&self, comm: &Comm, group: usize) -> Option<u64> {
        let last =
            self.pass.inputs.groups[group..].split_first().filter(|(_, later)| later.is_empty())?.0;
        match last.reach {
            Reach::Shard => (comm.rank().index() + 1 == comm.size()).then_some(0),
            _ => Some(last.count - 1),
        }
    }
}

impl Portion {
    fn emptied(self) -> Self {
        let [jobs, documents] = [self.jobs, self.documents].map(|all| all.start..all.start);
        Self { jobs, documents, ..self }
    }
}

#[derive(Clone, Copy)]
pub struct Cutting {
    pub coding: Coding,
    pub drop_empty: bool,
}

/// Writes a job's inputs without their ranges.
struct PieceCutter<'a> {
    view: &'a View<'a>,
    /// The positions of the view's documents.
    span: Range<u64>,
    rules: Rules,
    how: Cutting,
    reader_words: usize,
    last_file: Option<u64>,
    has_records: bool,
}

/// What cutting reserves on a thread.
pub fn cutter_words(reader_words: usize, spool_words: usize) -> usize {
    FINDER_READERS * reader_words + spool_words
}

impl PieceReader for PieceCutter<'_> {
    type Output = Segment;

    fn words(&self, spool_words: usize) -> usize {
        cutter_words(self.reader_words, spool_words)
    }

    fn heap_bytes(&self) -> u64 {
        self.how.coding.memory()
    }

    fn read(&self, work: &mut Work) -> Result<Segment> {
        let Cutting { coding, drop_empty } = self.how;
        let job = work.job;
        let finder = &mut RangeFinder::open(self.view, self.rules, self.span.clone(), work.budget)?;
        finder.documents.go_to(job.first_document);
        let mut out = SegmentWriter::new(coding, work.writer()?, work.check());
        for (number, input) in job.files.clone().zip(&job.inputs) {
            if !self.has_records {
                let put = &mut |bytes: &[u8]| out.put(bytes);
                let copier =
                    &mut Copier::new(&self.view.files.description, finder, drop_empty, put);
                work.parse(input, copier, None)?;
                continue;
            }
            let cutter = Cutter::new(finder, &mut out, drop_empty, input.kind.format, work.place());
            let has_ended =
                cutter.take(|sink, on_consumed| work.parse(input, sink, Some(on_consumed)))?;
            // A file may lack its last newline.
            if has_ended
                && Some(number) != self.last_file
                && out.last().is_some_and(|byte| byte != b'\n')
            {
                out.put(b"\n")?;
            }
        }
        out.finish()
    }
}

//! Making the segments from the inputs, which are parsed again. That goes in portions, each of which
//! fits scratch.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use sufflux_corpus::{Inputs, Notes, Reach, tokenizer::Tokenizer};
use sufflux_em::{Result, comm::Comm};

use super::{
    counted::Counted,
    cuts::{Cuts, Edit},
    encoder::Coding,
    output::Segments,
    relay::cut_records,
    segment::{Segment, SegmentWriter},
    symbols::{Converter, Copier},
};
use crate::{
    dups::{
        found::Found,
        ranges::{FINDER_READERS, RangeFinder, Rules},
        view::View,
    },
    ingest::{
        pieces::{Pass, PieceReader, Work},
        placing::Items,
    },
};

/// Some consecutive jobs of each rank, within one group of inputs. Those of all ranks follow each other.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Portion {
    group: usize,
    jobs: Range<u64>,
    /// Counted from this rank's first of the group.
    documents: Range<u64>,
}

impl Counted<'_> {
    /// The portion after one, in which a rank parses about so many bytes at most. Collective.
    pub fn portion_after(&self, last: &Portion, room: u64) -> Result<Option<Portion>> {
        let comm = self.pass.ctx.comm;
        let mut last = last.clone();
        while last.group < self.passed.groups() {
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
        let mut results = self.passed.results::<Option<u64>>(self.pass.ctx, last.group)?;
        results.sum(last.jobs.end)?;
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
    /// Also returns the notes on it. Collective.
    pub fn cut<T>(
        &self,
        found: &Found,
        portion: &Portion,
        entry: &str,
        how: Cutting,
        take: impl FnOnce(Segments) -> Result<T>,
    ) -> Result<(T, Notes)> {
        let Pass { ctx, inputs, .. } = self.pass;
        let Portion { group, jobs, documents } = portion.clone();
        let first = self.before(group).documents;
        let documents = first + documents.start..first + documents.end;
        let span = found.spread.span_of(&documents)?;
        let reader = &PieceCutter {
            view: &found.spread.view_of(&span, documents, found.wanted())?,
            span,
            rules: found.rules,
            how,
            reader_words: found.spread.reader_words(),
            last_file: self.last_file(ctx.comm, group),
            inputs,
        };
        let passed = &self.replay(reader, entry, group, jobs)?;
        let in_order = &|| {
            let mut results = passed.results::<Segment>(ctx, group)?;
            Ok(Box::new(move || Ok(results.next()?.map(|done| done.output))) as Items<Segment>)
        };
        Ok((take(Segments { spool: &passed.spool, in_order })?, passed.notes(ctx.comm)?))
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
pub struct Cutting<'a> {
    pub coding: Coding,
    pub edit: Edit<'a>,
}

/// Writes a job's inputs without their ranges.
struct PieceCutter<'a> {
    view: &'a View<'a>,
    /// The positions of the view's documents.
    span: Range<u64>,
    rules: Rules<'a>,
    how: Cutting<'a>,
    reader_words: usize,
    last_file: Option<u64>,
    inputs: &'a Inputs,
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

    fn tokenizer(&self) -> Option<&Tokenizer> {
        self.how.edit.tokenizer
    }

    fn read(&self, work: &mut Work) -> Result<Segment> {
        let Cutting { coding, edit } = self.how;
        let description = &self.view.files.description;
        let job = work.job;
        let finder = &mut RangeFinder::open(self.view, self.rules, self.span.clone(), work.budget)?;
        finder.documents.go_to(job.before.documents);
        let mut out = SegmentWriter::to_spool(coding, work.writer()?, work.decoding.check);
        for (number, input) in job.files.clone().zip(&job.inputs) {
            if !self.inputs.format().has_records() {
                let put = &mut |bytes: &[u8]| out.put(bytes);
                let out = Converter::to_first_form(description, put);
                work.parse(
                    input,
                    &mut Copier::new(description, finder, edit.drop_empty, out),
                    None,
                )?;
                continue;
            }
            let cuts = &mut Cuts::new(finder, edit);
            let has_ended = cut_records(
                work,
                input,
                cuts,
                &mut |bytes| out.put(bytes),
                self.inputs.window_bytes(),
            )?;
            // A file may lack its last newline.
            if has_ended
                && Some(number) != self.last_file
                && out.last.is_some_and(|byte| byte != b'\n')
            {
                out.put(b"\n")?;
            }
        }
        out.into_segment()
    }
}

//! Counting what each job of the inputs has, so that in the pass that writes, every job knows which
//! documents or positions of the index are its own. Of whole files, the build has mostly noted it.

use std::ops::Range;

use sufflux_corpus::{Covered, Format, Notes, tables};
use sufflux_em::Result;

use super::other_records;
use crate::{
    dups::table::{Table, TableKind},
    ingest::{
        file_counts::{self, FileCount},
        pieces::{Before, Pass, Passed, PieceReader, Replay, Work},
    },
};

pub struct Counted<'a> {
    pub pass: Pass<'a>,
    pub passed: Passed,
    /// For each group: what lies before this rank's part, and what that has.
    parts: Vec<[Before; 2]>,
    /// The position of the inputs' first symbol, which infini-gram's separator may stand before.
    pub first_position: u64,
}

struct Counter {
    /// For each input.
    noted: Option<Vec<FileCount>>,
}

impl PieceReader for Counter {
    /// The symbols of a job, unless they were not counted.
    type Output = Option<u64>;

    fn words(&self, _: usize) -> usize {
        0
    }

    fn read(&self, work: &mut Work) -> Result<Option<u64>> {
        if let Some(noted) = self.noted.as_ref().filter(|_| work.job.piece.is_none()) {
            let noted = &noted[work.first_number as usize..];
            for (input, &FileCount { documents, bytes }) in work.job.inputs.iter().zip(noted) {
                let covered = Covered { documents, bytes, ..Covered::NOTHING };
                work.cover(input, |_| Ok((covered, Notes::default())))?;
            }
            return Ok(None);
        }
        let decoding = work.decoding;
        let mut symbols = 0;
        for input in &work.job.inputs {
            if input.kind.format == Format::Parquet {
                work.cover(input, |piece| tables::count_rows(input, piece, decoding))?;
            } else {
                symbols += work.count_symbols(input)?.0;
            }
        }
        Ok(Some(symbols))
    }
}

impl<'a> Counted<'a> {
    /// Does what is missing of the pass. It fails unless that finds the documents of the table, or
    /// else the symbols of the text. Collective.
    pub fn count(pass: Pass<'a>, table: &Table) -> Result<Self> {
        let Pass { ctx, inputs, reading, .. } = pass;
        let comm = ctx.comm;
        let origin = table.files.description.inputs.as_ref();
        let noted = origin.and_then(|origin| file_counts::parse(origin.counts.as_ref()?, inputs));
        let passed = pass.run(&Counter { noted }, None)?;
        let mut parts = Vec::new();
        let mut total = Before::default();
        for group in 0..passed.groups() {
            let own = passed.results(ctx, group)?.sum(u64::MAX)?;
            let by_rank = comm.all_gather_value(&own)?;
            let add = |sum, &more: &Before| sum + more;
            parts.push([comm.before_mine(&by_rank).iter().fold(total, add), own]);
            total = by_rank.iter().fold(total, add);
        }

        let n = table.files.description.n;
        let may_be_led = table.kind == TableKind::Offsets;
        let first_position = u64::from(may_be_led && total.symbols < n);
        let fits = match inputs.separator(reading) {
            // With no document, infini-gram's text still has a separator.
            Some(_) => {
                total.documents == table.count || total.documents == 0 && may_be_led && n == 1
            }
            None => first_position + total.symbols == n,
        };
        comm.on_root(|| if fits { Ok(()) } else { Err(other_records()) })?;
        Ok(Self { pass, passed, parts, first_position })
    }

    /// What the ranks and groups before this rank's part of a group have.
    pub fn before(&self, group: usize) -> Before {
        self.parts[group][0]
    }

    /// What that part has.
    pub fn own(&self, group: usize) -> Before {
        self.parts[group][1]
    }

    /// Does what is missing of some of that part's jobs once more, under the journal's `entry`. Collective.
    pub fn replay<R: PieceReader>(
        &self,
        reader: &R,
        entry: &str,
        group: usize,
        jobs: Range<u64>,
    ) -> Result<Passed> {
        let replay = Replay { earlier: &self.passed, group, jobs, before: self.before(group) };
        Pass { entry, ..self.pass }.run(reader, Some(&replay))
    }
}

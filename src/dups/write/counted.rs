//! Counting the documents or symbols of each job. In the pass that writes, every job then knows which
//! documents or positions of the index are its own. For whole files, the build has mostly noted the counts.

use serde::{Deserialize, Serialize};
use sufflux_corpus::{Covered, Notes, tables};
use sufflux_em::Result;
use sufflux_index::table::{Table, TableKind};

use super::errors::other_records;
use crate::ingest::{
    file_counts::{self, FileCount},
    pieces::{Before, Pass, Passed, PieceReader, Replay, Work},
};

/// Some consecutive jobs of this rank, within one group of inputs.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Portion {
    pub group: usize,
    /// The number of the first job among this rank's jobs in the group.
    first_job: u64,
    /// What all earlier jobs have, on all ranks and in all groups.
    pub before: Before,
    /// What these jobs have.
    pub own: Before,
}

/// A finished pass whose output for each job is its number of symbols, if it has counted them.
pub struct Counted<'a> {
    pub pass: Pass<'a>,
    passed: Passed,
    /// All of this rank's jobs, for each group.
    pub groups: Vec<Portion>,
    pub total: Before,
    /// The position of the inputs' first symbol. infini-gram's separator may stand before it.
    pub first_position: u64,
}

struct Counter {
    /// What the build has noted of each input.
    noted: Option<Vec<FileCount>>,
}

impl PieceReader for Counter {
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
            if input.kind.format.is_columnar() {
                work.cover(input, |piece| tables::count_rows(input, piece, decoding))?;
            } else {
                symbols += work.count_symbols(input)?.0;
            }
        }
        Ok(Some(symbols))
    }
}

impl<'a> Counted<'a> {
    /// Does what is missing of a `pass` with `reader`. Collective.
    pub fn by(pass: Pass<'a>, reader: &impl PieceReader<Output = Option<u64>>) -> Result<Self> {
        let ctx = pass.ctx;
        let passed = pass.run(reader, None)?;
        let mut groups = Vec::new();
        let mut total = Before::default();
        for group in 0..passed.groups() {
            let own = passed.results(ctx, group)?.sum(u64::MAX)?;
            let by_rank = ctx.comm.all_gather_value(&own)?;
            let add = |sum, &more: &Before| sum + more;
            let before = ctx.comm.before_mine(&by_rank).iter().fold(total, add);
            groups.push(Portion { group, first_job: 0, before, own });
            total = by_rank.iter().fold(total, add);
        }
        Ok(Self { pass, passed, groups, total, first_position: 0 })
    }

    /// Counts the inputs. It fails unless they have as many documents as `table`. Inputs with no documents
    /// must have as many symbols as the text. Collective.
    pub fn count(pass: Pass<'a>, table: &Table) -> Result<Self> {
        let Pass { ctx, inputs, reading, .. } = pass;
        let origin = table.description.inputs.as_ref();
        let noted = origin.and_then(|origin| file_counts::parse(origin.counts.as_ref()?, inputs));
        let counted = Self::by(pass, &Counter { noted })?;
        let total = counted.total;

        let n = table.description.n;
        let may_be_led = table.kind == TableKind::Offsets;
        let first_position = u64::from(may_be_led && total.symbols < n);
        let fits = match inputs.separator(reading) {
            // With no document, infini-gram's text still has a separator.
            Some(_) => {
                total.documents == table.count || total.documents == 0 && may_be_led && n == 1
            }
            None => first_position + total.symbols == n,
        };
        ctx.comm.on_root(|| if fits { Ok(()) } else { Err(other_records()) })?;
        Ok(Self { first_position, ..counted })
    }

    /// This rank's jobs after `last` that have `most_bytes` bytes of decompressed input or less, but at least
    /// one job. The portion is empty if only other ranks have jobs left in the group. Collective.
    pub fn portion_after(&self, last: Portion, most_bytes: u64) -> Result<Option<Portion>> {
        let ctx = self.pass.ctx;
        for &Portion { group, before, .. } in self.groups.iter().skip(last.group) {
            let first_job = if group == last.group { last.first_job + last.own.jobs } else { 0 };
            let mut results = self.passed.results::<Option<u64>>(ctx, group)?;
            let before = before + results.sum(first_job)?;
            let (mut own, mut bytes) = (Before::default(), 0);
            while let Some(job) = results.next()? {
                bytes += job.bytes;
                if bytes > most_bytes && own.jobs > 0 {
                    break;
                }
                own = own.and(&job);
            }
            if ctx.comm.any(own.jobs > 0)? {
                return Ok(Some(Portion { group, first_job, before, own }));
            }
        }
        Ok(None)
    }

    /// Has `reader` do what is missing of the jobs of `portion`, under the journal's `entry`. Collective.
    pub fn replay<R: PieceReader>(
        &self,
        reader: &R,
        entry: &str,
        Portion { group, first_job, own, .. }: Portion,
    ) -> Result<Passed> {
        let jobs = first_job..first_job + own.jobs;
        let before = self.groups[group].before;
        let replay = Replay { earlier: &self.passed, group, jobs, before };
        Pass { entry, ..self.pass }.run(reader, Some(&replay))
    }
}

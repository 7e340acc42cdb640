//! The steps of a build, from the text to the published outputs.

use std::{cell::Cell, collections::HashMap, path::PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use sufflux_em::{
    Error, ErrorKind, Event, IoContext, RankContext, Result, comm::Comm, failpoint,
    journal::Journal, scratch::entry_of,
};

use super::{settings, settings::Settings, source, source::Source};
use crate::{
    check::Passed,
    dcx::{
        Dcx,
        steps::{Clock, Phase, Step},
    },
    ingest::{Survey, vocabulary},
    options::BuildOptions,
    output::{
        ArraySink, Columns, Description, LcpFile, LcpNote, Offsets, Outputs, RelativePath,
        StagedFile, infinigram, side_file,
    },
    report,
    report::Report,
    sys::Tuning,
    text::{Alphabet, FileRange, Text, deal},
};

/// The journal's entry for outputs that are complete, checked and synced.
pub const CHECKED: &str = "checked";
/// A file that is damaged this often is on a disk that cannot be trusted.
const MOST_REPAIRS: usize = 3;

#[derive(Serialize, Deserialize)]
struct Checked {
    description: Description,
    /// The entry is made only for an array that passed, also where it does not say so.
    #[serde(default = "Passed::in_an_earlier_run")]
    passed: Passed,
}

pub struct Job<'a> {
    pub ctx: &'a RankContext<'a>,
    pub journal: &'a Journal,
    pub clock: &'a Clock,
    pub options: &'a BuildOptions,
    pub tuning: &'a Tuning,
    pub settings: Settings,
    pub folders: &'a [PathBuf],
    pub source: Source<'a>,
    pub outputs: &'a Outputs,
    /// What a refusal says is enough.
    pub named_scratch: Cell<u64>,
}

/// A kill while the ranks remove their state leaves only some with it. If they had finished, this
/// gives all ranks what it takes to say so. Collective.
pub fn share_ending(comm: &Comm, journal: &Journal) -> Result<bool> {
    let Some(donor) = comm.first_with(journal.get::<Value>(CHECKED)?.is_some())? else {
        return Ok(false);
    };
    for entry in [CHECKED, source::ENTRY, settings::ENTRY] {
        let mine = journal.get::<Value>(entry)?.filter(|_| comm.rank() == donor);
        journal.note(entry, &comm.all_gather_value(&mine)?[donor.index()]);
    }
    Ok(true)
}

impl Job<'_> {
    pub fn run(&self) -> Result<Report> {
        let (ctx, journal) = (self.ctx, self.journal);
        let checked = match journal.get::<Checked>(CHECKED)? {
            Some(checked) if self.was_publishing(&checked.description)? => {
                self.source.confirm().map(|()| checked)?
            }
            earlier => {
                if earlier.is_some() {
                    self.make_first_room()?;
                }
                let checked = self.make()?;
                journal.commit(ctx, CHECKED, &checked, |_| false).map(|()| checked)?
            }
        };
        self.publish(&checked.description)?;
        report::gather(ctx, journal, self.clock, &checked.description, checked.passed)
    }

    /// Whether an earlier run gave some outputs their names, and the rest are as it left them.
    fn was_publishing(&self, description: &Description) -> Result<bool> {
        let on_all = |holds: bool| self.ctx.comm.all(holds);
        let outputs = || self.outputs.all();
        let untouched = on_all(outputs().all(|staged| staged.temporary.exists()))?;
        let there =
            on_all(outputs().all(|staged| staged.temporary.exists() || staged.path.exists()))?;
        // A file under the final name may also be an older one, if the unfinished one was lost.
        let columns = Columns::new(
            self.outputs,
            description.format,
            description.n,
            description.width,
            description.symbol_bytes(),
        );
        Ok(!untouched
            && there
            && columns.lasting().are_intact(self.ctx, self.journal)?
            && self.lcp_file(description.width).map_or(Ok(true), |file| file.is_intact())?)
    }

    /// Writes and checks the outputs, under their temporary names.
    fn make(&self) -> Result<Checked> {
        let (ctx, source, options) = (self.ctx, &self.source, self.options);
        let bytes = source.encoding().bytes;
        self.outputs
            .bwt
            .iter()
            .chain(&self.outputs.lcp)
            .chain([&self.outputs.array])
            .try_for_each(|staged| staged.create(ctx.comm))?;

        let (mut survey, ranges) = source.read().map_err(|error| self.name_scratch(error))?;
        if !self.tuning.packing && bytes == 1 {
            survey.alphabet = Alphabet::new((0..256).collect(), source.encoding());
        }
        let (survey, ranges) = (&survey, &ranges);
        let _vocabulary = vocabulary::make_room(ctx, &survey.alphabet)?;
        let (planner, width) = self.make_room(survey)?;
        let dcx = Dcx { ctx, journal: self.journal, planner: &planner, clock: self.clock };
        let columns = Columns::new(self.outputs, options.format, survey.n, width, bytes);
        let lcp_file = self.lcp_file(width);
        let (passed, checksum) = self.repairing(|| {
            let (outlet, passed) = self.sort(&dcx, survey, ranges, &columns)?;
            if let Some(file) = &lcp_file {
                self.write_lcp(&dcx, file, &outlet, || self.ingest(&dcx, ranges, survey))?;
                // The array was read back with no checksums at hand.
                columns.insist(ctx, self.journal)?;
            }
            Ok((passed, outlet.checksum(ctx)?))
        })?;
        self.clock.begin(ctx, 0, Phase::Finish);
        let note = |file: LcpFile| {
            Ok(LcpNote {
                path: RelativePath::new(&options.output, &file.staged.path)?,
                checksum: file.checksum()?.to_string(),
            })
        };
        source.unchanged()?;
        let joined = source.insist_on_copy()?;
        let write_offsets = |staged| {
            Ok::<_, Error>(Offsets {
                checksum: infinigram::write_offsets(ctx, &ranges[0], bytes, staged)?.to_string(),
                lead_added: joined.as_ref().is_some_and(|joined| joined.lead_added),
            })
        };
        let offsets = self.outputs.offsets.as_ref().map(write_offsets).transpose()?;
        self.outputs.all().try_for_each(StagedFile::sync)?;

        // The description has a path for each input that was given, and there may be very many.
        ctx.budget.reclaim(ctx.budget.lend("the description", ctx.budget.free())?);
        let description = Description {
            primary_row: passed.primary_row(),
            parts: options.parts,
            format: options.format,
            array_checksum: Some(checksum.to_string()),
            lcp: lcp_file.map(note).transpose()?,
            offsets,
            ..source.describe(options, survey, joined.as_ref(), width)?
        };
        Ok(Checked { description: description.versioned(), passed })
    }

    /// Runs `attempt` until no damaged file stops it. The step that made such a file is forgotten,
    /// so the next attempt does it again, with whatever that needs.
    fn repairing<T>(&self, attempt: impl Fn() -> Result<T>) -> Result<T> {
        let mut repairs = HashMap::<String, usize>::new();
        loop {
            let result = self.ctx.comm.agree(attempt());
            let Some((error, file)) =
                result.as_ref().err().and_then(|error| Some((error, error.damaged_file()?)))
            else {
                return result;
            };
            self.journal.forget(self.ctx, |entry| entry == entry_of(file))?;
            let count = repairs.entry(entry_of(file).into()).or_default();
            *count += 1;
            if *count > MOST_REPAIRS {
                return result.map_err(|error| {
                    error.reword(|cause| format!("{cause}, again and again; check that disk"))
                });
            }
            self.ctx.watch.tell(Event::Notice(&format!("{error}; doing that step again")));
        }
    }

    /// Writes what is missing of the array, checks it, and returns it with the verdict.
    fn sort<'a>(
        &self,
        dcx: &Dcx,
        survey: &'a Survey,
        ranges: &[FileRange],
        columns: &'a Columns,
    ) -> Result<(ArraySink<'a>, Passed)> {
        let ctx = self.ctx;
        let mut outlet = ArraySink::open(ctx, self.journal, columns, survey)?;
        if crate::dcx::sink::RowSink::cursor(&outlet).row < survey.n {
            dcx.sort_suffixes(0, &self.ingest(dcx, ranges, survey)?, &mut outlet)?;
        }
        outlet.close(ctx, self.journal)?;
        let refuse = |fault| {
            let cause =
                "the input changed during the build, or the machine is faulty; run the job again";
            Error::new(
                ErrorKind::Mismatch,
                format!("the array failed its self-check, as {fault}: {cause}"),
            )
        };
        let passed =
            ctx.comm.on_root(|| outlet.checked().verdict(&survey.digest()).map_err(refuse))?;
        Ok((outlet, passed))
    }

    /// Packs the text into the chunks of the top level.
    fn ingest(&self, dcx: &Dcx, ranges: &[FileRange], survey: &Survey) -> Result<Text> {
        let (ctx, text) = (self.ctx, dcx.planner.top());
        let ([whole], 1) = (ranges, ctx.comm.size()) else {
            return dcx.deal(0, text, |pieces, _| {
                deal::send_pieces(ctx, ranges, &survey.alphabet, &text, pieces)?;
                self.source.unchanged()
            });
        };
        let entry = &Step::Text.at(0);
        self.journal.step(ctx, entry, &[], || {
            dcx.begin(0, Phase::Chunk);
            deal::pack_in_place(ctx, whole, &survey.alphabet, &text, entry)?;
            self.source.unchanged().map(|()| text)
        })
    }

    /// Gives the outputs their names, as far as an earlier run has not. The array is the first to
    /// go and the last to come, so it never stands beside another's side files.
    fn publish(&self, description: &Description) -> Result<()> {
        let (comm, options) = (self.ctx.comm, self.options);
        self.outputs.array.clear(comm)?;
        failpoint("publish-cleared");
        if self.outputs.offsets.is_some() && comm.is_root() {
            std::fs::create_dir_all(&options.output).cannot("create", &options.output)?;
        }
        for staged in self.outputs.side_files() {
            staged.clear(comm)?;
            staged.publish(comm)?;
        }
        failpoint("publish-text");
        if options.parts || comm.is_root() {
            description.write(&side_file(&options.output, "json"), comm.rank())?;
        }
        comm.barrier()?;
        failpoint("publish-json");
        self.outputs.array.publish(comm)?;
        failpoint("publish-array");
        Ok(())
    }
}

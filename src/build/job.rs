//! The long work of a build, from the inputs to the published outputs.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use sufflux_dcx::{
    Steps, Tuning,
    check::Passed,
    sort_suffixes,
    text::{Alphabet, Checksum},
};
use sufflux_em::{
    Error, ErrorKind, RankContext, Result,
    clock::{Clock, Phase},
    comm::Comm,
    files::audience::Audience,
    journal::Journal,
};
use sufflux_index::{
    Description, FileNote, Offsets, RelativePath, side_file,
    write::{ArrayWriter, Columns, Outputs, StagedFile, write_offsets},
};

use super::{options::BuildOptions, replaced::ReplacedIndex, report::Report, room::Room, settings};
use crate::{
    build::lcp_file::LcpFile,
    ingest::{INGEST_ENTRY, Ingest, IngestedText, vocabulary},
    state::repairing,
};

/// The journal's entry for outputs that are complete, checked and synced.
const CHECKED: &str = "checked";

const FINISH: Phase = Phase { action: "finishing", ends_at: f64::MAX };

#[derive(Serialize, Deserialize)]
struct Checked {
    description: Description,
    /// The result of the self-check. An older entry lacks it, but was also made only for an array
    /// that passed.
    #[serde(default = "Passed::in_an_earlier_run")]
    passed: Passed,
    /// Who may read the outputs. It is stored because it depends on the files that the outputs
    /// replace, which a later run may no longer find.
    outputs_audience: Option<Audience>,
}

/// An array that is written and has passed the self-check.
struct SortedArray {
    passed: Passed,
    checksum: Checksum,
    bwt_checksum: Checksum,
}

pub struct BuildJob<'a> {
    pub ctx: &'a RankContext<'a>,
    pub journal: &'a Journal,
    pub clock: &'a Clock,
    pub options: &'a BuildOptions,
    pub outputs: &'a Outputs,
    pub tuning: &'a Tuning,
    pub ingest: &'a Ingest<'a>,
    pub room: &'a Room<'a>,
}

/// Whether an earlier run has left nothing to do but to give the outputs their names.
pub fn is_checked(journal: &Journal) -> bool {
    journal.has(|entry| entry == CHECKED)
}

/// If some rank's journal says that the build had finished, copies the entries that say so to all
/// ranks. Returns whether it did. Collective.
pub fn share_ending(comm: &Comm, journal: &Journal) -> Result<bool> {
    let Some(donor) = comm.first_with(is_checked(journal))? else { return Ok(false) };
    for entry in [CHECKED, INGEST_ENTRY, settings::ENTRY] {
        journal.note(entry, &comm.on_rank(donor, || journal.get::<Value>(entry))?);
    }
    Ok(true)
}

impl BuildJob<'_> {
    pub fn run(&self) -> Result<Report> {
        let Self { ctx, journal, .. } = self;
        let checked = match journal.get::<Checked>(CHECKED)? {
            Some(checked) if self.was_publishing(&checked.description)? => {
                self.ingest.confirm()?;
                checked
            }
            earlier => {
                if earlier.is_some() {
                    self.room.make_before_reading()?;
                }
                // The earlier run may have removed a file that limited the audience.
                let audience = earlier.and_then(|earlier| earlier.outputs_audience);
                let checked = self.write_outputs(audience.unwrap_or(Audience::EVERYONE))?;
                journal.commit(ctx, CHECKED, &checked, |_| false)?;
                checked
            }
        };
        self.publish(&checked)?;
        Report::gather(ctx, journal, self.clock, &checked.description, checked.passed)
    }

    /// Gives the outputs their final names, and removes what is left of the index that they
    /// replace. Collective.
    fn publish(&self, checked: &Checked) -> Result<()> {
        let Self { ctx, options, outputs, .. } = *self;
        let comm = ctx.comm;
        let audience = checked.outputs_audience.map_or_else(|| self.audience(), Ok)?;
        let mut tokenizer = None;
        if let Some((file, copy)) =
            options.request.tokenizer.as_ref().zip(options.tokenizer_copy(comm)?)
        {
            let audience =
                comm.on_root(|| Ok(Audience::of_file(&file.path).and(Audience::of_file(&copy))))?;
            tokenizer = Some((file.read(comm)?, audience));
        }
        let tokenizer = tokenizer.as_ref().map(|(bytes, audience)| (&bytes[..], *audience));
        let replaced = ReplacedIndex::find(ctx, options, outputs)?;
        let clear = || replaced.remove_leftovers(comm);
        outputs.publish(comm, options.output(), &checked.description, audience, tokenizer, clear)
    }

    /// The users who can read both the inputs and the files that the outputs replace. Collective.
    fn audience(&self) -> Result<Audience> {
        let Self { ctx, options, outputs, ingest, .. } = *self;
        let description = side_file(options.output(), "json");
        let replaced = outputs.all().map(|staged| &staged.path).chain([&description]);
        let replaced =
            replaced.map(|path| Audience::of_whole(path)).fold(Audience::EVERYONE, Audience::and);
        let places = outputs.all().map(|staged| staged.temporary.as_path());
        Ok(ingest.inputs.audience(ctx.comm, places)?.and(replaced.of_all_ranks(ctx.comm)?))
    }

    /// Whether an earlier run gave some outputs their final names, and all outputs are as it left
    /// them.
    fn was_publishing(&self, description: &Description) -> Result<bool> {
        let Self { ctx, journal, outputs, .. } = self;
        let none_named = ctx.comm.all(outputs.all().all(|staged| staged.temporary.exists()))?;
        let exists = |staged: &StagedFile| staged.temporary.exists() || staged.path.exists();
        let all_exist = ctx.comm.all(outputs.all().all(exists))?;
        // A file under the final name may be an older output, if the unfinished file was lost. So
        // the content is checked too.
        let Description { format, n, width, .. } = *description;
        let columns = Columns::new(outputs, format, n, width, description.encoding());
        Ok(!none_named
            && all_exist
            && columns.lasting().are_intact(ctx, journal)?
            && self.lcp_file(width).map_or(Ok(true), |file| file.is_intact())?)
    }

    fn lcp_file(&self, width: usize) -> Option<LcpFile<'_>> {
        let staged = self.outputs.lcp.as_ref()?;
        Some(LcpFile { ctx: self.ctx, journal: self.journal, staged, width })
    }

    /// Writes and checks the outputs, under their temporary names. Their audience will be no wider
    /// than `widest`.
    fn write_outputs(&self, widest: Audience) -> Result<Checked> {
        let Self { ctx, journal, clock, outputs, ingest, room, .. } = *self;
        // A place that cannot be written is better found before the long work.
        for staged in outputs.bwt.iter().chain(&outputs.lcp).chain([&outputs.array]) {
            staged.create(ctx.comm)?;
        }
        let mut text = ingest.run().map_err(|error| room.name_enough_in(error))?;
        if !self.tuning.packing && ingest.encoding().bytes == 1 {
            text.survey.alphabet = Alphabet::new((0..256).collect(), ingest.encoding());
            text.survey.narrow = None;
        }
        let _vocabulary = vocabulary::make_room(ctx, &text.survey.alphabet)?;
        let planner = &room.make_for(&text.survey)?;
        let width = room.width(text.survey.n)?;
        let steps = &Steps { ctx, journal, planner, clock };
        let array = repairing(ctx, journal, |_| true, || self.sort(steps, &text, width))?;
        let passed = array.passed;
        let description = self.finish(&text, width, array)?;
        Ok(Checked { description, passed, outputs_audience: Some(self.audience()?.and(widest)) })
    }

    /// Writes what is missing of the array, checks it, and writes what is missing of the LCP array.
    fn sort(&self, steps: &Steps, text: &IngestedText, width: usize) -> Result<SortedArray> {
        let Self { ctx, journal, ingest, .. } = self;
        let survey = &text.survey;
        let ranges = &ingest.own_ranges(text);
        let deal = || steps.deal_top(ranges, &survey.alphabet, || ingest.insist_unchanged(text));
        let columns = &Columns::new(
            self.outputs,
            self.options.request.output.format,
            survey.n,
            width,
            ingest.encoding(),
        );

        let mut array =
            ArrayWriter::open(ctx, journal, columns, survey.digest(), LcpFile::depends_on_array)?;
        if array.progress().row < survey.n {
            sort_suffixes(steps, 0, &deal()?, &mut array)?;
        }
        array.close(ctx, journal)?;
        let passed =
            ctx.comm.on_root(|| array.proof().verdict(&survey.digest()).map_err(failed_check))?;

        if let Some(file) = self.lcp_file(width) {
            file.complete(steps, &array, deal)?;
            // The LCP step read the array back without checking it, so it is checked now.
            columns.insist_intact(ctx, journal)?;
        }
        Ok(SortedArray {
            passed,
            checksum: array.checksum(ctx.comm)?,
            bwt_checksum: array.bwt_checksum(ctx.comm)?,
        })
    }

    /// Makes sure that the text still is what was sorted, syncs the outputs and describes them.
    fn finish(&self, text: &IngestedText, width: usize, array: SortedArray) -> Result<Description> {
        let Self { ctx, options, outputs, ingest, .. } = self;
        let output = &options.request.output;
        self.clock.begin(ctx, 0, FINISH);
        ingest.insist_unchanged(text)?;
        ingest.insist_on_copy(text)?;
        let mut offsets = None;
        if let Some(staged) = &outputs.offsets {
            let checksum =
                write_offsets(ctx, &ingest.own_ranges(text)[0], ingest.encoding().bytes, staged)?;
            offsets =
                Some(Offsets { checksum: checksum.to_string(), lead_added: text.lead_added() });
        }
        outputs.all().try_for_each(StagedFile::sync)?;

        // Make room on the heap: the description has a path for each input that was given, and
        // there may be very many.
        ctx.budget.reclaim(ctx.budget.lend("the description", ctx.budget.free())?);
        let note = |staged: &StagedFile, checksum: Checksum| {
            let path = RelativePath::new(&output.path, &staged.path)?;
            Ok(FileNote { path, checksum: checksum.to_string() })
        };
        let lcp =
            self.lcp_file(width).map(|file| note(file.staged, file.checksum()?)).transpose()?;
        let bwt =
            outputs.bwt.as_ref().map(|staged| note(staged, array.bwt_checksum)).transpose()?;
        let description = Description {
            primary_row: array.passed.primary_row(),
            parts: output.parts,
            format: output.format,
            array_checksum: Some(array.checksum.to_string()),
            lcp,
            bwt,
            offsets,
            ..ingest.describe(text, width)?
        };
        Ok(description)
    }
}

fn failed_check(fault: &str) -> Error {
    let cause = "the input changed during the build, or the machine is faulty; run the job again";
    Error::new(ErrorKind::Mismatch, format!("the array failed its self-check, as {fault}: {cause}"))
}

//! The steps of a build, from the text to the published outputs.

use std::{collections::HashMap, ops::RangeInclusive, path::PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use sufflux_em::{
    Env, Error, ErrorKind, Event, IoContext, Result, failpoint, journal::Journal, scratch::entry_of,
};

use super::{
    refusals::Settings,
    source::{self, Source},
};
use crate::{
    dcx::{
        Dcx,
        outlet::Outlet,
        steps::{Clock, Phase, Step},
    },
    disks::{self, Needs},
    options::{BuildOptions, Tuning},
    output::{
        ArrayOutlet, Columns, Description, Documents, LcpFile, LcpNote, Outputs, Staged,
        infinigram, modified, side_file, way,
    },
    plan::{Planner, USUAL_SCRATCH},
    report::{self, Report},
    setup::folder_of,
    text::{
        self, Alphabet, Survey, Text,
        input::{Input, Portion, Reach},
    },
};

/// The journal's entry for outputs that are complete, checked and synced.
pub const CHECKED: &str = "checked";
/// A file that is damaged this often is on a disk that cannot be trusted.
const MOST_REPAIRS: usize = 3;

#[derive(Serialize, Deserialize)]
struct Checked {
    description: Description,
}

pub struct Job<'a> {
    pub env: &'a Env<'a>,
    pub journal: &'a Journal,
    pub clock: &'a Clock,
    pub options: &'a BuildOptions,
    pub tuning: &'a Tuning,
    pub settings: Settings,
    pub folders: &'a [PathBuf],
    pub source: Source<'a>,
    pub outputs: &'a Outputs,
}

/// A kill while the ranks remove their state leaves only some with it. If they had finished, this
/// gives all ranks what it takes to say so. Collective.
pub fn share_ending(env: &Env, journal: &Journal) -> Result<bool> {
    let finished = env.comm.each(journal.get::<Value>(CHECKED)?.is_some().into())?;
    let Some(donor) = finished.iter().position(|&finished| finished == 1) else { return Ok(false) };
    for entry in [CHECKED, source::ENTRY, "settings"] {
        let mine = journal.get::<Value>(entry)?.filter(|_| env.comm.rank() == donor);
        journal.note(entry, &env.comm.all_values(&mine)?[donor]);
    }
    Ok(true)
}

impl Job<'_> {
    pub fn run(&self) -> Result<Report> {
        let (env, journal) = (self.env, self.journal);
        let checked = match journal.get::<Checked>(CHECKED)? {
            Some(checked) if self.was_publishing(&checked.description)? => {
                self.source.confirm().map(|()| checked)?
            }
            _ => {
                let checked = self.make()?;
                journal.commit(env, CHECKED, &checked, |_| false).map(|()| checked)?
            }
        };
        self.publish(&checked.description)?;
        report::gather(env, journal, self.clock, &checked.description)
    }

    /// Whether an earlier run gave some outputs their names, and the rest are as it left them.
    fn was_publishing(&self, description: &Description) -> Result<bool> {
        let on_all = |holds: bool| Ok::<_, Error>(self.env.comm.min(holds.into())? == 1);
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
            && columns.lasting().are_intact(self.env, self.journal)?
            && self.lcp_file(description.width).map_or(Ok(true), |file| file.is_intact())?)
    }

    /// Writes and checks the outputs, under their temporary names.
    fn make(&self) -> Result<Checked> {
        let (env, source) = (self.env, &self.source);
        // Before anything is read, streams and encoded files count as empty, and the alphabet may
        // be larger than it looks. What they decode to may take all the scratch that there is.
        let own = |input: &&Input| input.reach == Reach::Shard || env.comm.rank() == 0;
        let known = env.comm.sum(source.inputs.iter().filter(own).map(|input| input.len).sum())?;
        let bytes = source.encoding().bytes;
        self.make_room(
            if source.decodes() { 0 } else { known / bytes as u64 },
            source.fewest_bits()?..=(8 * bytes).min(24),
            u64::MAX,
        )?;
        self.outputs
            .bwt
            .iter()
            .chain(&self.outputs.lcp)
            .chain([&self.outputs.array])
            .try_for_each(|staged| staged.create(env.comm))?;

        let (mut survey, portions) = source.read()?;
        if !self.tuning.packing && bytes == 1 {
            survey.alphabet = Alphabet::new((0..256).collect(), source.encoding());
        }
        let (survey, portions) = (&survey, &portions);
        let _vocabulary = survey.lend_for_tokens(env)?;
        let (bits, options) = (survey.alphabet.bits(), self.options);
        let (planner, width) = self.make_room(survey.n, bits..=bits, USUAL_SCRATCH)?;
        let dcx = Dcx { env, journal: self.journal, planner: &planner, clock: self.clock };
        let columns = Columns::new(self.outputs, options.format, survey.n, width, bytes);
        let lcp_file = self.lcp_file(width);
        let (primary_row, checksum) = self.repairing(|| {
            let (outlet, primary_row) = self.sort(&dcx, survey, portions, &columns)?;
            if let Some(file) = &lcp_file {
                self.write_lcp(&dcx, file, &outlet, || self.ingest(&dcx, portions, survey))?;
                // The array was read back with no checksums at hand.
                columns.insist(env, self.journal)?;
            }
            Ok((primary_row, outlet.checksum(env)?))
        })?;
        self.clock.begin(env, 0, Phase::Finish);
        let note = |file: LcpFile| {
            Ok(LcpNote {
                path: way(&options.output, &file.staged.path)?,
                checksum: file.checksum()?.to_string(),
            })
        };
        source.unchanged()?;
        let count = source.insist_on_copy()?;
        if let Some(offsets) = &self.outputs.offsets {
            infinigram::write_offsets(env, &portions[0], bytes, offsets)?;
        }
        self.outputs.all().try_for_each(Staged::sync)?;

        let (Input { path, kind, .. }, text) = (&source.inputs[0], self.outputs.text.as_ref());
        let plain =
            Description::new(&options.output, text.map_or(path, |text| &text.path), survey, width)?;
        let upper_case = kind.holds_sequences() && !options.reading.keep_case;
        let description = Description {
            primary_row,
            parts: options.parts,
            format: options.format,
            own_text: text.is_some(),
            text_modified: text.map_or(plain.text_modified, |text| modified(&text.temporary)),
            documents: self
                .outputs
                .docs
                .as_ref()
                .and(kind.separator())
                .map(|separator| Documents { count, separator, upper_case }),
            array_checksum: Some(checksum.to_string()),
            lcp: lcp_file.map(note).transpose()?,
            inputs: source.origin(options)?,
            ..plain
        };
        Ok(Checked { description })
    }

    /// Runs `attempt` until no damaged file stops it. The step that made such a file is forgotten,
    /// so the next attempt does it again, with whatever that needs.
    fn repairing<T>(&self, attempt: impl Fn() -> Result<T>) -> Result<T> {
        let mut repairs = HashMap::<String, usize>::new();
        loop {
            let result = self.env.comm.agree(attempt());
            let Some((error, file)) =
                result.as_ref().err().and_then(|error| Some((error, error.damaged_file()?)))
            else {
                return result;
            };
            self.journal.forget(self.env, |entry| entry == entry_of(file))?;
            let count = repairs.entry(entry_of(file).into()).or_default();
            *count += 1;
            if *count > MOST_REPAIRS {
                return result.map_err(|error| {
                    error.reword(|cause| format!("{cause}, again and again; check that disk"))
                });
            }
            self.env.watch.tell(Event::Notice(&format!("{error}; doing that step again")));
        }
    }

    /// Writes what is missing of the array, checks it, and returns it with the row of position 0.
    fn sort<'a>(
        &self,
        dcx: &Dcx,
        survey: &'a Survey,
        portions: &[Portion],
        columns: &'a Columns,
    ) -> Result<(ArrayOutlet<'a>, Option<u64>)> {
        let env = self.env;
        let mut outlet = ArrayOutlet::open(env, self.journal, columns, survey)?;
        if outlet.cursor().row < survey.n {
            dcx.sort_suffixes(0, &self.ingest(dcx, portions, survey)?, &mut outlet)?;
        }
        outlet.close(env, self.journal)?;
        let primary_row = env.comm.on_root(|| match outlet.checked().fault(survey) {
            None => Ok(outlet.checked().primary_row()),
            Some(fault) => {
                let cause = "the input changed during the build, or the machine is faulty; run the job again";
                Err(Error::new(ErrorKind::Mismatch, format!("the array failed its self-check, as {fault}: {cause}")))
            }
        })?;
        Ok((outlet, primary_row))
    }

    /// Refuses a text that the width or the disks cannot hold, and sets the limit on scratch, by
    /// default to `usual` bytes for a symbol.
    fn make_room(
        &self,
        n: u64,
        bits: RangeInclusive<usize>,
        usual: u64,
    ) -> Result<(Planner, usize)> {
        let (env, options, ranks) = (self.env, self.options, self.env.comm.size());
        let Settings { width, sampler, seed, chunk_bits, .. } = self.settings;
        let width =
            options.format.width(width, n * options.format.scale(self.source.encoding().bytes))?;
        let share = env.comm.min(env.share() as u64)? as usize;
        let (threads, tuning) =
            (env.comm.max(env.threads() as u64)? as usize, Tuning { chunk_bits, ..*self.tuning });
        let planner =
            |symbol_bits| Planner { sampler, ranks, threads, share, tuning, seed, n, symbol_bits };
        let bounds = || bits.clone().map(|bits| planner(bits).least_scratch(options.lcp.is_some()));
        let mine = n.div_ceil(ranks as u64);
        let to_write = |staged: &Staged, each: u64| {
            (mine * each).saturating_sub(staged.bytes() / ranks as u64)
        };
        let (Outputs { array, text, bwt, lcp, hints, .. }, bytes) =
            (self.outputs, self.source.encoding().bytes);
        let others = [(text, bytes), (bwt, bytes), (lcp, width), (hints, 1)].into_iter();
        // Only those that lie beside the array are sure to share its disk.
        let others = others.filter_map(|(staged, each)| Some((staged.as_ref()?, each)));
        let beside = others
            .filter(|(staged, _)| folder_of(&staged.temporary) == folder_of(&array.temporary));
        let output = beside
            .chain([(array, width)])
            .map(|(staged, each)| to_write(staged, each as u64))
            .sum();
        let (least, enough) = (bounds().min().unwrap_or(0), bounds().max().unwrap_or(0));
        let needs = Needs {
            least,
            enough,
            usual: usual.saturating_mul(mine.max(1)),
            output: Some((&options.output, output)),
        };
        disks::limit_scratch(env, options.resources.max_scratch, self.folders, needs)?;
        Ok((planner(*bits.end()), width))
    }

    /// Packs the text into the chunks of the top level.
    fn ingest(&self, dcx: &Dcx, portions: &[Portion], survey: &Survey) -> Result<Text> {
        let (env, text) = (self.env, dcx.planner.top());
        let ([whole], 1) = (portions, env.comm.size()) else {
            return dcx.deal(0, text, |pieces, _| {
                text::send_pieces(env, portions, &survey.alphabet, &text, pieces)?;
                self.source.unchanged()
            });
        };
        let entry = &Step::Text.at(0);
        self.journal.step(env, entry, &[], || {
            dcx.begin(0, Phase::Chunk);
            text::pack_chunks(env, whole, &survey.alphabet, &text, entry)?;
            self.source.unchanged().map(|()| text)
        })
    }

    /// Gives the outputs their names, as far as an earlier run has not. The array is the first to
    /// go and the last to come, so it never stands beside another's side files.
    fn publish(&self, description: &Description) -> Result<()> {
        let (comm, options) = (self.env.comm, self.options);
        self.outputs.array.clear(comm)?;
        failpoint("publish-cleared");
        if self.outputs.offsets.is_some() && comm.rank() == 0 {
            std::fs::create_dir_all(&options.output).cannot("create", &options.output)?;
        }
        for staged in self.outputs.side_files() {
            staged.clear(comm)?;
            staged.publish(comm)?;
        }
        failpoint("publish-text");
        if options.parts || comm.rank() == 0 {
            description.write(&side_file(&options.output, "json"), comm.rank())?;
        }
        comm.barrier()?;
        failpoint("publish-json");
        self.outputs.array.publish(comm)?;
        failpoint("publish-array");
        Ok(())
    }
}

//! The algorithm's steps as parts of a job. Each leaves files and an entry in the journal, is
//! skipped if that entry is there, and tells the clock and the report what it does.

use sufflux_em::{
    Event, RankContext, Result,
    clock::{Clock, Phase},
    comm::ProcessRank,
    journal::Journal,
    scatter::Scatter,
    scratch::BlockFile,
    sort::{SortProgress, Ties},
};

use super::{
    entries::{self, Step},
    level::Level,
    marks,
    minimizer::Minimizer,
    names::{self, Names, StoredNames},
    narrow::Narrow,
    phases,
    planner::Planner,
    ranks::{self, StoredRanks},
    record::{SampleFormat, SuffixFormat},
    reduce,
    report::LevelReport,
    rows::LevelRow,
    sample::{Sample, Scheme},
    sample_records::SampleRecords,
    sink::RowSink,
    suffix_records::SuffixRecords,
    ties::CoverTies,
    to_samples::ToSamples,
    waves::Sort,
};
use crate::text::{Alphabet, FileRange, Text, deal, pieces};

pub struct Steps<'a> {
    pub ctx: &'a RankContext<'a>,
    pub journal: &'a Journal,
    pub planner: &'a Planner,
    pub clock: &'a Clock,
}

impl Steps<'_> {
    /// Packs the top level's text into its chunks. `confirm` is asked once the text has been read,
    /// and fails if that cannot be trusted.
    pub fn deal_top(
        &self,
        ranges: &[FileRange],
        alphabet: &Alphabet,
        confirm: impl FnOnce() -> Result<()>,
    ) -> Result<Text> {
        let text = self.planner.top();
        let Some(whole) = deal::all_at_hand(self.ctx.comm, ranges) else {
            return self.deal(0, text, |pieces, _| {
                deal::send_pieces(self.ctx, ranges, alphabet, &text, pieces)?;
                confirm()
            });
        };
        let entry = &Step::Text.at(0);
        self.journal.step(self.ctx, entry, &[], || {
            self.begin(0, phases::DEAL);
            deal::pack_in_place(self.ctx, whole, alphabet, &text, entry)?;
            confirm()?;
            Ok(text)
        })
    }

    /// Deals out a level's text to its chunks, from the pieces that `send` cuts.
    fn deal(
        &self,
        depth: usize,
        text: Text,
        send: impl FnOnce(&Scatter, &str) -> Result<()>,
    ) -> Result<Text> {
        let Self { ctx, journal, .. } = self;
        let entry = &Step::Text.at(depth);
        let sent = &Step::Pieces.at(depth);
        journal.step(ctx, entry, std::slice::from_ref(sent), || {
            self.begin(depth, phases::DEAL);
            let saved = journal.step(ctx, sent, &[], || {
                let pieces = pieces::create_scatter(ctx, sent, &text)?;
                send(&pieces, sent)?;
                pieces.save()
            })?;
            pieces::assemble(ctx, &Scatter::reopen(ctx, sent, &saved)?, entry, text)
        })
    }

    /// A level's chunks. A step holds them only while it runs, so deep recursion needs few files.
    pub fn open_chunks(&self, depth: usize) -> Result<BlockFile> {
        BlockFile::open(&self.ctx.scratch, &Step::Text.at(depth))
    }

    /// Whether a level is sorted in rank 0's memory.
    pub(super) fn fits_memory(&self, text: &Text) -> Result<bool> {
        let fits = self.planner.fits_memory(text, self.ctx.budget.free(), self.ctx.threads());
        Ok(self.ctx.comm.first_with(fits)? == Some(ProcessRank::ROOT))
    }

    pub(super) fn sort_in_memory<R: LevelRow>(
        &self,
        depth: usize,
        text: &Text,
        sink: &mut dyn RowSink<R>,
    ) -> Result<()> {
        self.begin(depth, phases::SORT);
        sink.prepare(self.ctx)?;
        R::sort_in_memory(self.ctx, text, &self.open_chunks(depth)?, sink)?;
        LevelReport::update(self.journal, depth, |report| {
            *report = LevelReport::in_memory(text.n())
        })?;
        let end = SortProgress::at_end(text.n());
        sink.commit(self.ctx, self.journal, end, &|entry| entries::is_from(entry, depth))
    }

    pub(super) fn choose_sample(&self, depth: usize, text: &Text) -> Result<Level> {
        let Self { ctx, journal, planner, .. } = self;
        let level_with = |sample| Level { depth, text: *text, sample, owner: ctx.comm.rank() };
        let entry = &Step::Sample.at(depth);
        if let Some(sample) = journal.get(entry)? {
            return Ok(level_with(sample));
        }
        let planner = Planner { narrow: self.narrow_that_pays(depth, text)?, ..**planner };
        let minimizer = planner.minimizer(text, ctx.comm.min(ctx.scratch.room())?);
        let tried = minimizer.map(|minimizer| self.mark(depth, text, minimizer));
        let sample = match tried.transpose()? {
            Some(tried) => planner.choose(text, tried, ctx.comm.min(ctx.scratch.room())?),
            None => planner.cover_sample(text),
        };
        let level = level_with(sample);

        let report = LevelReport::sampled(&level);
        let LevelReport { n, samples, sampler, .. } = &report;
        let detail = format!("level {depth}: {n} symbols, {samples} samples by {sampler}");
        ctx.watch.tell(Event::Detail(&detail));
        LevelReport::update(journal, depth, |earlier| *earlier = report)?;
        let is_unused = |entry: &str| sample.cover().is_some() && entry == Step::Marks.at(depth);
        journal.commit(ctx, entry, &sample, is_unused)?;
        Ok(level)
    }

    fn narrow_that_pays(&self, depth: usize, text: &Text) -> Result<Option<Narrow>> {
        let Some(narrow) = self.planner.narrow.filter(|_| !text.reduced) else { return Ok(None) };
        let pays = marks::suits_narrow(self.ctx, text, &self.open_chunks(depth)?, narrow)?;
        Ok(pays.then_some(narrow))
    }

    /// Finds the minimizers.
    fn mark(&self, depth: usize, text: &Text, minimizer: Minimizer) -> Result<Sample> {
        let entry = &Step::Marks.at(depth);
        self.journal.step(self.ctx, entry, &[], || {
            self.begin(depth, phases::SAMPLE);
            let blocks = &self.open_chunks(depth)?;
            let sample = marks::mark(self.ctx, text, blocks, minimizer, entry)?;
            Ok(self.planner.tuned(sample))
        })
    }

    /// One of the minimizers' files, if the level has those.
    fn open_marks(&self, level: &Level, file: fn(&str) -> String) -> Result<Option<BlockFile>> {
        let Scheme::Minimizer(minimizer) = level.sample.scheme else { return Ok(None) };
        self.mark(level.depth, &level.text, minimizer)?;
        BlockFile::open(&self.ctx.scratch, &file(&Step::Marks.at(level.depth))).map(Some)
    }

    /// The chunks that a level's keys are made from.
    fn open_keys(&self, level: &Level) -> Result<BlockFile> {
        let narrow = level.sample.narrow().map(|_| self.open_marks(level, marks::narrow_file));
        narrow.transpose()?.flatten().map_or_else(|| self.open_chunks(level.depth), Ok)
    }

    /// The ranks of the samples, which `rank` leaves unless an earlier run has.
    pub(super) fn unless_ranked(
        &self,
        level: &Level,
        rank: impl FnOnce() -> Result<()>,
    ) -> Result<StoredRanks> {
        let entry = &Step::Ranks.at(level.depth);
        let consumed = [Step::Names, Step::Ranked].map(|step| step.at(level.depth));
        self.journal.step(self.ctx, entry, &consumed, rank)?;
        StoredRanks::open(self.ctx, entry, self.open_marks(level, marks::moves_file)?)
    }

    /// Sorts the samples by their keys, and brings their names back to text order.
    pub(super) fn name_samples(&self, level: &Level) -> Result<Names> {
        let ctx = self.ctx;
        let depth = level.depth;
        let entry = &Step::Names.at(depth);
        self.journal.step(ctx, entry, &[Step::Named.at(depth)], || {
            let format = &SampleFormat::new(level);
            let marks = self.open_marks(level, marks::samples_file)?;
            self.begin(depth, phases::NAME);
            let blocks = self.open_keys(level)?;
            let mut named = self.sink_to_samples(Step::Named, level)?;
            {
                let sort = Sort {
                    source: &mut SampleRecords { level, format, blocks, marks },
                    order: format.order(),
                    write: &|sorted, writer| names::name(sorted, format, writer),
                };
                self.sort(level, sort, &mut named, &|_| false)?;
            }

            self.begin(depth, phases::STORE_NAMES);
            let names = names::store(ctx, level, &named.into_scatter(ctx)?, entry)?;
            LevelReport::update(self.journal, depth, |report| report.kept = names.total_kept())?;
            Ok(names)
        })
    }

    /// Where the next level's rows go, as the ranks of the samples that were kept.
    pub(super) fn sink_for_ranks(&self, level: &Level) -> Result<ToSamples> {
        self.sink_to_samples(Step::Ranked, level)
    }

    fn sink_to_samples(&self, step: Step, level: &Level) -> Result<ToSamples> {
        let space = level.sample_addresses().space(level.owner);
        let most_bytes = self.planner.scatter_bytes(&level.text, &level.sample);
        ToSamples::open(self.journal, step.at(level.depth), space, most_bytes)
    }

    /// Makes the next level's text of the names that are kept.
    pub(super) fn reduce(&self, level: &Level, names: &Names) -> Result<Text> {
        let reduced = self.planner.reduced(&level.text, &level.sample, names.total_kept());
        self.deal(level.depth + 1, reduced, |pieces, entry| {
            reduce::send(self.ctx, level, &self.open_names(level, names)?, &reduced, pieces, entry)
        })
    }

    fn open_names(&self, level: &Level, names: &Names) -> Result<StoredNames> {
        StoredNames::open(self.ctx, &Step::Names.at(level.depth), *names)
    }

    /// Gives each sample its rank: the one in `kept_ranks` if it was kept, and else its name.
    pub(super) fn merge_ranks(
        &self,
        level: &Level,
        names: &Names,
        kept_ranks: ToSamples,
    ) -> Result<()> {
        self.begin(level.depth, phases::RANK);
        let names = &self.open_names(level, names)?;
        let kept_ranks = &kept_ranks.into_scatter(self.ctx)?;
        ranks::merge(self.ctx, level, names, kept_ranks, &Step::Ranks.at(level.depth))
    }

    /// Sorts all of a level's suffixes, and deletes the level.
    pub(super) fn sort_by_key_and_ranks<R: LevelRow>(
        &self,
        level: &Level,
        ranks: StoredRanks,
        sink: &mut dyn RowSink<R>,
    ) -> Result<()> {
        let depth = level.depth;
        self.begin(depth, phases::SORT);
        let format = &SuffixFormat::new(level);
        let ties = level.sample.cover().map(|cover| CoverTies::new(cover, format));
        let ties = ties.as_ref();
        let sort = Sort {
            source: &mut SuffixRecords {
                level,
                format,
                blocks: self.open_keys(level)?,
                ranks,
                ties,
            },
            order: format.order(ties.map(|ties| ties as &dyn Ties)),
            write: &|sorted, writer| R::write_bucket(sorted, &level.text, format, writer),
        };
        self.sort(level, sort, sink, &|entry| entries::is_from(entry, depth))
    }

    pub fn begin(&self, depth: usize, phase: Phase) {
        self.clock.begin(self.ctx, depth, phases::at_depth(phase, depth));
        self.clock.note_done(self.journal);
    }

    /// Notes how many of its rows the phase has done.
    pub fn note_progress(&self, done: u64, rows: u64) {
        self.clock.note_progress(self.journal, done, rows);
    }
}

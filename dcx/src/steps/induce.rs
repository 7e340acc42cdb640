//! A level's last step, if it induces.

use sufflux_em::{
    Event, Result,
    scatter::Home,
    sort::{Demand, SortTask},
};

use super::{
    context::Steps,
    entries::{self, Step},
    level_row::{LastRecords, LevelRow},
    phases,
    report::LevelReport,
    waves::WriteBucket,
};
use crate::{
    induce::{
        Groups,
        phrases::{PhraseFiles, Phrases},
    },
    level::Level,
    plan::induction::{GroupSort, Induction},
    record::GroupFormat,
    recurse::ranks::StoredRanks,
    sample::{Minimizer, marks},
    sort_io::sink::{RowSink, SinkNeeds},
};

impl Steps<'_> {
    /// Sorts all of a level's suffixes by induction, and deletes the level's files. `ranks` gives the
    /// samples' ranks, and is not called if an earlier run has left the phrases.
    pub(crate) fn induce<R: LevelRow>(
        &self,
        level: &Level,
        minimizer: Minimizer,
        ranks: impl FnOnce() -> Result<StoredRanks>,
        sink: &mut dyn RowSink<R>,
    ) -> Result<()> {
        let Self { ctx, journal, planner, .. } = self;
        let depth = level.depth;
        let format = &GroupFormat::new(level, minimizer, planner.share);
        let entry = &Step::Phrases.at(depth);
        let phrases = &match journal.get(entry)? {
            Some(saved) => Phrases::reopen(ctx, entry, &saved)?,
            None => self.scatter_phrases(level, format, ranks()?, sink.needs(planner.share))?,
        };
        sink.prepare(ctx)?;

        self.begin(depth, phases::SORT);
        let needs = sink.needs(planner.share);
        let GroupSort { size, demand, .. } = planner.group_sort(
            level,
            format,
            phrases.blocks,
            self.greatest_needs(needs)?,
            self.least_means()?,
            journal.has(|name| name == entry),
        );
        let detail = format!(
            "level {depth}: sorting groups by {:?}, from blocks of {} phrases",
            demand.method,
            1 << size.bits
        );
        ctx.watch.tell(Event::Detail(&detail.to_lowercase()));
        let demand = Demand { sink: needs.kind, sink_bytes: needs.scratch_bytes, ..demand };
        self.begin_sort(&demand, sink.rows_taken(), || Ok(()))?;
        let task = SortTask {
            source: &Groups { level, format, phrases, size },
            order: format.order(),
            demand,
        };
        let records = LastRecords::Groups(format);
        let write: &WriteBucket<R> = &|sorted, writer| R::write_bucket(sorted, records, writer);
        self.sort_in_waves(level, task, write, sink, &|entry| entries::is_from(entry, depth))
    }

    /// Scatters the phrases into memory if that is the plan. Otherwise they go to disk,
    /// where they take the place of the files that they are made from.
    fn scatter_phrases(
        &self,
        level: &Level,
        format: &GroupFormat,
        ranks: StoredRanks,
        sink: SinkNeeds,
    ) -> Result<Phrases> {
        let Self { ctx, journal, planner, .. } = self;
        let depth = level.depth;
        let marks = self.open_marks(level, marks::samples_file)?.expect("minimizers have marks");
        let files = PhraseFiles { chunks: self.open_keys(level)?, marks, ranks };
        self.begin(depth, phases::PHRASES);
        let Induction { blocks, memory_words, .. } =
            planner.induction(level, format, self.greatest_needs(sink)?, self.least_means()?);
        let entry = &Step::Phrases.at(depth);
        let home = memory_words.map_or(Home::Entry(entry), |words| Home::Memory { words });
        let phrases = Phrases::scatter(ctx, level, format, &files, blocks, home)?;
        drop(files);
        let bytes = ctx.comm.sum(phrases.scatter.bytes())?;
        LevelReport::update(journal, depth, |report| report.listed_bytes += bytes)?;
        if memory_words.is_some() {
            return Ok(phrases);
        }
        let consumed = [Step::Text, Step::Marks, Step::Ranks].map(|step| step.at(depth));
        journal.commit(ctx, entry, &phrases.save(level.text)?, |entry| {
            consumed.iter().any(|name| name == entry)
        })?;
        Ok(phrases)
    }
}

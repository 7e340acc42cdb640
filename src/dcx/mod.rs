//! The algorithm. Each level samples its text, names the samples by their keys, ranks them by
//! sorting the suffixes of the text of names, and then sorts all its own suffixes by key and rank.
//!
//! Every step leaves files and a journal entry, and asks for the steps that it needs. So asking
//! for the top level's suffixes does exactly what is still to be done.

pub mod cover;
pub mod in_memory;
pub mod minimizer;
mod names;
pub mod outlet;
mod ranks;
pub mod record;
mod reduce;
mod rows;
mod runs;
pub mod sample;
mod scan;
pub mod steps;
mod suffixes;
mod ties;

use sufflux_em::{
    Env, Event, Result,
    journal::Journal,
    scatter::Scatter,
    scratch::Shelf,
    sort::{Cursor, Job, Order, Sorted, Sorter, Source, Ties},
    spread::Emit,
};

use self::{
    names::{Names, StoredNames},
    outlet::{Outlet, ToSamples},
    ranks::StoredRanks,
    record::{SampleFormat, SuffixFormat},
    sample::Sample,
    scan::{Level, Samples},
    steps::{Clock, Phase, Step},
    suffixes::Suffixes,
    ties::CoverTies,
};
use crate::{
    plan::Planner,
    report::LevelReport,
    text::{Text, pieces},
};

pub struct Dcx<'a> {
    pub env: &'a Env<'a>,
    pub journal: &'a Journal,
    pub planner: &'a Planner,
    pub clock: &'a Clock,
}

impl Dcx<'_> {
    /// Sorts the suffixes of a level's text into the outlet, and deletes the level.
    pub fn sort_suffixes(&self, depth: usize, text: &Text, outlet: &mut dyn Outlet) -> Result<()> {
        let (env, whole_level) = (self.env, |entry: &str| steps::is_from(entry, depth));
        let stored = &Shelf::open(&env.scratch, &Step::Text.at(depth))?;
        if outlet.cursor().row == 0 && self.planner.fits_memory(env, text)? {
            self.clock.begin(env, depth, Phase::Sort);
            in_memory::sort(env, text, stored, outlet)?;
            self.report(depth, |level| *level = LevelReport::in_memory(text.n()))?;
            return outlet.commit(env, self.journal, Cursor::at_end(text.n()), &whole_level);
        }
        let sample = &self.sample(depth, text, stored)?;
        let level = Level { text, stored, sample, rank: env.comm.rank() };
        self.ranks(depth, level)?;

        self.clock.begin(env, depth, Phase::Sort);
        let format = &SuffixFormat::new(text, sample);
        let ranks =
            StoredRanks::open(env, sample, &Step::Ranks.at(depth), &Step::Sample.at(depth))?;
        let ties = sample.cover().map(|cover| CoverTies::new(cover, format));
        let order = format.order(ties.as_ref().map(|ties| ties as &dyn Ties));
        let rows = |sorted: &Sorted, emit: Emit| rows::emit(sorted, text, format, emit);
        self.sort(
            depth,
            (&Suffixes { level, format, ranks, ties: ties.as_ref() }, text.n()),
            order,
            &rows,
            outlet,
            &whole_level,
        )
    }

    /// Chooses the sample: minimizers if they turn out sparse enough, and else a cover.
    fn sample(&self, depth: usize, text: &Text, stored: &Shelf) -> Result<Sample> {
        let (env, entry) = (self.env, &Step::Sample.at(depth));
        self.journal.step(
            env,
            entry,
            |_| false,
            || {
                self.clock.begin(env, depth, Phase::Sample);
                let mut sample = Sample::of_cover(text, self.planner.cover(text));
                if let Some(minimizer) = self.planner.minimizer(text) {
                    let tried = Sample::of_minimizers(env, text, stored, minimizer, entry)?;
                    sample = if self.planner.accepts(env, text, &tried)? { tried } else { sample };
                }
                let (n, sampler, samples) = (text.n(), sample.describe(), sample.count);
                env.watch.tell(Event::Detail(&format!(
                    "level {depth}: {n} symbols, {samples} samples by {sampler}"
                )));
                self.report(depth, |level| {
                    *level = LevelReport { n, sampler, samples, ..Default::default() }
                })?;
                Ok(sample)
            },
        )
    }

    /// Sorts the samples by their keys, and brings their names back to text order.
    fn names(&self, depth: usize, level: Level) -> Result<Names> {
        let (env, Level { text, sample, .. }) = (self.env, level);
        let (entry, named_entry) = (&Step::Names.at(depth), Step::Named.at(depth));
        self.journal.step(
            env,
            entry,
            |entry| entry == named_entry,
            || {
                self.clock.begin(env, depth, Phase::Name);
                let format = &SampleFormat::new(text, sample);
                let marks =
                    sample.cover().is_none().then(|| sample::samples_file(&Step::Sample.at(depth)));
                let marks = marks.map(|file| Shelf::open(&env.scratch, &file)).transpose()?;
                let (order, mut named) =
                    (format.order(), self.to_samples(Step::Named.at(depth), level)?);
                let name =
                    |sorted: &Sorted, emit: Emit| names::name(sorted, &order, format.label, emit);
                self.sort(
                    depth,
                    (&Samples { level, format, marks }, sample.count),
                    order,
                    &name,
                    &mut named,
                    &|_| false,
                )?;

                self.clock.begin(env, depth, Phase::StoreNames);
                let names = names::store(env, text, sample, &named.scatter, entry)?;
                self.report(depth, |level| level.kept = names.total())?;
                Ok(names)
            },
        )
    }

    /// Ranks the samples: by their names where those are unique, and else by recursion.
    fn ranks(&self, depth: usize, level: Level) -> Result<()> {
        let (env, entry) = (self.env, &Step::Ranks.at(depth));
        let consumed = [Step::Names.at(depth), Step::Ranked.at(depth)];
        self.journal.step(
            env,
            entry,
            |entry| consumed.iter().any(|name| name == entry),
            || {
                let names = &self.names(depth, level)?;
                let stored = || StoredNames::open(env, &Step::Names.at(depth), names);
                let mut ranked = self.to_samples(Step::Ranked.at(depth), level)?;
                if ranked.cursor().row < names.total() {
                    let reduced = self.planner.reduced(level.text, level.sample, names.total());
                    let reduced = self.deal(depth + 1, reduced, |pieces, entry| {
                        reduce::send(
                            env,
                            (level.text, level.sample),
                            (names, &stored()?),
                            &reduced,
                            pieces,
                            entry,
                        )
                    })?;
                    self.sort_suffixes(depth + 1, &reduced, &mut ranked)?;
                }
                self.clock.begin(env, depth, Phase::Rank);
                ranks::merge(env, level.text, level.sample, &stored()?, &ranked.scatter, entry)
            },
        )
    }

    /// Deals out a level's text to its chunks, from the pieces that `send` cuts.
    pub fn deal(
        &self,
        depth: usize,
        text: Text,
        send: impl FnOnce(&Scatter, &str) -> Result<()>,
    ) -> Result<Text> {
        let (env, entry, pieces_entry) = (self.env, &Step::Text.at(depth), &Step::Pieces.at(depth));
        self.journal.step(
            env,
            entry,
            |entry| entry == pieces_entry,
            || {
                self.clock.begin(env, depth, Phase::Chunk);
                let saved = self.journal.step(
                    env,
                    pieces_entry,
                    |_| false,
                    || {
                        let pieces = pieces::scatter(env, pieces_entry, &text)?;
                        send(&pieces, pieces_entry)?;
                        pieces.save()
                    },
                )?;
                pieces::assemble(env, &Scatter::reopen(env, pieces_entry, &saved)?, entry, text)
            },
        )
    }

    fn to_samples(&self, entry: String, level: Level) -> Result<ToSamples> {
        let space = level.sample.addresses(level.text).space(level.rank);
        let bound = self.planner.scatter_bytes(level.text, level.sample);
        ToSamples::open(self.env, self.journal, entry, space, bound)
    }

    /// Sorts a source's records wave by wave, and commits each wave's rows to the outlet.
    fn sort(
        &self,
        depth: usize,
        (source, count): (&dyn Source, u64),
        order: Order,
        rows: &(dyn Fn(&Sorted, Emit) -> Result<()> + Sync),
        outlet: &mut dyn Outlet,
        consumed: &dyn Fn(&str) -> bool,
    ) -> Result<()> {
        let (env, mut cursor) = (self.env, outlet.cursor());
        env.watch.expect(count / env.comm.size() as u64);
        env.watch.advance(cursor.row / env.comm.size() as u64);
        let job = Job {
            source,
            order,
            count,
            record_bytes: order.shape.width as f64 * 8.0 - 2.0,
            min_waves: self.planner.min_waves(count),
            sink_words: outlet.stream_words(env.share()),
            sink_bytes: outlet.bytes_to_come(),
        };
        let mut sorter = Sorter::new(env, job, cursor.clone())?;
        while let Some(wave) = sorter.next_wave()? {
            outlet::pour(env, outlet, wave.rows(), |worker, stream| {
                wave.drain(worker, |sorted| {
                    stream.seek(sorted.row)?;
                    rows(sorted, &mut |pairs| stream.push(pairs))
                })
            })?;
            self.report(depth, |level| level.add_wave(&cursor, &wave.next))?;
            cursor = wave.next;
            outlet.commit(env, self.journal, cursor.clone(), &|entry| {
                cursor.row == count && consumed(entry)
            })?;
        }
        Ok(())
    }

    /// Changes a level's figures, which the journal keeps for the report.
    fn report(&self, depth: usize, change: impl FnOnce(&mut LevelReport)) -> Result<()> {
        let mut levels = self.levels()?;
        levels.resize_with(levels.len().max(depth + 1), Default::default);
        change(&mut levels[depth]);
        self.journal.note("levels", &levels);
        Ok(())
    }

    pub fn levels(&self) -> Result<Vec<LevelReport>> {
        Ok(self.journal.get("levels")?.unwrap_or_default())
    }
}

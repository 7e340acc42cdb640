//! Finding the passages that a corpus repeats, or shares with other texts, as a batch job.
//!
//! The corpus and its references become [`texts`] with a table of documents. The [`search`] has a [`scan`] of those
//! texts, or of their [`normal`] forms, and leaves a bitmap that marks the symbols to be removed. Each rank then
//! gets a [`view`] of some of the corpus with its marks, in which its threads find the [`ranges`]: once for the
//! [`listing`], and once more to [`write`](mod@write) the inputs without them.
//!
//! This file has what comes before the long work, and [`job`] has the long work.

mod benchmark;
mod context;
mod dropping;
mod found;
mod job;
mod listing;
mod normal;
mod options;
mod ranges;
mod refusals;
mod report;
mod scan;
mod search;
mod settings;
mod state_options;
mod summary;
mod target;
mod texts;
mod to_root;
mod utf8;
mod view;
mod write;

use std::{
    path::{Path, PathBuf},
    time::Instant,
};

use sufflux_dcx::Tuning;
pub use sufflux_dcx::repeats::Keep;
use sufflux_em::{Event, Result, Watch, clock::Clock, comm::Comm, journal::EarlierState};
use sufflux_index::{Description, write::Protected};

use self::{
    context::Context,
    job::DupsJob,
    report::Report,
    settings::Settings,
    texts::Finder,
    write::{Allowance, Destination},
};
pub use self::{
    dropping::{DroppedCounts, Dropping},
    listing::{Duplicate, Show},
    options::{Corpus, DupsOptions, References, Role, Showing},
    summary::{BenchmarkCounts, Repeat, Summary},
    target::Target,
    texts::are_indexes,
};
use crate::{
    state::{self, Earlier, State, StateOptions, stats},
    sys::{budget, memory},
};

const OUTDATED: &str =
    "an earlier version of sufflux began this job; searching and writing all again";

/// Finds the repeats. Rank 0 gives them to `show`. Collective.
pub fn dups(
    comm: &Comm,
    options: &DupsOptions,
    tuning: &Tuning,
    watch: &Watch,
    show: Show,
) -> Result<Summary> {
    let start = Instant::now();
    let protected = &options.protected(comm)?;
    options.check_outputs(comm, protected)?;
    let _made_folders = options.write.as_ref().map(|target| target.prepare(comm)).transpose()?;
    let beside = &options.beside();
    let mut state = State::default();
    let mut state_options = options.state_options(beside, 0);
    let mut is_refused_by_show = false;
    let show =
        &mut |duplicate: Duplicate| show(duplicate).inspect_err(|_| is_refused_by_show = true);
    let result = open(comm, options, watch, &mut state, &mut state_options).and_then(|folder| {
        let run = Run {
            comm,
            options,
            protected,
            state_options: &state_options,
            folder: &folder,
            tuning,
            watch,
        };
        run.run(&mut state, show)
    });
    let result = comm.agree(result);
    let is_given_up = comm.any(is_refused_by_show && options.showing.may_end_it)?;
    let mut report = state::tidy_up(comm, &state_options, &mut state, result, is_given_up)?;
    if let Some(path) = &options.stats {
        report.seconds = start.elapsed().as_secs_f64();
        let reassure = |cause: &str| format!("{cause}; all else is complete");
        comm.on_root(|| stats::write(path, &report).map_err(|error| error.reword(reassure)))?;
    }
    Ok(report.summary)
}

/// Numbers the ranks, and returns this one's state folder. Collective.
fn open<'a>(
    comm: &Comm,
    options: &'a DupsOptions,
    watch: &Watch,
    state: &mut State,
    state_options: &mut StateOptions<'a>,
) -> Result<PathBuf> {
    if let (Corpus::Index(array), Some(_)) = (&options.corpus, &options.write) {
        write::number_by_shards(comm, &comm.on_root(|| Description::of(array))?, array)?;
    }
    for others in 1.. {
        match comm.agree(state.open(comm, watch, state_options)) {
            // Jobs that write no file harm each other in no way, so each gets a state of its own.
            Err(_) if options.write.is_none() && comm.any(state.is_in_use())? => {
                *state = State::default();
                *state_options = options.state_options(state_options.beside, others);
            }
            result => return result,
        }
    }
    unreachable!("jobs are fewer than numbers")
}

/// One run of a job, whose state folder is open.
struct Run<'a> {
    comm: &'a Comm,
    options: &'a DupsOptions,
    protected: &'a Protected,
    state_options: &'a StateOptions<'a>,
    folder: &'a Path,
    tuning: &'a Tuning,
    watch: &'a Watch<'a>,
}

impl Run<'_> {
    fn run(&self, state: &mut State, show: Show) -> Result<Report> {
        let Self { comm, options, protected, state_options, folder, tuning, watch } = *self;
        let resident = memory::resident_bytes();
        let mut earlier =
            Earlier::read(comm, state_options, folder, |journal| comm.any(job::is_done(journal)))?;
        let journal = &earlier.journal;
        let may_replace = options.force || comm.any(write::is_complete(journal))?;

        let heap_before = memory::heap_bytes();
        let texts_folder = &state::texts_folder(folder);
        let finder = Finder { comm, watch, options, folder: texts_folder };
        let corpus = &finder.corpus()?;
        comm.on_root(|| refusals::check_flags(options, corpus))?;
        let references = &finder.references(corpus)?;
        let mut settings = Settings::new(options, corpus, references, tuning)?;
        let mut is_outdated = false;
        match Settings::of_earlier_run(comm, journal, &earlier.found, &settings, options)? {
            Some(saved) if saved.is_outdated() => is_outdated = true,
            Some(saved) => settings = saved,
            None if matches!(earlier.found, EarlierState::State | EarlierState::MissingOn(_)) => {
                earlier.found = EarlierState::Nothing;
                earlier.notice =
                    Some("the earlier run's state is of no more use; starting over".into());
            }
            None => {}
        }

        let folders = &options.resources.scratch_folders(state_options.beside, comm.rank())?;
        let open = |target| {
            Destination::open(comm, options, corpus, target, protected, may_replace, watch)
        };
        let mut destination = options.write.as_ref().map(open).transpose()?;
        let resident = resident + memory::heap_bytes().saturating_sub(heap_before);
        if earlier.notice.is_none() && !options.restart {
            state::refuse_to_start_over(comm, state_options)?;
        }
        let resources =
            &refusals::resources_for_a_window(options, corpus, tuning, comm.size(), resident)?;
        let ctx =
            &budget::context(comm, watch, resources, tuning, resident, Some(folder), folders)?;
        ctx.scratch.count_existing(&state_options.steps)?;
        refusals::check_memory(ctx, options, corpus, references)?;
        let allow = |destination| Allowance::find(ctx, destination, settings.chunk_bits);
        let allowance = comm.agree(destination.as_ref().map(allow).transpose())?;

        earlier.begin(ctx, state, state_options)?;
        if let Some(destination) = &mut destination {
            destination.find_end_tokens(ctx, options)?;
            write::forget_if(
                ctx,
                journal,
                settings.end_tokens != destination.end_tokens && !is_outdated,
            )?;
            settings.end_tokens.clone_from(&destination.end_tokens);
        }
        settings.note(journal);
        if is_outdated {
            watch.tell(Event::Notice(OUTDATED));
            // The earlier version wrote a single FILE there.
            comm.on_root(|| state_options.unfinished.iter().try_for_each(|file| file.discard()))?;
            journal.forget(ctx, |entry| entry != settings::ENTRY && entry != write::COMPLETE)?;
        }
        let clock = &Clock::new(1.0);
        let folders = state_options.folders(folder, folders);
        let job = DupsJob {
            context: Context {
                ctx,
                journal,
                clock,
                options,
                settings: &settings,
                tuning,
                folders,
                texts_folder,
            },
            corpus,
            references,
            destination: destination.as_ref().zip(allowance),
        };
        let outcome = job.run(show)?;
        journal.end(ctx)?;
        Report::gather(ctx, clock, outcome, matches!(earlier.found, EarlierState::State))
    }
}

//! Finding the passages that a text repeats, from its finished index, as a batch job.
//!
//! Neighbouring rows are linked if they share L symbols ([`links`]). A run of linked rows is a
//! group of copies, and all but the earliest are marked ([`groups`], [`marks`]). A search [`against`] a
//! benchmark marks the windows that it finds instead. Each rank then gets a [`view`] of some of the text
//! with its marks, in which its threads merge the marked windows into [`ranges`]: once for the
//! [`listing`], and once more to [`write`](mod@write) the inputs without them.
//!
//! This file has the refusals that come before the long work, and [`job`] has the long work.

mod against;
mod checks;
mod context;
mod documents;
mod fetch;
mod found;
mod groups;
mod job;
mod links;
mod listing;
mod marks;
mod options;
mod ranges;
mod reader;
mod report;
mod rounds;
mod settings;
mod state_options;
mod summary;
mod target;
mod to_root;
mod utf8;
mod view;
mod write;

use std::time::Instant;

use sufflux_dcx::Tuning;
use sufflux_em::{Result, Watch, clock::Clock, comm::Comm, journal::EarlierState};
use sufflux_index::{Description, IndexFiles};

use self::{
    against::Benchmark, context::Context, job::DupsJob, report::Report, settings::Settings,
    write::Destination,
};
pub use self::{
    groups::Keep,
    listing::{Duplicate, Show},
    options::{Against, DupsOptions},
    summary::{BenchmarkCounts, Repeat, Summary},
    target::Target,
};
use crate::{
    state::{self, Earlier, State, StateOptions, stats},
    sys::{budget, memory},
};

/// Finds the repeats. Rank 0 gives them to `show`. Collective.
pub fn dups(
    comm: &Comm,
    options: &DupsOptions,
    tuning: &Tuning,
    watch: &Watch,
    show: Show,
) -> Result<Summary> {
    let start = Instant::now();
    let description = &comm.on_root(|| Description::of(&options.array))?;
    options.check_outputs(comm, description)?;
    let _made_folders = options.write.as_ref().map(|target| target.prepare(comm)).transpose()?;
    let mut state = State::default();
    let mut state_options = options.state_options(0);
    let mut is_refused_by_show = false;
    let show =
        &mut |duplicate: Duplicate| show(duplicate).inspect_err(|_| is_refused_by_show = true);
    let result = open(comm, options, description, watch, &mut state, &mut state_options).and_then(
        |folder| run(comm, options, &state_options, &folder, tuning, watch, &mut state, show),
    );
    let result = comm.agree(result);
    let is_given_up = comm.any(is_refused_by_show && options.show_may_end_it)?;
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
    description: &Description,
    watch: &Watch,
    state: &mut State,
    state_options: &mut StateOptions<'a>,
) -> Result<std::path::PathBuf> {
    if options.write.is_some() {
        write::number_by_shards(comm, description, &options.array)?;
    }
    for others in 1.. {
        match comm.agree(state.open(comm, watch, state_options)) {
            // Jobs that write no file harm each other in no way, so each gets a state of its own.
            Err(_) if options.write.is_none() && comm.any(state.is_in_use())? => {
                *state = State::default();
                *state_options = options.state_options(others);
            }
            result => return result,
        }
    }
    unreachable!("jobs are fewer than numbers")
}

#[expect(clippy::too_many_arguments)]
fn run(
    comm: &Comm,
    options: &DupsOptions,
    state_options: &StateOptions,
    folder: &std::path::Path,
    tuning: &Tuning,
    watch: &Watch,
    state: &mut State,
    show: Show,
) -> Result<Report> {
    let resident = memory::resident_bytes();
    let mut earlier =
        Earlier::read(comm, state_options, folder, |journal| comm.any(job::is_done(journal)))?;
    let journal = &earlier.journal;
    let may_replace = options.force || comm.any(write::is_complete(journal))?;
    let files = &IndexFiles::open(comm, &options.array)?;
    let mut settings = Settings::new(options, files, tuning);
    match Settings::of_earlier_run(comm, journal, &earlier.found, &settings, options)? {
        Some(saved) => settings = saved,
        None if matches!(earlier.found, EarlierState::State | EarlierState::MissingOn(_)) => {
            earlier.found = EarlierState::Nothing;
            earlier.notice =
                Some("the earlier run's state is of no more use; starting over".into());
        }
        None => {}
    }

    let resources = &options.resources;
    let folders = &resources.scratch_folders(&options.array, comm.rank())?;
    let heap_before = memory::heap_bytes();
    let open = |target| Destination::open(comm, options, files, target, may_replace, watch);
    let mut destination = options.write.as_ref().map(open).transpose()?;
    let find = |against| Benchmark::find(comm, against, files, resources.memory, watch);
    let benchmark = options.against.as_ref().map(find).transpose()?;
    let resident = resident + memory::heap_bytes().saturating_sub(heap_before);
    if earlier.notice.is_none() && !options.restart {
        state::refuse_to_start_over(comm, state_options)?;
    }
    let ctx = &budget::context(comm, watch, resources, tuning, resident, Some(folder), folders)?;
    ctx.scratch.count_existing(&state_options.steps)?;

    earlier.begin(ctx, state, state_options)?;
    if let Some((destination, target)) = destination.as_mut().zip(options.write.as_ref()) {
        destination.find_end_tokens(ctx, options)?;
        let has_other_end_tokens = settings.end_tokens != destination.end_tokens;
        write::forget_unusable(ctx, journal, target, has_other_end_tokens)?;
        settings.end_tokens.clone_from(&destination.end_tokens);
    }
    settings.note(journal);
    let clock = &Clock::new(1.0);
    let folders = state_options.folders(folder, folders);
    let settings = &settings;
    let job = DupsJob {
        context: Context { ctx, journal, clock, options, settings, tuning, folders, files },
        benchmark: benchmark.as_ref(),
        destination: destination.as_ref(),
    };
    let summary = job.run(show)?;
    journal.end(ctx)?;
    Report::gather(ctx, clock, files, summary, matches!(earlier.found, EarlierState::State))
}

//! A build as a batch job: it takes up what earlier runs left, and leaves either its outputs alone
//! or a state that the same command resumes.
//!
//! This file has the refusals before the long work, [`job`] that work, and [`ending`] what follows.

mod array_sink;
mod earlier;
mod ending;
mod job;
mod options;
mod refusals;
mod report;
mod room;
mod settings;
mod state;
mod stats;

use std::time::Instant;

use sufflux_em::{Event, Result, Watch, comm::Comm, journal::EarlierState};

use self::{earlier::Earlier, job::Job, room::Room, settings::Settings, state::State};
pub use self::{
    options::BuildOptions,
    report::{Busiest, Report},
};
use crate::{
    dcx::Clock,
    index::write::{Outputs, StagedFile},
    ingest::{Ingest, stamps::InputGuard},
    input::Reading,
    lcp::LCP_ENDS_AT,
    sys::{Tuning, budget, memory},
};

/// Builds the suffix array. Collective: all ranks return the same error, if any.
pub fn build(
    comm: &Comm,
    options: &BuildOptions,
    tuning: &Tuning,
    watch: &Watch,
) -> Result<Report> {
    if let Some(path) = &options.stats {
        comm.on_root(|| stats::check(path, options.output()))?;
    }
    let start = Instant::now();
    let mut state = State::default();
    let result = comm.agree(run(comm, options, tuning, watch, &mut state));
    let result = ending::tidy_up(comm, watch, options, &mut state, result);
    // Resuming may have renumbered the ranks.
    comm.renumber((0..comm.size()).collect());
    let report = Report { seconds: start.elapsed().as_secs_f64(), ..result? };
    if let Some(path) = &options.stats {
        let reassure = |cause: &str| format!("{cause}; the array itself is complete");
        comm.on_root(|| stats::write(path, &report).map_err(|error| error.reword(reassure)))?;
    }
    Ok(report)
}

fn run(
    comm: &Comm,
    options: &BuildOptions,
    tuning: &Tuning,
    watch: &Watch,
    state: &mut State,
) -> Result<Report> {
    let request = &options.request;
    refusals::check_place(&request.output)?;
    let folder = &state.open(comm, watch, options)?;
    // Most of a journal is the vocabulary, which the budget makes room for.
    let resident = memory::resident_bytes();
    let Earlier { journal, found, notice } = &Earlier::read(comm, options, folder)?;
    let mut settings =
        journal.get(settings::ENTRY)?.unwrap_or(Settings::new(request, tuning.chunk_bits));
    comm.on_root(|| settings.admit(request))?;

    let reading = &Reading { rules: settings.reading.rules, ..request.reading.clone() };
    let heap_before = memory::heap_bytes();
    let inputs = &refusals::find_inputs(comm, watch, options, reading)?;
    let resident = resident + memory::heap_bytes().saturating_sub(heap_before);
    settings.settle_format(inputs.format())?;

    let outputs = &Outputs::of(&request.output, inputs, reading);
    let is_finishing = job::is_checked(journal)?;
    refusals::check_outputs(comm, options, inputs, outputs, options.force || is_finishing)?;
    if matches!(found, EarlierState::Nothing) && !options.restart {
        state::refuse_to_start_over(comm, options, &outputs.array.temporary)?;
    }
    if comm.is_root() {
        request.advise(watch, inputs, reading);
    }

    let resources = &request.resources;
    let folders = &resources.scratch_folders(options.output(), comm.rank())?;
    let ctx = &budget::context(comm, watch, resources, tuning, resident, Some(folder), folders)?;
    ctx.scratch.count_existing(&state::step_names())?;
    let clock = &Clock::new(if request.output.lcp.is_some() { LCP_ENDS_AT } else { 1.0 });
    let ingest = &Ingest {
        ctx,
        journal,
        clock,
        request,
        inputs,
        reading,
        outputs,
        tuning,
        guard: InputGuard::default(),
    };
    let room = &Room::new(ingest, &settings, tuning, folders);
    let resumed = ingest.has_begun();
    if !is_finishing {
        room.make_before_reading()?;
    }
    comm.barrier()?;

    // Up to here, nothing of an earlier run has been touched.
    state.begin(comm, watch, options)?;
    journal.begin(ctx, found)?;
    if let Some(notice) = notice {
        watch.tell(Event::Notice(notice));
    }
    if !resumed {
        Outputs::possible(&request.output).unfinished().try_for_each(StagedFile::discard)?;
        comm.barrier()?;
    }
    journal.note(settings::ENTRY, &settings);
    let job = Job { ctx, journal, clock, output: &request.output, outputs, tuning, ingest, room };
    Ok(Report { resumed, ..job.run()? })
}

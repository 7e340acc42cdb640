//! A build as a batch job. It takes up what earlier runs left, and leaves either just its outputs
//! or a state from which the same command resumes.
//!
//! This file has the checks before the long work, and [`job`] has the work itself.

mod job;
mod lcp_file;
mod options;
mod refusals;
mod replaced;
mod report;
mod room;
mod settings;

use std::time::Instant;

use sufflux_corpus::Reading;
use sufflux_dcx::Tuning;
use sufflux_em::{Event, Result, Watch, clock::Clock, comm::Comm, journal::EarlierState};
use sufflux_index::write::{Outputs, StagedFile};

use self::{job::BuildJob, room::Room, settings::Settings};
pub use self::{
    options::BuildOptions,
    report::{Busiest, Report},
};
use crate::{
    build::lcp_file::LCP_ENDS_AT,
    ingest::{self, Ingest, Purpose, stamps::InputGuard},
    state::{self, Earlier, State, StateOptions, stats},
    sys::{budget, memory},
};

const OUTDATED: &str =
    "an early release began this job, and may have read its inputs otherwise; starting over";

/// Builds the suffix array. Collective: all ranks return the same error, if any.
pub fn build(
    comm: &Comm,
    options: &BuildOptions,
    tuning: &Tuning,
    watch: &Watch,
) -> Result<Report> {
    if let Some(path) = &options.stats {
        comm.on_root(|| stats::check(path))?;
    }
    let start = Instant::now();
    let mut state = State::default();
    let state_options = &options.state_options();
    let result = comm.agree(run(comm, options, state_options, tuning, watch, &mut state));
    let result = state::tidy_up(comm, state_options, &mut state, result, false);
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
    state_options: &StateOptions,
    tuning: &Tuning,
    watch: &Watch,
    state: &mut State,
) -> Result<Report> {
    refusals::check_array_place(&options.request.output)?;
    let folder = &state.open(comm, watch, state_options)?;
    // Measured before the journal is read: most of a journal is the vocabulary, for which the
    // budget makes room separately.
    let resident = memory::resident_bytes();
    let earlier =
        Earlier::read(comm, state_options, folder, |journal| job::share_ending(comm, journal))?;
    let journal = &earlier.journal;
    let mut settings =
        journal.get(settings::ENTRY)?.unwrap_or(Settings::new(&options.request, tuning.chunk_bits));
    let options = &settings.keep_bare_entries(options);
    let request = &options.request;
    comm.on_root(|| settings.admit(request))?;

    let reading = &Reading { rules: settings.reading.rules, ..request.reading.clone() };
    let heap_before = memory::heap_bytes();
    let inputs = &refusals::find_inputs(comm, watch, options, reading)?;
    let resident = resident + memory::heap_bytes().saturating_sub(heap_before);
    let usual = request.outputs(inputs, reading);
    let is_outdated = settings::has_retired_rules(journal)?
        && !comm.all(ingest::has_text_like(journal, inputs, &usual)?)?;
    if is_outdated {
        settings =
            Settings { reading: reading.clone(), ..Settings::new(request, tuning.chunk_bits) };
    }
    settings.settle_format(inputs.format())?;

    let outputs = &Outputs { sources: usual.sources.filter(|_| settings.has_sources), ..usual };
    let is_finishing = job::is_checked(journal);
    refusals::check_outputs(comm, options, outputs, options.force || is_finishing)?;
    if matches!(earlier.found, EarlierState::Nothing) && !options.restart {
        state::refuse_to_start_over(comm, state_options)?;
    }
    if comm.is_root() {
        request.advise(watch, inputs, reading);
    }

    let resources = &request.resources;
    let folders = &resources.scratch_folders(options.output(), comm.rank())?;
    let ctx = &budget::context(comm, watch, resources, tuning, resident, Some(folder), folders)?;
    ctx.scratch.count_existing(&state_options.steps)?;
    let clock = &Clock::new(if request.output.lcp.is_some() { LCP_ENDS_AT } else { 1.0 });
    let ingest = &Ingest {
        purpose: Purpose::Index,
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
    let room = &Room::new(ingest, &settings, tuning, state_options.folders(folder, folders));
    let resumed = ingest.has_begun() && !is_outdated;
    if !is_finishing || is_outdated {
        room.make_before_reading()?;
    }

    earlier.begin(ctx, state, state_options)?;
    journal.note(settings::ENTRY, &settings);
    if is_outdated {
        watch.tell(Event::Notice(OUTDATED));
        journal.forget(ctx, |entry| entry != settings::ENTRY)?;
    }
    if !resumed {
        state_options.unfinished.iter().try_for_each(StagedFile::discard)?;
        comm.barrier()?;
    }
    let job = BuildJob { ctx, journal, clock, options, outputs, tuning, ingest, room };
    let report = job.run()?;
    journal.end(ctx)?;
    Ok(Report { resumed, ..report })
}

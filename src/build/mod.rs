//! A build as a batch job: it takes up what earlier runs left, and leaves either its outputs alone
//! or a state that the same command resumes.

mod job;
mod lengths;
mod refusals;
mod source;

use std::time::Instant;

use sufflux_em::{
    Env, Error, ErrorKind, Event, Result, Watch,
    comm::Comm,
    failpoint,
    journal::{Found, Journal},
};

use self::{job::Job, refusals::Settings, source::Source};
use crate::{
    dcx::steps::{Clock, STEPS},
    options::{BuildOptions, Tuning},
    output::{OutputFormat, Outputs, Staged, infinigram, refuse_harm},
    report::Report,
    setup,
    state::{self, State},
};

/// Builds the suffix array. Collective: all ranks return the same error, if any.
pub fn build(comm: &Comm, options: &BuildOptions, watch: &Watch) -> Result<Report> {
    build_tuned(comm, options, &Tuning::default(), watch)
}

pub fn build_tuned(
    comm: &Comm,
    options: &BuildOptions,
    tuning: &Tuning,
    watch: &Watch,
) -> Result<Report> {
    let (start, mut state) = (Instant::now(), State::default());
    let result = comm.agree(run(comm, options, tuning, watch, &mut state));
    let result = leave(comm, watch, options, &mut state, result);
    comm.renumber((0..comm.size()).collect());
    result.map(|report| Report { seconds: start.elapsed().as_secs_f64(), ..report })
}

fn run(
    comm: &Comm,
    options: &BuildOptions,
    tuning: &Tuning,
    watch: &Watch,
    state: &mut State,
) -> Result<Report> {
    // Whether outputs may exist is known only later: an earlier run may have been killed as it
    // finished.
    match options.format {
        OutputFormat::Infinigram => infinigram::check_folder(&options.output)?,
        _ => refuse_harm(&options.output, &[], true)?,
    }
    let folder = state.open(comm, watch, options)?;
    let inputs = &refusals::find_inputs(comm, watch, options)?;
    let outputs = &Outputs::of(options, inputs);
    refusals::check_outputs(comm, options, inputs, outputs, true)?;
    let folders = &setup::scratch_folders(&options.resources, &options.output, comm.rank())?;
    let env = &setup::env(comm, watch, &options.resources, tuning, Some(&folder), folders)?;
    let temporary = outputs.unfinished().map(|staged| staged.temporary.clone()).collect();
    let (journal, found) = Journal::open(env, &STEPS, options.checkpoint.is_some(), temporary)?;
    let resumed = take_up(env, &journal, found, &outputs.array)?;
    let finishing = journal.get::<serde_json::Value>(job::CHECKED)?.is_some();
    refusals::check_outputs(comm, options, inputs, outputs, options.force || finishing)?;

    let settings = journal.get("settings")?.unwrap_or(Settings::new(options, tuning.chunk_bits));
    comm.on_root(|| settings.admit(options))?;
    if !resumed {
        Outputs::possible(options).unfinished().try_for_each(Staged::discard)?;
        comm.barrier()?;
    }
    journal.note("settings", &settings);
    let (journal, clock) = (&journal, &Clock::new(options.lcp.is_some()));
    let source = Source { env, journal, clock, inputs, reading: &options.reading, outputs };
    let report =
        Job { env, journal, clock, options, tuning, settings, folders, source, outputs }.run()?;
    Ok(Report { resumed, ..report })
}

/// Says what becomes of an earlier run, and returns whether this one resumes it. Collective.
fn take_up(env: &Env, journal: &Journal, found: Found, array: &Staged) -> Result<bool> {
    let place = setup::folder_of(env.scratch.state_folder()).display();
    let refuse = |message: String| env.comm.on_root(|| Err(Error::new(ErrorKind::State, message)));
    let notice = match found {
        Found::State => {
            let after = journal.get::<String>(crate::dcx::steps::PROGRESS)?;
            format!(
                "resuming from {place}, after {}",
                after.as_deref().unwrap_or("reading the text")
            )
        }
        Found::Wreck => format!("the state in {place} is damaged beyond use; starting over"),
        Found::Nothing if array.temporary.exists() => {
            "no state of the earlier run is left; starting over".into()
        }
        Found::Nothing => return Ok(false),
        Found::OtherRanks(ranks) => {
            let now = env.comm.size();
            return refuse(format!(
                "the earlier run had {ranks} ranks and this one has {now}; run on {ranks}, or give --restart"
            ));
        }
        Found::Without(_) if job::share_ending(env, journal)? => {
            format!("resuming from {place}, after the self-check")
        }
        Found::Without(ranks) => {
            let some: Vec<_> = ranks.iter().take(8).map(usize::to_string).collect();
            let more = if ranks.len() > 8 {
                format!(" and {} more", ranks.len() - 8)
            } else {
                String::new()
            };
            return refuse(format!(
                "the state of rank {}{more} is missing; run on the earlier run's nodes, or give --restart (with --checkpoint, state outlives its nodes)",
                some.join(", ")
            ));
        }
    };
    env.watch.tell(Event::Notice(&notice));
    Ok(journal.get::<serde_json::Value>(source::ENTRY)?.is_some())
}

/// Removes the state, unless the job failed and can go on from it. Collective.
fn leave(
    comm: &Comm,
    watch: &Watch,
    options: &BuildOptions,
    state: &mut State,

    result: Result<Report>,
) -> Result<Report> {
    // State that led to a wrong array would lead there again.
    let worth_keeping = result.as_ref().is_err_and(|error| error.kind() != ErrorKind::Mismatch);
    let kept = state.kept().filter(|_| worth_keeping).map(|folder| folder.display().to_string());
    let keeper = comm.each(kept.is_some().into())?.iter().position(|&keeps| keeps == 1);
    let place = keeper.map(|rank| comm.on_rank(rank, || Ok(kept.clone()))).transpose()?.flatten();
    // Unless every rank has looked, there may be state that the unfinished outputs belong to.
    let unneeded = comm.min(state.is_open().into())? == 1 && place.is_none();
    failpoint("cleanup");
    let mut tidy = || {
        if unneeded {
            Outputs::possible(options).unfinished().try_for_each(Staged::discard)?;
        }
        if result.is_ok() {
            state::remove_strays(comm, watch, options);
        }
        comm.barrier()?;
        if kept.is_none() {
            state.remove_folder()?;
        }
        comm.barrier()?;
        state.remove_output_lock()
    };
    let tidied = comm.agree(tidy());
    match (result, place) {
        (Err(error), Some(place)) => {
            let advice = if error.kind() == ErrorKind::State {
                "The state is"
            } else {
                "The same command resumes from the state"
            };
            Err(error.reword(|message| format!("{message}. {advice} in {place}")))
        }
        // The failure that ended the job matters more than one in clearing up after it.
        (result, _) => result.and_then(|report| tidied.map(|()| report)),
    }
}

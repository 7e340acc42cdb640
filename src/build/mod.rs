//! A build as a batch job: it takes up what earlier runs left, and leaves either its outputs alone
//! or a state that the same command resumes.

mod advice;
mod job;
mod lengths;
mod refusals;
mod room;
mod settings;
mod source;

use std::{path::Path, time::Instant};

use sufflux_em::{
    Error, ErrorKind, Event, Result, Watch,
    comm::Comm,
    failpoint,
    journal::{Found, Journal},
};

pub use self::{advice::advise, refusals::check_flags};
use self::{job::Job, settings::Settings, source::Source};
use crate::{
    dcx::steps::{Clock, PROGRESS, STEPS},
    input::Reading,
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
        _ => refuse_harm(&options.output, [], true)?,
    }
    let folder = &state.open(comm, watch, options)?;
    // Most of a journal is the vocabulary, which the budget makes room for.
    let resident = setup::resident_bytes();
    let possible = Outputs::possible(options);
    let temporary = possible.unfinished().map(|staged| staged.temporary.clone()).collect();
    let journal = &Journal::blank(options.checkpoint.is_some(), temporary);
    let found = if options.restart { Found::Nothing } else { journal.read(comm, folder)? };
    let notice = take_up(comm, journal, &found, folder, &possible.array)?;
    let mut settings =
        journal.get(settings::ENTRY)?.unwrap_or(Settings::new(options, tuning.chunk_bits));
    comm.on_root(|| settings.admit(options))?;

    let reading = &Reading { rules: settings.reading.rules, ..options.reading.clone() };
    let (inputs, listed) =
        setup::with_growth(|| refusals::find_inputs(comm, watch, options, reading));
    let inputs = &inputs?;
    settings.settle_format(inputs.format())?;
    let outputs = &Outputs::of(options, inputs, reading);
    let finishing = journal.get::<serde_json::Value>(job::CHECKED)?.is_some();
    refusals::check_outputs(comm, options, inputs, outputs, options.force || finishing)?;
    if matches!(found, Found::Nothing) && !options.restart {
        state::refuse_to_start_over(comm, options, &possible.array.temporary)?;
    }
    if comm.rank() == 0 {
        advise(watch, options, reading, inputs);
    }

    let folders = &setup::scratch_folders(&options.resources, &options.output, comm.rank())?;
    let env = &setup::env(
        comm,
        watch,
        &options.resources,
        tuning,
        resident + listed,
        Some(folder),
        folders,
    )?;
    env.scratch.take_stock(&STEPS)?;
    let clock = &Clock::new(options.lcp.is_some());
    let source = Source { env, journal, clock, inputs, reading, outputs };
    let resumed = source.is_read()?;
    let named_scratch = Default::default();
    let job = Job {
        env,
        journal,
        clock,
        options,
        tuning,
        settings,
        folders,
        source,
        outputs,
        named_scratch,
    };
    if !finishing {
        job.make_first_room()?;
    }
    comm.barrier()?;

    // Up to here, nothing of an earlier run has been touched.
    state.begin(comm, watch, options)?;
    journal.begin(env, &found)?;
    notice.iter().for_each(|notice| watch.tell(Event::Notice(notice)));
    if !resumed {
        possible.unfinished().try_for_each(Staged::discard)?;
        comm.barrier()?;
    }
    journal.note(settings::ENTRY, &job.settings);
    Ok(Report { resumed, ..job.run()? })
}

/// What to say of an earlier run, unless this one must be refused for it. Collective.
fn take_up(
    comm: &Comm,
    journal: &Journal,
    found: &Found,
    folder: &Path,
    array: &Staged,
) -> Result<Option<String>> {
    let place = setup::folder_of(folder).display();
    let refuse = |message: String| comm.on_root(|| Err(Error::new(ErrorKind::State, message)));
    let notice = match found {
        Found::State => {
            let after = journal.get::<String>(PROGRESS)?;
            format!(
                "resuming from {place}, after {}",
                after.as_deref().unwrap_or("reading the text")
            )
        }
        Found::Wreck => format!("the state in {place} is damaged beyond use; starting over"),
        Found::Nothing if array.temporary.exists() => {
            "no state of the earlier run is left; starting over".into()
        }
        Found::Nothing => return Ok(None),
        Found::OtherRanks(ranks) => {
            let now = comm.size();
            return refuse(format!(
                "the earlier run had {ranks} ranks and this one has {now}; run on {ranks}, or give --restart"
            ));
        }
        Found::Without(_) if job::share_ending(comm, journal)? => {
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
    Ok(Some(notice))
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
    let has_begun = comm.min(state.has_begun().into())? == 1;
    let worth_keeping =
        !has_begun || result.as_ref().is_err_and(|error| error.kind() != ErrorKind::Mismatch);
    let kept = state.kept().filter(|_| worth_keeping).map(|folder| folder.display().to_string());
    let keeper = comm.each(kept.is_some().into())?.iter().position(|&keeps| keeps == 1);
    let place = keeper.map(|rank| comm.on_rank(rank, || Ok(kept.clone()))).transpose()?.flatten();
    // If the job was refused, the unfinished outputs may belong to state that it has not seen.
    let unneeded = has_begun && place.is_none();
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
        state.release_output(&options.output, unneeded)
    };
    let tidied = comm.agree(tidy());
    match (result, place) {
        (Err(error), Some(place)) => {
            let resumes = match error.kind() {
                ErrorKind::Stopped => has_begun || !options.restart,
                kind => has_begun && kind != ErrorKind::State,
            };
            let advice =
                if resumes { "The same command resumes from the state" } else { "The state is" };
            Err(error.reword(|message| format!("{message}. {advice} in {place}")))
        }
        // The failure that ended the job matters more than one in clearing up after it.
        (result, _) => result.and_then(|report| tidied.map(|()| report)),
    }
}

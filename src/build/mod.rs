//! A build as a batch job: it takes up what earlier runs left, and leaves either its outputs alone
//! or a state that the same command resumes.

mod advice;
mod describe;
mod earlier;
mod job;
mod lengths;
mod refusals;
mod room;
mod settings;
mod source;

use std::time::Instant;

use sufflux_em::{ErrorKind, Event, Result, Watch, comm::Comm, failpoint, journal::Found};

pub use self::{advice::advise, refusals::check_flags};
use self::{earlier::Earlier, job::Job, settings::Settings, source::Source};
use crate::{
    dcx::steps::{Clock, STEPS},
    input::Reading,
    options::BuildOptions,
    output::{OutputFormat, Outputs, StagedFile, infinigram, refuse_harm},
    report::Report,
    state,
    state::State,
    sys::{Tuning, budget, memory},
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
    let resident = memory::resident_bytes();
    let Earlier { journal, found, notice } = &Earlier::read(comm, options, folder)?;
    let mut settings =
        journal.get(settings::ENTRY)?.unwrap_or(Settings::new(options, tuning.chunk_bits));
    comm.on_root(|| settings.admit(options))?;

    let reading = &Reading { rules: settings.reading.rules, ..options.reading.clone() };
    let heap = memory::heap_bytes();
    let inputs = &refusals::find_inputs(comm, watch, options, reading)?;
    let listed = memory::heap_bytes().saturating_sub(heap);
    settings.settle_format(inputs.format())?;
    let outputs = &Outputs::of(options, inputs, reading);
    let finishing = journal.get::<serde_json::Value>(job::CHECKED)?.is_some();
    refusals::check_outputs(comm, options, inputs, outputs, options.force || finishing)?;
    if matches!(found, Found::Nothing) && !options.restart {
        state::refuse_to_start_over(comm, options, &outputs.array.temporary)?;
    }
    if comm.is_root() {
        advise(watch, options, reading, inputs);
    }

    let folders = &options.resources.scratch_folders(&options.output, comm.rank())?;
    let held = resident + listed;
    let ctx =
        &budget::context(comm, watch, &options.resources, tuning, held, Some(folder), folders)?;
    ctx.scratch.take_stock(&STEPS)?;
    let clock = &Clock::new(options.lcp.is_some());
    let source = Source { ctx, journal, clock, inputs, reading, outputs };
    let resumed = source.is_read()?;
    let named_scratch = Default::default();
    let job = Job {
        ctx,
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
    journal.begin(ctx, found)?;
    notice.iter().for_each(|notice| watch.tell(Event::Notice(notice)));
    if !resumed {
        Outputs::possible(options).unfinished().try_for_each(StagedFile::discard)?;
        comm.barrier()?;
    }
    journal.note(settings::ENTRY, &job.settings);
    Ok(Report { resumed, ..job.run()? })
}

/// Removes the state, unless the job failed and can go on from it. Collective.
fn leave(
    comm: &Comm,
    watch: &Watch,
    options: &BuildOptions,
    state: &mut State,
    result: Result<Report>,
) -> Result<Report> {
    let has_begun = comm.min(state.has_begun().into())? == 1;
    // State that led to a wrong array would lead there again.
    let worth_keeping =
        !has_begun || result.as_ref().is_err_and(|error| error.kind() != ErrorKind::Mismatch);
    let kept = state.kept().filter(|_| worth_keeping).map(|folder| folder.display().to_string());
    let keeper = comm.first_with(kept.is_some())?;
    let place = keeper.map(|rank| comm.on_rank(rank, || Ok(kept.clone()))).transpose()?.flatten();
    // If the job was refused, the unfinished outputs may belong to state that it has not seen.
    let unneeded = has_begun && place.is_none();
    // A job that was killed in its last moment leaves only its lock and note, and the next is refused.
    let array = Outputs::possible(options).array;
    let was_done = comm.min((array.path.exists() && !array.temporary.exists()).into())? == 1;
    let is_over = unneeded || was_done && place.is_none();
    failpoint("cleanup");
    let mut tidy = || {
        if unneeded {
            Outputs::possible(options).unfinished().try_for_each(StagedFile::discard)?;
        }
        if result.is_ok() {
            state::remove_strays(comm, watch, options);
        }
        comm.barrier()?;
        if kept.is_none() {
            state.remove_folder()?;
        }
        comm.barrier()?;
        failpoint("cleanup-state");
        state.release_output(&options.output, is_over)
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

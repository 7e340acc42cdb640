//! What a build leaves when it ends, well or not.

use sufflux_em::{ErrorKind, Result, Watch, comm::Comm, failpoint};

use super::{
    options::BuildOptions,
    report::Report,
    state::{self, State},
};
use crate::index::write::{Outputs, StagedFile};

/// Removes the state, unless the job failed and can go on from it. Then the error says where that
/// is. Collective.
pub fn tidy_up(
    comm: &Comm,
    watch: &Watch,
    options: &BuildOptions,
    state: &mut State,
    result: Result<Report>,
) -> Result<Report> {
    let has_begun = comm.all(state.has_begun())?;
    // State that led to a wrong array would lead there again.
    let can_go_on = result.as_ref().is_err_and(|error| error.kind() != ErrorKind::Mismatch);
    let own_place = state.kept().filter(|_| !has_begun || can_go_on);
    let own_place = own_place.map(|folder| folder.display().to_string());
    let place = comm.first_value(own_place.clone())?;

    let outputs = Outputs::possible(&options.request.output);
    // If the job was refused, the unfinished outputs may belong to state that it has not seen.
    let are_unneeded = has_begun && place.is_none();
    // A job that was killed in its last moment leaves only its lock and note, and the next is refused.
    let was_done = comm.all(outputs.array.path.exists() && !outputs.array.temporary.exists())?;
    let is_over = (has_begun || was_done) && place.is_none();
    failpoint("cleanup");
    let mut remove_files = || {
        if are_unneeded {
            outputs.unfinished().try_for_each(StagedFile::discard)?;
        }
        if result.is_ok() {
            state::remove_strays(comm, watch, options);
        }
        comm.barrier()?;
        if own_place.is_none() {
            state.remove_folder()?;
        }
        comm.barrier()?;
        failpoint("cleanup-state");
        state.release_output(options.output(), is_over)
    };
    let removed = comm.agree(remove_files());

    match (result, place) {
        (Ok(report), _) => removed.map(|()| report),
        // The failure that ended the job matters more than one in clearing up after it.
        (Err(error), None) => Err(error),
        (Err(error), Some(place)) => {
            let resumes = match error.kind() {
                ErrorKind::Stopped => has_begun || !options.restart,
                kind => has_begun && kind != ErrorKind::State,
            };
            let advice =
                if resumes { "The same command resumes from the state" } else { "The state is" };
            Err(error.reword(|message| format!("{message}. {advice} in {place}")))
        }
    }
}

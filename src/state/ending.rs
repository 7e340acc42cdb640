//! Removes or keeps a job's state when the job has succeeded or failed.

use sufflux_em::{ErrorKind, Result, comm::Comm, failpoint};
use sufflux_index::write::StagedFile;

use super::{
    folders::{self, State},
    options::StateOptions,
};

/// Removes the state, unless the job failed and can resume from it. In that case the error says where the state is.
/// With `is_given_up`, the state is removed even then. Collective.
pub fn tidy_up<T>(
    comm: &Comm,
    options: &StateOptions,
    state: &mut State,
    result: Result<T>,
    is_given_up: bool,
) -> Result<T> {
    let has_begun = comm.all(state.has_begun())?;
    // State that led to a wrong result would lead there again.
    let can_go_on =
        !is_given_up && result.as_ref().is_err_and(|error| error.kind() != ErrorKind::Mismatch);
    let own_place = state.kept().filter(|_| !has_begun || can_go_on);
    let own_place = own_place.map(|folder| folder.display().to_string());
    let place = comm.first_value(own_place.clone())?;

    // If the job was refused, the unfinished outputs may belong to state that it has not seen.
    let are_unneeded = has_begun && place.is_none();
    // A job that was killed in its last moment leaves only its lock and note, and the next run is refused. The note must
    // stay if the refusal is about state that lies elsewhere.
    let is_about_state = result.as_ref().is_err_and(|error| error.kind() == ErrorKind::State);
    let was_done = comm.all(!is_about_state && options.is_published())?;
    let is_over = (has_begun || was_done) && place.is_none();
    failpoint("cleanup");
    let mut remove_files = || {
        if are_unneeded {
            options.unfinished.iter().try_for_each(StagedFile::discard)?;
            if let Some(folder) = &options.unfinished_folder {
                // Other ranks may be removing the same folder.
                std::fs::remove_dir_all(folder).ok();
            }
        }
        if result.is_ok() {
            folders::remove_strays(comm, options);
        }
        comm.barrier()?;
        if own_place.is_none() {
            state.remove_folder(options)?;
        }
        comm.barrier()?;
        failpoint("cleanup-state");
        state.release_output(options, is_over)
    };
    let removed = comm.agree(remove_files());
    // Resuming may have renumbered the ranks.
    comm.restore_numbers();

    match (result, place) {
        (Ok(value), _) => removed.map(|()| value),
        // The failure that ended the job matters more than a failure in cleaning up.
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

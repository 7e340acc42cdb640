//! Doing a step again whose file has proved damaged.

use std::collections::HashMap;

use sufflux_em::{Event, RankContext, Result, journal::Journal, scratch::entry_of};

/// A file that is damaged this often is on a disk that cannot be trusted.
const MOST_REPAIRS: usize = 3;

/// Runs `attempt` until no damaged file stops it that the job `can_remake`. The step that made such a
/// file is forgotten, so the next attempt does it again, with whatever that needs. Collective.
pub fn repairing<T>(
    ctx: &RankContext,
    journal: &Journal,
    can_remake: impl Fn(&str) -> bool,
    mut attempt: impl FnMut() -> Result<T>,
) -> Result<T> {
    let mut repairs = HashMap::<String, usize>::new();
    loop {
        let error = match ctx.comm.agree(attempt()) {
            Ok(value) => return Ok(value),
            Err(error) => error,
        };
        let Some(damaged) = error.damaged_file().filter(|file| can_remake(file)).map(entry_of)
        else {
            return Err(error);
        };
        journal.forget(ctx, |entry| entry == damaged)?;
        let count = repairs.entry(damaged.into()).or_default();
        *count += 1;
        if *count > MOST_REPAIRS {
            return Err(error.reword(|cause| format!("{cause}, again and again; check that disk")));
        }
        ctx.watch.tell(Event::Notice(&format!("{error}; doing that step again")));
    }
}

//! Repeats a step whose file has turned out to be damaged.

use std::collections::HashMap;

use sufflux_em::{Event, RankContext, Result, journal::Journal, scratch::entry_of};

/// How often one file is made again. If it is damaged more often, its disk cannot be trusted.
const MOST_REPAIRS: usize = 3;

/// Runs `attempt`, and runs it again whenever it fails on a damaged file that the job `can_remake`. The journal
/// forgets the step that made the file, so the next attempt repeats that step and the steps that it needs.
/// Collective.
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

//! What earlier runs left, as far as it can be had without changing a file.

use std::path::Path;

use sufflux_em::{
    Error, ErrorKind, Event, RankContext, Result,
    clock::Clock,
    comm::Comm,
    files::paths::folder_of,
    journal::{EarlierState, Journal},
};

use super::{folders::State, options::StateOptions};

/// A message lists no more.
const NAMED_RANKS: usize = 8;

pub struct Earlier {
    pub journal: Journal,
    pub found: EarlierState,
    /// What to say of it once the job begins.
    pub notice: Option<String>,
}

impl Earlier {
    /// From this rank's state `folder`. It fails if the job cannot go on from that. A kill while the
    /// ranks remove their state leaves only some with it, and then `had_finished` is asked. It is
    /// collective, and may give all ranks what it takes to say so. Collective.
    pub fn read(
        comm: &Comm,
        options: &StateOptions,
        folder: &Path,
        had_finished: impl FnOnce(&Journal) -> Result<bool>,
    ) -> Result<Self> {
        let temporary = options.unfinished.iter().map(|staged| staged.temporary.clone()).collect();
        let journal = Journal::blank(options.checkpoint.is_some(), temporary);
        let found =
            if options.restart { EarlierState::Nothing } else { journal.read(comm, folder)? };
        let had_finished = matches!(found, EarlierState::MissingOn(_)) && had_finished(&journal)?;
        let notice = take_up(comm, options, &journal, &found, folder, had_finished)?;
        Ok(Self { journal, found, notice })
    }

    /// For a job that is past all refusals. Up to here, no rank has touched anything of an earlier
    /// run. Collective.
    pub fn begin(
        &self,
        ctx: &RankContext,
        state: &mut State,
        options: &StateOptions,
    ) -> Result<()> {
        ctx.comm.barrier()?;
        state.begin(ctx.comm, options)?;
        self.journal.begin(ctx, &self.found)?;
        if let Some(notice) = &self.notice {
            ctx.watch.tell(Event::Notice(notice));
        }
        Ok(())
    }
}

/// What to say of an earlier run, unless this one must be refused for it. Collective.
fn take_up(
    comm: &Comm,
    options: &StateOptions,
    journal: &Journal,
    found: &EarlierState,
    folder: &Path,
    had_finished: bool,
) -> Result<Option<String>> {
    let place = folder_of(folder).display();
    let refuse = |message: String| comm.on_root(|| Err(Error::new(ErrorKind::State, message)));
    let notice = match found {
        EarlierState::State => {
            let after = Clock::noted_progress(journal)?;
            format!(
                "resuming from {place}, after {}",
                after.as_deref().unwrap_or("reading the text")
            )
        }
        EarlierState::Damaged => {
            format!("the state in {place} is damaged beyond use; starting over")
        }
        EarlierState::Nothing
            if options.output.as_ref().is_some_and(|output| output.file.temporary.exists()) =>
        {
            "no state of the earlier run is left; starting over".into()
        }
        EarlierState::Nothing => return Ok(None),
        EarlierState::OtherRanks(ranks) => {
            let now = comm.size();
            return refuse(format!(
                "the earlier run had {ranks} ranks and this one has {now}; run on {ranks}, or give --restart"
            ));
        }
        EarlierState::MissingOn(_) if had_finished => {
            format!("resuming from {place}, after all but the last step")
        }
        EarlierState::MissingOn(ranks) => {
            let some: Vec<_> = ranks.iter().take(NAMED_RANKS).map(usize::to_string).collect();
            let more = match ranks.len() - some.len() {
                0 => String::new(),
                count => format!(" and {count} more"),
            };
            return refuse(format!(
                "the state of rank {}{more} is missing; run on the earlier run's nodes, or give --restart (with --checkpoint, state outlives its nodes)",
                some.join(", ")
            ));
        }
    };
    Ok(Some(notice))
}

/// The refusal of a flag that an earlier run was given differently.
pub fn differing_flag(flag: &str) -> Error {
    let message =
        format!("{flag} differs from the earlier run's; give it as then, or give --restart");
    Error::new(ErrorKind::State, message)
}

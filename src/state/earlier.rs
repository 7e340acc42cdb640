//! Reads the state that earlier runs left, without changing a file, and decides whether the job can resume from it.

use std::path::Path;

use sufflux_em::{
    Error, ErrorKind, Event, RankContext, Result,
    clock::Clock,
    comm::Comm,
    files::paths::folder_of,
    journal::{EarlierState, Journal},
};

use super::{
    folders::{State, texts_folder},
    options::StateOptions,
};

/// The most ranks that a message lists.
const NAMED_RANKS: usize = 8;

pub struct Earlier {
    pub journal: Journal,
    pub found: EarlierState,
    /// The notice about the earlier run, which is given once the job begins.
    pub notice: Option<String>,
}

impl Earlier {
    /// Reads this rank's state from `folder`, and fails if the job cannot go on from it. A kill while the ranks
    /// were removing their state leaves only some ranks with state. In that case `had_finished` is asked whether
    /// the job had come that far. All ranks call it, and it may copy the journal entries that show this to the
    /// ranks that lack them. Collective.
    pub fn read(
        comm: &Comm,
        options: &StateOptions,
        folder: &Path,
        had_finished: impl FnOnce(&Journal) -> Result<bool>,
    ) -> Result<Self> {
        let temporary = options.unfinished.iter().map(|staged| staged.temporary.clone());
        let temporary = temporary.chain([texts_folder(folder)]).collect();
        let journal = Journal::blank(options.checkpoint.is_some(), temporary);
        let found =
            if options.restart { EarlierState::Nothing } else { journal.read(comm, folder)? };
        let had_finished = matches!(found, EarlierState::MissingOn(_)) && had_finished(&journal)?;
        let notice = take_up(comm, options, &journal, &found, folder, had_finished)?;
        Ok(Self { journal, found, notice })
    }

    /// Begins the job, which nothing may refuse any more. Up to here, no rank has changed a file of an earlier run.
    /// Collective.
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

/// Returns the notice about an earlier run, or fails if this run cannot go on from that run's state. Collective.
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

/// The error for a `flag` whose value differs from the earlier run's.
pub fn differing_flag(flag: &str) -> Error {
    let message =
        format!("{flag} differs from the earlier run's; give it as then, or give --restart");
    Error::new(ErrorKind::State, message)
}

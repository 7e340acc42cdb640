//! The journal's entries for writing.

use sufflux_em::{Event, RankContext, Result, journal::Journal};

use crate::dups::target::Target;

/// The inputs, as they were when they were checked.
pub const ORIGINALS: &str = "originals";
/// The pass that counts the documents of each job.
pub const COUNTED: &str = "counted.1";
/// The two passes that compare the inputs' text with the index's, and their verdict.
pub const TEXT_PASSES: [&str; 2] = ["counted.2", "counted.3"];
pub const SAME_TEXT: &str = "same-text";
/// How many of the parts of a single FILE are written.
pub const PORTION: &str = "portion";
/// The output shards have their modes. Those depend on the files that they replace.
pub const OPENED: &str = "opened";
/// The files to be replaced are gone, so any file under an output shard's name is that output shard.
pub const CLEARED: &str = "cleared";
/// The job may have given a file its name. This is never forgotten, since the job may replace its own files.
pub const COMPLETE: &str = "complete";

const PARTS_STEP: &str = "parts";

/// The names of the scratch files. Only state of version 6 has the last two.
pub const WRITE_STEPS: [&str; 4] = ["counted", PARTS_STEP, "cut", "staged"];

/// The pass that writes the parts of a group of inputs.
pub fn parts(group: usize) -> String {
    format!("{PARTS_STEP}.{group}")
}

/// Whether `entry` speaks of files in the staging folder.
pub fn is_of_staging(entry: &str) -> bool {
    [PORTION, OPENED, CLEARED].contains(&entry) || entry.starts_with(PARTS_STEP)
}

/// Whether `entry` speaks of what the writers of state version 6 have written.
fn is_of_version_6(entry: &str) -> bool {
    ["output", "placed"].contains(&entry)
        || entry.starts_with("cut.")
        || entry.starts_with("staged.")
}

/// Whether an earlier run may have given a file its name.
pub fn is_complete(journal: &Journal) -> bool {
    journal.has(|entry| entry == COMPLETE)
}

/// Forgets what an earlier run has written, if this run cannot go on from there. `has_other_end_tokens` says
/// that the two runs keep different end tokens. Collective.
pub fn forget_unusable(
    ctx: &RankContext,
    journal: &Journal,
    target: &Target,
    has_other_end_tokens: bool,
) -> Result<()> {
    const COUNTED_BY_VERSION_6: &str = "counted.0";
    let is_old = |entry: &str| entry == COUNTED_BY_VERSION_6 || is_of_version_6(entry);
    let cause = if journal.has(is_of_version_6) {
        Some("an earlier version of sufflux began the output")
    } else {
        let is_unusable = has_other_end_tokens && journal.has(is_of_staging);
        ctx.comm.any(is_unusable)?.then_some("the earlier run did not keep these end tokens")
    };
    if let Some(cause) = cause {
        ctx.watch.tell(Event::Notice(&format!("{cause}; writing all again")));
    }
    if cause.is_some() || journal.has(is_old) {
        journal.forget(ctx, |entry| is_old(entry) || is_of_staging(entry))?;
        // Version 6 wrote a single FILE there.
        ctx.comm.on_root(|| target.output().file.discard())?;
    }
    Ok(())
}

//! The journal's entries for writing.

use sufflux_em::{Event, RankContext, Result, journal::Journal};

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

/// The names of the scratch files.
pub const WRITE_STEPS: [&str; 2] = ["counted", PARTS_STEP];

/// The pass that writes the parts of a group of inputs.
pub fn parts(group: usize) -> String {
    format!("{PARTS_STEP}.{group}")
}

/// Whether `entry` speaks of files in the staging folder.
pub fn is_of_staging(entry: &str) -> bool {
    [PORTION, OPENED, CLEARED].contains(&entry) || entry.starts_with(PARTS_STEP)
}

/// Whether an earlier run may have given a file its name.
pub fn is_complete(journal: &Journal) -> bool {
    journal.has(|entry| entry == COMPLETE)
}

/// Forgets what an earlier run has written, if that run `kept_other_end_tokens` than this run. Collective.
pub fn forget_if(ctx: &RankContext, journal: &Journal, kept_other_end_tokens: bool) -> Result<()> {
    if ctx.comm.any(kept_other_end_tokens && journal.has(is_of_staging))? {
        ctx.watch.tell(Event::Notice(
            "the earlier run did not keep these end tokens; writing all again",
        ));
        journal.forget(ctx, is_of_staging)?;
    }
    Ok(())
}

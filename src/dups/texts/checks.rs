//! Making sure that an index's text and documents are as they were built, before they are searched.

use sufflux_corpus::Input;
use sufflux_dcx::text::file_range;
use sufflux_em::{RankContext, Result, journal::Journal};
use sufflux_index::IndexFiles;

use crate::ingest::stamps::Stamps;

/// Reads the files of the text with this `number` through, unless an earlier run has read them and they have not been
/// touched since. It fails unless they have their checksums. Collective.
pub fn check_index(
    ctx: &RankContext,
    journal: &Journal,
    number: usize,
    files: &IndexFiles,
) -> Result<()> {
    let entry = &format!("checked.{number}");
    let ranges = [&files.text].into_iter().chain(&files.documents).flat_map(|file| &file.ranges);
    let stamps =
        Stamps::of(&Vec::from_iter(ranges.flat_map(|range| Input::at(range.path.clone()))));
    if !stamps.are_as_earlier(ctx.comm, journal.get(entry)?)? {
        files.check_text(ctx.comm, file_range::total_checksum(ctx, &files.text.ranges)?)?;
        files.check_table(ctx)?;
        journal.note(entry, &stamps);
    }
    Ok(())
}

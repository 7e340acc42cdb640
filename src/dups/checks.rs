//! Making sure that an index is as it was built, before it is searched.

use serde::{Deserialize, Serialize};
use sufflux_corpus::Input;
use sufflux_dcx::text::{Alphabet, Encoding};
use sufflux_em::{RankContext, Result, journal::Journal};
use sufflux_index::IndexFiles;

use crate::ingest::{Survey, stamps::Stamps};

/// The journal's entry.
const ENTRY: &str = "checked";

#[derive(Serialize, Deserialize)]
pub struct Checked {
    stamps: Stamps,
    pub alphabet: Alphabet,
    /// Whether the build's LCP array can be used.
    pub has_lcp: bool,
}

impl Checked {
    /// Reads the index's files through, unless an earlier run has read them and they have not been
    /// touched since. It fails unless they have their checksums. Collective.
    pub fn of(ctx: &RankContext, journal: &Journal, files: &IndexFiles) -> Result<Self> {
        let divided = [&files.text, &files.array.file].into_iter().chain(&files.documents);
        let paths = divided.flat_map(|file| &file.ranges).map(|range| range.path.clone());
        let paths = paths.chain(files.lcp_path());
        let stamps = Stamps::of(&Vec::from_iter(paths.flat_map(Input::at)));
        let earlier = journal.get::<Self>(ENTRY)?;
        if stamps.are_as_earlier(ctx.comm, earlier.as_ref().map(|earlier| earlier.stamps))?
            && let Some(earlier) = earlier
        {
            return Ok(earlier);
        }

        let encoding = Encoding::numeric(files.description.symbol_bytes());
        let survey = Survey::take(ctx, &files.text.ranges, files.text.len, encoding, None)?;
        files.check_text(ctx.comm, survey.checksum)?;
        files.check_array(ctx)?;
        files.check_table(ctx)?;
        let checked =
            Self { stamps, alphabet: survey.alphabet, has_lcp: files.has_sound_lcp(ctx)? };
        journal.note(ENTRY, &checked);
        Ok(checked)
    }
}

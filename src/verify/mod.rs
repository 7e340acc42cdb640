//! Checking any tool's array. A lookup fetches the symbol before each suffix, in waves that keep to
//! the limit on scratch. The same proof as in a build's self-check then decides.

mod claim;
mod options;
mod original;
mod rows;

use sufflux_dcx::{
    Tuning,
    array::lookup,
    text::{Chunks, Text, file_range},
};
use sufflux_em::{Error, ErrorKind, RankContext, Result, Watch, comm::Comm};
use sufflux_index::{Description, IndexFiles, side_file, stale};

pub use self::options::VerifyOptions;
use self::{
    claim::{Claim, wrong},
    original::OriginalInput,
};
use crate::{
    ingest::{Survey, vocabulary},
    sys::{
        budget,
        disks::{self, ScratchNeeds},
    },
};

/// A text in parts is dealt out to the ranks. Its pieces and chunks then take at most this many
/// times its bytes of scratch.
const DEALT_COPIES: u64 = 4;

/// Each wave reads the whole text, so there must not be very many waves. The least scratch has a
/// byte for every `ROWS_FOR_A_BYTE` rows, and room for the rows of `LEAST_WAVE_CHUNKS` chunks.
const ROWS_FOR_A_BYTE: u64 = 8;
const LEAST_WAVE_CHUNKS: u64 = 2;

/// The share of the total time at which reading the text ends, and at which the proof ends.
const SURVEY_ENDS_AT: f64 = 0.05;
const PROOF_ENDS_AT: f64 = 0.95;

/// Succeeds exactly when the array is the text's suffix array, and the other files of its index are as
/// they were built. Collective.
pub fn verify(comm: &Comm, options: &VerifyOptions, tuning: &Tuning, watch: &Watch) -> Result<()> {
    let decide = |claim: &Claim| comm.agree(decide(comm, options, tuning, watch, claim));
    let claim = comm.agree(Claim::of(comm, options))?;
    let Err(first) = decide(&claim) else { return Ok(()) };
    let may_be_original = claim.index.is_none() && claim.original.is_some();
    if first.kind() != ErrorKind::Mismatch || !may_be_original {
        return Err(first);
    }
    let second = comm.agree(Claim::of_index(comm, options, claim.original));
    let keep_first =
        |second: Error| if second.kind() == ErrorKind::Stopped { second } else { first };
    second.and_then(|claim| decide(&claim)).map_err(keep_first)
}

fn decide(
    comm: &Comm,
    options: &VerifyOptions,
    tuning: &Tuning,
    watch: &Watch,
    claim: &Claim,
) -> Result<()> {
    let folders = options.resources.scratch_folders(&options.array, comm.rank())?;
    let original = match (&claim.original, &claim.index) {
        (Some(path), Some(index)) if comm.is_root() => {
            OriginalInput::find(path, &index.description, options.resources.memory, watch).map(Some)
        }
        _ => Ok(None),
    };
    let original = comm.agree(original)?;

    let ctx = &budget::stateless_context(comm, watch, &options.resources, tuning, &folders)?;
    let n = claim.text.len / claim.encoding.bytes as u64;
    let chunks = Chunks::new(n, comm.size(), tuning.chunk_bits, ctx.seed);
    let is_in_parts = comm.any(!claim.text.path.is_file())?;
    let dealt = Text::top(chunks, 8 * claim.encoding.bytes);
    let needs =
        scratch_needs(ctx, &chunks, if is_in_parts { DEALT_COPIES * dealt.bytes() } else { 0 });
    let folders = disks::ScratchFolders { striped: &folders, checkpoint: None };
    disks::limit_scratch(ctx, options.resources.max_scratch, folders, &needs, None)?;

    watch.begin("reading the text", SURVEY_ENDS_AT);
    let survey = &Survey::take(ctx, &claim.text.ranges, claim.text.len, claim.encoding, None)?;
    if let Some(index) = &claim.index {
        let other_text = "its inputs gave another text; to check it against that, name SA alone";
        comm.on_root(|| match &original {
            Some(original) if !original.gives(ctx, index)? => Err(wrong(options, other_text)),
            _ => Ok(()),
        })?;
        index.check_text(comm, survey.checksum)?;
    }
    let _vocabulary = vocabulary::make_room(ctx, &survey.alphabet)?;

    watch.begin("checking the array", PROOF_ENDS_AT);
    let is_about_array = |error: &Error| {
        error.damaged_file().is_some_and(|file| claim.array.file.path.ends_with(file))
    };
    let proof = match rows::prove(ctx, claim, chunks, survey, is_in_parts) {
        Err(error) if is_about_array(&error) => {
            return Err(wrong(options, "it has an entry that is no position"));
        }
        other => other?,
    };
    let primary_row = comm.on_root(|| match proof.verdict(&survey.digest()) {
        Ok(passed) => Ok(passed.primary_row()),
        Err(fault) => Err(wrong(options, fault)),
    })?;

    watch.begin("checking the other files", 1.0);
    let is_its_text =
        |described: &Description| described.text_checksum == survey.checksum.to_string();
    match &claim.index {
        Some(index) => check_other_files(ctx, index, primary_row),
        // If the checksums differ, the description was left by an older array.
        None if claim.described.as_ref().is_some_and(is_its_text) => {
            let index = &IndexFiles::open_with_text(comm, &options.array, claim.text.clone())?;
            if index.text.path != claim.text.path {
                index.check_text(comm, file_range::total_checksum(ctx, &index.text.ranges)?)?;
            }
            check_other_files(ctx, index, primary_row)
        }
        None => Ok(()),
    }
}

/// Checks the rest of an index whose text and array are right. Collective.
fn check_other_files(
    ctx: &RankContext,
    index: &IndexFiles,
    primary_row: Option<u64>,
) -> Result<()> {
    if index.description.primary_row != primary_row {
        return ctx.comm.on_root(|| Err(stale(&side_file(&index.path, "json"), &index.path)));
    }
    index.check_all_but_text(ctx)
}

/// The scratch for the waves, plus `text_bytes` for the text.
fn scratch_needs(ctx: &RankContext, chunks: &Chunks, text_bytes: u64) -> ScratchNeeds {
    let own_rows = chunks.n.div_ceil(ctx.comm.size() as u64);
    let least_wave = own_rows.min(LEAST_WAVE_CHUNKS * chunks.size() as u64) * lookup::ROW_BYTES;
    let wave = least_wave.max(own_rows / ROWS_FOR_A_BYTE);
    let waste = lookup::waste_for_text(ctx.threads(), ctx.share(), chunks);
    ScratchNeeds::known(wave + waste + text_bytes, own_rows)
}

//! The file beside a token file that says where its documents end: Megatron's `.idx`, datatrove's
//! `.ds.index` or Dolma's `.csv.gz`.
//!
//! A sidecar is listed as an input of its own, after its tokens, and has no documents. So whatever guards
//! an input against change guards the sidecar too.

mod write;

use std::path::{Path, PathBuf};

use sufflux_em::Result;

pub use self::write::Sidecar;
use crate::{bounded::Tool, file::Input, kind::Format, megatron, reading::Reading};

/// The token files that would be read with the file at `path`, if that is a sidecar.
pub fn tokens_of(path: &Path, reading: &Reading) -> Vec<PathBuf> {
    match Tool::tokens_of(path, reading) {
        Some(tokens) => vec![tokens],
        None => megatron::tokens_of_index(path, reading),
    }
}

/// The path of the sidecar of the file `tokens`, which has `format`. The path may still hold
/// `{rank}`.
pub fn path_of(tokens: &Path, format: Format) -> Option<PathBuf> {
    match format {
        Format::Megatron(_) => Some(megatron::index_path(tokens)),
        Format::Bounded(_) => Some(Tool::by_name(tokens)?.table_path(tokens)),
        _ => None,
    }
}

/// The sidecar to list after `tokens`. Where several files share a sidecar, only the last of them
/// gets it.
pub fn after(tokens: &Input) -> Result<Option<Input>> {
    let format = tokens.kind.format;
    let is_last = !matches!(format, Format::Megatron(_)) || megatron::is_last_file(&tokens.path);
    let Some(path) = path_of(&tokens.path, format).filter(|_| is_last) else { return Ok(None) };
    let mut sidecar = Input::at(path)?;
    sidecar.reach = tokens.reach;
    sidecar.kind = tokens.kind;
    sidecar.given_index = tokens.given_index;
    sidecar.depth = tokens.depth;
    sidecar.is_sidecar = true;
    Ok(Some(sidecar))
}

/// The files that may be read with the file at `path`, whatever the flags.
pub fn read_beside(path: &Path) -> Vec<PathBuf> {
    let reading = &Reading::default();
    let of_tool = Tool::of(path, reading).map(|tool| tool.table_path(path));
    let of_megatron = megatron::is_tokens(path, reading).then(|| megatron::index_path(path));
    tokens_of(path, reading).into_iter().chain(of_tool).chain(of_megatron).collect()
}

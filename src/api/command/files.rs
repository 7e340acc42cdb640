//! The files that the command names or writes itself, with the care that a job takes of its own.

use std::{
    io::{self, Write},
    os::fd::AsFd,
    path::{Path, PathBuf},
};

use sufflux_em::{
    IoContext, Result,
    files::{
        DraftFile,
        paths::{is_shard, is_standard_input},
    },
    scratch::close,
};
use sufflux_index::side_file;

/// The array's path where none is given.
pub fn default_output(inputs: &[PathBuf]) -> PathBuf {
    side_file(inputs.first().map_or(Path::new("text"), PathBuf::as_path), "sa5")
}

/// Why a build of these inputs cannot go by that, if so.
pub fn why_output_is_needed(inputs: &[PathBuf]) -> Option<&'static str> {
    if inputs.iter().any(|path| is_standard_input(path)) {
        Some("standard input gives the array no name; add -o OUT")
    } else if inputs.iter().any(|path| is_shard(path)) {
        Some("{rank} shards give the array no name; add -o OUT")
    } else {
        None
    }
}

/// Replaces the file at `path` in one step.
pub fn write_page(
    path: &Path,
    render: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    let draft = DraftFile::beside(path)?;
    render(&mut draft.file()).cannot("write", path)?;
    draft.publish()
}

/// Asks the file system whether a write to standard output was lost, by closing a copy of its
/// descriptor.
pub fn confirm_stdout() -> io::Result<()> {
    io::stdout().as_fd().try_clone_to_owned().map_or(Ok(()), |copy| close(copy.into()))
}

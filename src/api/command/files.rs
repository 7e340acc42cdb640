//! The command line's own writes: manual pages and standard output.

use std::{
    io::{self, Write},
    os::fd::AsFd,
    path::Path,
};

use sufflux_em::{IoContext, Result, files::DraftFile, scratch::close};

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

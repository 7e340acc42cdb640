//! Refusing outputs that would destroy something.

use std::{
    fs::{self, File},
    io,
    os::{fd::AsFd, unix::fs::MetadataExt},
    path::Path,
};

use sufflux_em::{Error, ErrorKind, Result};

use super::staged::is_part;
use crate::{
    input::{Input, is_standard_input},
    sys::paths::folder_of,
};

/// How the refusal of a file that is only in the way ends.
pub const EXISTS: &str = "exists; give --force to replace it";

#[derive(Clone, Copy, PartialEq, Eq)]
struct FileId {
    device: u64,
    inode: u64,
}

/// The file that a path leads to, through any links.
fn identity(path: &Path) -> Option<FileId> {
    let metadata = if is_standard_input(path) {
        File::from(io::stdin().as_fd().try_clone_to_owned().ok()?).metadata()
    } else {
        fs::metadata(path)
    };
    metadata.ok().map(|metadata| FileId { device: metadata.dev(), inode: metadata.ino() })
}

/// Fails if writing `path` would harm an input, or replace something without leave to `replace`.
pub fn refuse_harm(
    path: &Path,
    inputs: impl IntoIterator<Item = Result<Input>>,
    replace: bool,
) -> Result<()> {
    let refuse =
        |cause: &str| Err(Error::new(ErrorKind::Output, format!("{} {cause}", path.display())));
    if !folder_of(path).is_dir() {
        return refuse("cannot be written: its folder does not exist");
    }
    let Ok(metadata) = fs::symlink_metadata(path) else { return Ok(()) };
    let parts: Vec<_> = fs::read_dir(path).into_iter().flatten().flatten().collect();
    let doomed: Vec<_> = parts
        .iter()
        .map(|part| part.path())
        .chain([path.into()])
        .filter_map(|path| identity(&path))
        .collect();
    let is_doomed = |input: &Input| {
        doomed.iter().any(|file| input.may_have_inode(file.inode))
            && identity(&input.path).is_some_and(|input| doomed.contains(&input))
    };
    let victim =
        inputs.into_iter().find(|input| input.as_ref().map_or(true, is_doomed)).transpose()?;
    if metadata.is_dir() && !parts.iter().all(|part| is_part(&part.file_name())) {
        refuse("is a directory that holds other files; choose another name with -o")
    } else if victim.is_some() {
        refuse("is also an input, which is never overwritten; choose another name")
    } else if !(metadata.is_file() || metadata.is_dir() || metadata.is_symlink()) {
        refuse("is not a regular file; choose another name")
    } else if !replace {
        refuse(EXISTS)
    } else {
        Ok(())
    }
}

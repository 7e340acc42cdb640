//! The folder that infini-gram's engine opens. It must hold nothing but its three files.

use std::{fs, io, path::Path};

use sufflux_em::symbols::all_ones_bytes;
use sufflux_em::{Error, ErrorKind, Result};

pub const ARRAY: &str = "table.0";
pub const TEXT: &str = "tokenized.0";
/// The file with the byte offsets of the separators.
pub const OFFSETS: &str = "offset.0";

/// Fails if `folder` exists and holds anything but the three files.
pub fn check_folder(folder: &Path) -> Result<()> {
    let ours = |entry: io::Result<fs::DirEntry>| {
        entry
            .is_ok_and(|entry| [ARRAY, TEXT, OFFSETS].iter().any(|name| entry.file_name() == *name))
    };
    if fs::symlink_metadata(folder).is_err()
        || fs::read_dir(folder).is_ok_and(|mut entries| entries.all(ours))
    {
        return Ok(());
    }
    let message = format!(
        "{} exists and is no infini-gram index; choose another name with -o",
        folder.display()
    );
    Err(Error::new(ErrorKind::Output, message))
}

/// A warning if the engine would crash on `folder`. It tells its files apart by words in their
/// whole paths.
pub fn path_warning(folder: &Path) -> Option<String> {
    let path = std::path::absolute(folder).ok()?;
    let path = path.to_string_lossy();
    let word = ["table", "tokenized", "offset"].into_iter().find(|word| path.contains(word))?;
    Some(format!(
        "infini-gram's engine crashes on a path that contains \"{word}\", as {path} does; open the \
         index by a path without it"
    ))
}

/// The separator for tokens of `bytes` bytes, which is the all-ones token.
pub fn separator(bytes: usize) -> &'static [u8] {
    all_ones_bytes(bytes)
}

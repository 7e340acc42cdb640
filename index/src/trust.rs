//! Which files of an index are compared with their checksums before a search. A large file is read
//! through only if its time of modification is suspicious.

use std::path::Path;

use sufflux_dcx::text::DividedFile;

use super::{
    description::{modified, side_file},
    files::IndexFiles,
};

/// A file of up to this many bytes is always compared with its checksum.
pub(super) const ALWAYS_CHECKED: u64 = 8 << 20;
/// A file of up to this many bytes is compared with its checksum if it is newer than `OUT.json`.
const CHECKED_IF_NEWER: u64 = 256 << 20;

impl IndexFiles {
    /// Whether a file, or any part in a folder, was written after the description.
    fn is_newer(&self, file: &Path) -> bool {
        let described = modified(&side_file(&self.path, "json"));
        match std::fs::read_dir(file) {
            Ok(parts) => parts.flatten().any(|part| modified(&part.path()) > described),
            Err(_) => modified(file) > described,
        }
    }

    /// Whether the text is large and has the time of modification that the build saw. A folder's
    /// time changes when its parts are gathered, so its parts must only be no newer than
    /// `OUT.json`.
    pub(super) fn is_text_trusted(&self) -> bool {
        let DividedFile { path, len, .. } = &self.text;
        let has_its_date = || match path.is_dir() {
            true => !self.is_newer(path),
            false => modified(path).is_some_and(|now| Some(now) == self.description.text_modified),
        };
        *len > ALWAYS_CHECKED && has_its_date()
    }

    /// Whether an array or a table of `len` bytes is to be compared with its checksum.
    pub(super) fn is_worth_reading(&self, file: &Path, len: u64) -> bool {
        len <= ALWAYS_CHECKED || len <= CHECKED_IF_NEWER && self.is_newer(file)
    }
}

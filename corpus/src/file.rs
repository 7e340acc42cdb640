//! One input, as this process sees it.

use std::{
    fs,
    hash::{Hash, Hasher},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use sufflux_em::{Error, Result, files::paths::is_standard_input};

use super::{
    decompress::too_large,
    errors::{bad_input, label, too_little_memory, unreadable},
    kind::Kind,
};

/// Files under these paths may hide their length, and their names mean something else to each
/// process. So they are read as streams.
const SPECIAL_PATHS: [&str; 4] = ["/proc", "/sys", "/dev/fd", "/dev/stdin"];

/// Which processes of a job can read an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reach {
    /// Every process sees this file.
    Shared,
    /// Each process has a file of its own, named by a path with `{rank}`.
    Shard,
    /// Standard input or a pipe, which one process reads once.
    Stream,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Input {
    #[serde(with = "path_bytes")]
    pub path: PathBuf,
    pub reach: Reach,
    pub kind: Kind,
    /// The file's length in bytes, or 0 for a stream.
    pub len: u64,
    /// Which of the command's paths led to this input, counted from 0.
    pub given_index: usize,
    /// The number of components in its path below that INPUT. It is 1 for a file that is itself an
    /// INPUT.
    pub(crate) depth: usize,
    /// Whether the command names a folder that holds it, and not the file itself.
    pub(super) is_in_folder: bool,
    /// Whether another input follows it in the text.
    pub is_followed: bool,
    /// Whether it is a [sidecar](crate::sidecar), which only bounds the documents of other files.
    pub is_sidecar: bool,
    /// The length of its footer or table, which has to be read again for every piece.
    pub footer_bytes: u64,
    /// The memory that a library takes for each thread that reads it, as far as that is known beforehand.
    pub reader_bytes: u64,
    /// A stream has no stamp.
    stamp: Option<Stamp>,
}

/// The metadata that changes when a file is written to or replaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Stamp {
    inode: u64,
    len: u64,
    /// Both times are seconds and nanoseconds.
    modified: [i64; 2],
    changed: [i64; 2],
}

impl Stamp {
    fn of(file: &fs::Metadata) -> Self {
        Self {
            inode: file.ino(),
            len: file.len(),
            modified: [file.mtime(), file.mtime_nsec()],
            changed: [file.ctime(), file.ctime_nsec()],
        }
    }
}

impl Input {
    /// The file or stream at `path`. Its kind is raw bytes until it is identified.
    pub fn at(path: PathBuf) -> Result<Self> {
        if is_standard_input(&path) {
            return Ok(Self::stream(path));
        }
        let metadata = fs::metadata(&path).map_err(|cause| unreadable(&path, cause))?;
        if metadata.is_dir() {
            return Err(unreadable(&path, "it is a directory"));
        }
        if !metadata.is_file() || SPECIAL_PATHS.iter().any(|root| path.starts_with(root)) {
            return Ok(Self::stream(path));
        }
        let stamp = Some(Stamp::of(&metadata));
        Ok(Self { reach: Reach::Shared, len: metadata.len(), stamp, ..Self::stream(path) })
    }

    /// A file that need not exist.
    #[cfg(test)]
    pub fn named(name: &str) -> Self {
        Self { reach: Reach::Shared, ..Self::stream(name.into()) }
    }

    fn stream(path: PathBuf) -> Self {
        Self {
            path,
            reach: Reach::Stream,
            kind: Kind::RAW,
            len: 0,
            given_index: 0,
            depth: 1,
            is_in_folder: false,
            is_followed: false,
            is_sidecar: false,
            footer_bytes: 0,
            reader_bytes: 0,
            stamp: None,
        }
    }

    /// Its path below the INPUT that led to it.
    pub fn name(&self) -> &Path {
        let above = self.path.ancestors().nth(self.depth);
        above.and_then(|above| self.path.strip_prefix(above).ok()).unwrap_or(&self.path)
    }

    pub fn label(&self) -> String {
        label(&self.path)
    }

    /// When the file's content or metadata was last changed.
    pub fn ctime(&self) -> Option<[i64; 2]> {
        self.stamp.map(|stamp| stamp.changed)
    }

    /// Hashes the file's stamp, so that the hash differs if the file is touched in any way.
    pub fn hash_stamp(&self, hasher: &mut impl Hasher) {
        self.stamp.hash(hasher);
    }

    /// Compares the file with its stamp. Returns `None` if they agree, and fails if the file has
    /// surely changed.
    ///
    /// If only the ctime differs, it returns the input with its new stamp. `ln` and `chmod` have
    /// that effect, but so has a write after which the old time of modification is restored.
    pub fn if_touched(&self) -> Result<Option<Self>> {
        let Some(then) = self.stamp else { return Ok(None) };
        match fs::metadata(&self.path).map(|now| Stamp::of(&now)) {
            Ok(now) if now == then => Ok(None),
            Ok(now) if now == (Stamp { changed: now.changed, ..then }) => {
                Ok(Some(Self { stamp: Some(now), ..self.clone() }))
            }
            _ => Err(self.changed_error()),
        }
    }

    /// Fails if the library that reads this file is known to need more than `memory` bytes.
    pub fn check_reader_fits(&self, memory: u64) -> Result<()> {
        let Self { path, kind, reader_bytes, .. } = self;
        match kind.codec {
            _ if *reader_bytes <= memory => Ok(()),
            Some(codec) => Err(too_large(path, codec, *reader_bytes, memory)),
            None => Err(too_little_memory(
                path,
                &format!("reading {}", kind.format),
                *reader_bytes,
                memory,
            )),
        }
    }

    pub fn changed_error(&self) -> Error {
        bad_input(format!("{} changed during the run", self.path.display()))
    }
}

/// Stores a path as an `OsString`, since serde refuses paths that are not UTF-8.
pub(super) mod path_bytes {
    use std::{
        ffi::OsString,
        path::{Path, PathBuf},
    };

    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(path: &Path, to: S) -> Result<S::Ok, S::Error> {
        path.as_os_str().serialize(to)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<PathBuf, D::Error> {
        OsString::deserialize(from).map(PathBuf::from)
    }
}

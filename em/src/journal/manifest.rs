//! The manifest, which is a rank's journal on disk: a line with the format's version and a
//! checksum, then JSON.
//!
//! Each commit writes a new **generation**, and generations alternate between two files. The ranks
//! wait for each other after each commit, so they are never more than one generation apart, and
//! there is always a generation that all of them have.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    hash::Hasher,
    io::{self, BufWriter, Write},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use twox_hash::XxHash3_64;

use crate::{
    Error, ErrorKind, IoContext, Result, checksum, failpoint,
    scratch::{close, private_file, sync_path},
};

/// The version of the state's format. It covers the manifest, every entry in it, and the entries'
/// files.
pub const VERSION: u32 = 7;
/// The earlier versions that releases wrote. Each version only adds fields and codings, so the same
/// code reads them all. The versions between them were never released, and are refused.
const RELEASED_VERSIONS: [u32; 2] = [1, 6];
const MAGIC: &str = "sufflux-state";
/// The files of the even and of the odd generations, and the file that a commit writes before it
/// renames it to one of the two.
pub const FILES: [&str; 3] = ["manifest.0", "manifest.1", "manifest.new"];

/// The manifests that were found in a state folder.
pub(super) struct FoundManifests {
    /// The manifests that passed their checksums, oldest first.
    pub sound: Vec<Manifest>,
    /// Whether the folder has any manifest file, even a damaged one.
    pub any_file: bool,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Manifest {
    /// Identifies the job: a random number, the same on all ranks.
    pub job: u64,
    pub ranks: usize,
    /// The number of commits.
    pub generation: u64,
    /// The job's time so far, over all its runs.
    pub seconds: f64,
    pub entries: BTreeMap<String, Value>,
}

/// Writes to a file, and computes the [`checksum`] of the bytes as they pass.
struct ChecksumWriter<'a> {
    file: &'a File,
    sum: XxHash3_64,
}

impl Write for ChecksumWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes).inspect(|&len| self.sum.write(&bytes[..len]))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn path(folder: &Path, generation: u64) -> PathBuf {
    folder.join(FILES[generation as usize % 2])
}

/// Splits a manifest file into its version and its JSON. Returns `None` if the first line is
/// malformed or the checksum fails.
fn version_and_json(bytes: &[u8]) -> Option<(u32, &str)> {
    let (head, json) = str::from_utf8(bytes).ok()?.split_once('\n')?;
    let (version, sum) = head.strip_prefix(MAGIC)?.trim_start().split_once(' ')?;
    let version = version.parse::<u32>().ok()?;
    let sum = u64::from_str_radix(sum, 16).ok()?;
    (sum == checksum(version.into(), json.as_bytes())).then_some((version, json))
}

impl Manifest {
    pub(super) fn read_all(folder: &Path) -> Result<FoundManifests> {
        let mut sound = Vec::new();
        let mut any_file = false;
        for path in [0, 1].map(|generation| path(folder, generation)) {
            let bytes = match fs::read(&path) {
                Err(cause) if cause.kind() == io::ErrorKind::NotFound => continue,
                other => other.cannot("read", &path)?,
            };
            any_file = true;
            sound.extend(Self::parse(&bytes, &path)?);
        }
        sound.sort_by_key(|manifest: &Self| manifest.generation);
        Ok(FoundManifests { sound, any_file })
    }

    /// Returns `None` if the file is damaged, and an error if its version cannot be read.
    fn parse(bytes: &[u8], path: &Path) -> Result<Option<Self>> {
        let Some((version, json)) = version_and_json(bytes) else { return Ok(None) };
        if version == VERSION || RELEASED_VERSIONS.contains(&version) {
            return Ok(serde_json::from_str(json).ok());
        }
        let reason = if version > VERSION {
            format!("and this sufflux reads up to {VERSION}; use a newer one, or give --restart")
        } else {
            "which no release of sufflux wrote and which cannot be resumed; give --restart".into()
        };
        let message = format!("{} has state format {version}, {reason}", path.display());
        Err(Error::new(ErrorKind::State, message))
    }

    /// Replaces the older generation atomically. If `durable`, the file and its name are synced.
    pub(super) fn write(&self, folder: &Path, durable: bool) -> Result<()> {
        let new = folder.join(FILES[2]);
        let path = path(folder, self.generation);
        let file = private_file().write(true).truncate(true).open(&new).cannot("write", &new)?;
        self.write_to(&file).cannot("write", &new)?;
        if durable {
            file.sync_data().cannot("write", &new)?;
        }
        close(file).cannot("write", &new)?;
        failpoint("commit-written");
        fs::rename(&new, &path).cannot("write", &path)?;
        if durable { sync_path(folder, false) } else { Ok(()) }
    }

    /// Streams the JSON and fills in the checksum afterwards. That avoids a copy of the entries,
    /// which are large if they hold a vocabulary.
    fn write_to(&self, mut file: &File) -> io::Result<()> {
        let head = |sum: u64| format!("{MAGIC} {VERSION} {sum:016x}\n");
        file.write_all(head(0).as_bytes())?;
        let mut json =
            BufWriter::new(ChecksumWriter { file, sum: XxHash3_64::with_seed(VERSION.into()) });
        serde_json::to_writer(&mut json, self)?;
        json.flush()?;
        file.write_all_at(head(json.get_ref().sum.finish()).as_bytes(), 0)
    }

    /// Removes the file that holds `generation`, or would hold it.
    pub(super) fn remove(folder: &Path, generation: u64) -> Result<()> {
        let path = path(folder, generation);
        crate::scratch::unless_gone(fs::remove_file(&path)).cannot("remove", &path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse_version(version: u32) -> Result<Option<Manifest>> {
        let json = r#"{"job":3,"ranks":1,"generation":9,"seconds":0.5,"entries":{}}"#;
        let sum = checksum(version.into(), json.as_bytes());
        let file = format!("sufflux-state {version} {sum:016x}\n{json}");
        Manifest::parse(file.as_bytes(), Path::new("manifest.1"))
    }

    #[test]
    fn only_released_versions_and_the_current_version_are_read() {
        for version in [1, 6, VERSION] {
            assert_eq!(parse_version(version).unwrap().unwrap().generation, 9);
        }
        for version in [2, 3, 4, 5, VERSION + 1] {
            let error = parse_version(version).err().unwrap();
            let message = error.to_string();
            assert_eq!(error.kind(), ErrorKind::State);
            assert!(message.starts_with(&format!("manifest.1 has state format {version},")));
            assert!(message.ends_with("give --restart"), "{message}");
            assert_eq!(message.contains("use a newer one"), version > VERSION, "{message}");
        }
    }
}

//! A temporary folder in which the binary runs, so that tests name files by relative paths.

use std::{
    collections::BTreeMap,
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use serde_json::Value;
use tempfile::TempDir;

use super::{Run, oracle};

pub struct Sandbox(TempDir);

/// Each path, with the inode, size and modification time of those that are not folders.
pub type Snapshot = BTreeMap<PathBuf, Option<(u64, u64, i64, i64)>>;

impl Sandbox {
    pub fn new() -> Self {
        // Not the system's folder: on a tmpfs, sufflux would warn about its scratch.
        Self(TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap())
    }

    /// A sandbox that holds the file `input`.
    pub fn with_input(text: &[u8]) -> Self {
        let sandbox = Self::new();
        sandbox.write("input", text);
        sandbox
    }

    /// A sandbox that other users can reach, as they may not reach the checkout.
    pub fn public() -> Self {
        let sandbox = Self(TempDir::new_in("/tmp").unwrap());
        sandbox.chmod(".", 0o755);
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Makes the file's folder too.
    pub fn write(&self, name: &str, bytes: &[u8]) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn mkdir(&self, name: &str) {
        fs::create_dir(self.path(name)).unwrap();
    }

    pub fn chmod(&self, name: &str, mode: u32) {
        use std::os::unix::fs::PermissionsExt;
        fs::set_permissions(self.path(name), fs::Permissions::from_mode(mode)).unwrap();
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap_or_else(|error| panic!("cannot read {name}: {error}"))
    }

    #[track_caller]
    pub fn json(&self, name: &str) -> Value {
        serde_json::from_slice(&self.read(name)).unwrap()
    }

    /// The names in a folder, in order.
    #[track_caller]
    pub fn list(&self, folder: &str) -> Vec<String> {
        let entries = self.path(folder).read_dir().unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// What `cat folder/*` prints.
    pub fn cat(&self, folder: &str) -> Vec<u8> {
        self.list(folder).iter().flat_map(|name| self.read(&format!("{folder}/{name}"))).collect()
    }

    pub fn snapshot(&self) -> Snapshot {
        fn add(folder: &Path, snapshot: &mut Snapshot) {
            for entry in folder.read_dir().unwrap().map(Result::unwrap) {
                let meta = entry.metadata().unwrap();
                let identity = (meta.ino(), meta.len(), meta.mtime(), meta.mtime_nsec());
                snapshot.insert(entry.path(), (!meta.is_dir()).then_some(identity));
                if meta.is_dir() {
                    add(&entry.path(), snapshot);
                }
            }
        }
        let mut snapshot = Snapshot::new();
        add(self.0.path(), &mut snapshot);
        snapshot
    }

    /// Prepares a run of sufflux. The arguments are split at spaces.
    pub fn sufflux(&self, arguments: &str) -> Run<'_> {
        Run::new(self, arguments)
    }

    /// Asserts that the file `name` is the 5-byte suffix array of `text`.
    #[track_caller]
    pub fn assert_array(&self, name: &str, text: &[u8]) {
        oracle::assert_rows(&self.read(name), &oracle::suffix_array(text), 5, name);
    }
}

//! A temporary folder in which the binary runs, so that tests name files by relative paths.

use std::{
    collections::BTreeMap,
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    time::SystemTime,
};

use serde_json::Value;
use tempfile::TempDir;

use super::{Outcome, Run, oracle};

/// Each process of a measured run adds a line with its peak memory in KiB.
pub(super) const PEAKS_FILE: &str = "peaks";

pub struct Sandbox(TempDir);

/// Each path, with a stamp unless it is a folder.
pub type Snapshot = BTreeMap<PathBuf, Option<Stamp>>;

/// The metadata that changes when a file is written to or replaced.
#[derive(Debug, PartialEq)]
pub struct Stamp {
    inode: u64,
    len: u64,
    modified: SystemTime,
}

impl Sandbox {
    pub fn new() -> Self {
        // Not the system's folder: on a tmpfs, sufflux would warn about its scratch.
        Self(TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap())
    }

    pub fn with_file(name: &str, bytes: &[u8]) -> Self {
        let sandbox = Self::new();
        sandbox.write(name, bytes);
        sandbox
    }

    /// A sandbox that holds the file `input`.
    pub fn with_input(text: &[u8]) -> Self {
        Self::with_file("input", text)
    }

    /// A sandbox with some C in `shim.c`, compiled to `shim.so` for `LD_PRELOAD`.
    #[cfg(target_os = "linux")]
    pub fn with_shim(source: &str) -> Self {
        let sandbox = Self::with_file("shim.c", source.as_bytes());
        let compiler = std::process::Command::new("cc")
            .args(["-shared", "-fPIC", "-o", "shim.so", "shim.c"])
            .current_dir(sandbox.path(""))
            .status();
        assert!(compiler.unwrap().success());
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

    /// Writes a file, and makes its folder if need be.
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

    /// The permission bits.
    #[track_caller]
    pub fn mode(&self, name: &str) -> u32 {
        fs::metadata(self.path(name)).unwrap().mode() & 0o777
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
                if meta.is_dir() {
                    snapshot.insert(entry.path(), None);
                    add(&entry.path(), snapshot);
                } else {
                    let modified = meta.modified().unwrap();
                    let stamp = Stamp { inode: meta.ino(), len: meta.len(), modified };
                    snapshot.insert(entry.path(), Some(stamp));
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

    /// What a run prints, which must succeed.
    #[track_caller]
    pub fn stdout(&self, arguments: &str) -> String {
        self.sufflux(arguments).succeeds().stdout
    }

    #[track_caller]
    pub fn assert_empty(&self, folder: &str) {
        let names = self.list(folder);
        assert!(names.is_empty(), "{folder} holds {names:?}");
    }

    /// Asserts that the last [`Run::measured`] had `ranks` ranks, and that none took more than
    /// `bytes`.
    #[track_caller]
    pub fn assert_peaks_within(&self, ranks: u64, bytes: u64) {
        let peaks = String::from_utf8(self.read(PEAKS_FILE)).unwrap();
        fs::remove_file(self.path(PEAKS_FILE)).unwrap();
        assert_eq!(peaks.lines().count() as u64, ranks);
        for kib in peaks.lines() {
            assert!(1024 * kib.parse::<u64>().unwrap() <= bytes, "a rank took {kib} KiB");
        }
    }

    /// Builds `array` from the file `name`, and asserts that it is the index of `text`.
    #[track_caller]
    pub fn assert_reads_as(&self, name: &str, flags: &str, text: &[u8]) -> Outcome {
        let outcome = self.sufflux(&format!("build {name} -o array -m 64M {flags}")).succeeds();
        // One raw file is its own text.
        let found = self.read(if self.path("array.text").exists() { "array.text" } else { name });
        assert!(found == text, "{name} gave {}", found[..found.len().min(200)].escape_ascii());
        self.assert_array("array", text);
        outcome
    }

    /// Builds `name` again in pieces of 4 KiB, so that threads and ranks share each file. Asserts that
    /// the index equals the one that `assert_reads_as` has left.
    #[cfg(feature = "parquet")]
    #[track_caller]
    pub fn assert_reads_alike_in_pieces(&self, name: &str) {
        let build = self.sufflux(&format!("build {name} -o shared -t 2"));
        build.env("SUFFLUX_BUFFERS", "24000000").ranks_if_mpi(3).succeeds();
        for side in ["", ".text", ".docs"] {
            assert!(self.read(&format!("shared{side}")) == self.read(&format!("array{side}")));
        }
    }

    /// Asserts that the file `name` is the 5-byte suffix array of `text`.
    #[track_caller]
    pub fn assert_array(&self, name: &str, text: &[u8]) {
        oracle::assert_rows(&self.read(name), &oracle::suffix_array(text), 5, name);
    }
}

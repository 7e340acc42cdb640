//! One rank's scratch space: its folders, its limit, and the count of the bytes in it.

use std::{
    collections::HashMap,
    fs,
    path::{Path, PathBuf},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
};

use super::{
    coding::extent::Coding,
    io::{
        disk_wait::DiskWait,
        durable::{sync_path, unless_gone},
        ring,
        traffic::Traffic,
    },
    names::{entry_of, is_step_file},
};
use crate::{Error, ErrorKind, IoContext, Result, lock};

/// While scratch is within this fraction of the page cache, its files need never reach the disk.
const ROOMY_CACHE_DIVISOR: u64 = 4;

/// How spilled records are coded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compress {
    /// Like `Tight` while the job is waiting for the disk, and otherwise like `None`.
    #[default]
    Auto,
    /// Records are only bit-packed: the bits in which a batch of records all agree are dropped.
    None,
    /// Records are compressed with zstd.
    Zstd,
    /// Each batch of records is sorted, and a record keeps only what differs from the record
    /// before.
    Tight,
}

/// One rank's scratch space.
#[derive(Clone)]
pub struct Scratch(pub(super) Arc<ScratchState>);

/// What all handles of one `Scratch` share.
pub(super) struct ScratchState {
    /// Where named files go.
    pub state: PathBuf,
    /// The named files of a job that cannot resume. They have no names on disk, only in this map.
    pub unlinked: Option<Mutex<HashMap<String, Arc<fs::File>>>>,
    /// Where unnamed files go.
    pub folders: Vec<PathBuf>,
    compress: Compress,
    cache: u64,
    /// Whether commits have begun to sync the named files.
    pub syncing: AtomicBool,
    pub limit: AtomicU64,
    pub used: AtomicU64,
    pub peak: AtomicU64,
    /// The most bytes that scratch is expected to hold soon.
    foreseen: AtomicU64,
    /// The size of each named file, which counts whether or not it is open.
    named: Mutex<HashMap<String, Arc<AtomicU64>>>,
    /// The size of each file that counts as scratch, but that the job writes and removes by other means.
    foreign: Mutex<HashMap<PathBuf, u64>>,
    traffic: Traffic,
    disk_wait: DiskWait,
}

impl Scratch {
    /// The folders must exist. With no `state` folder, a kill leaves no file at all. `cache` is the
    /// bytes of page cache that this rank can count on. Scratch has no limit until `set_limit` is
    /// called.
    pub fn new(
        state: Option<PathBuf>,
        folders: Vec<PathBuf>,
        compress: Compress,
        cache: u64,
    ) -> Self {
        Self(Arc::new(ScratchState {
            unlinked: state.is_none().then(Mutex::default),
            state: state.unwrap_or_else(|| folders[0].clone()),
            folders,
            compress,
            cache,
            syncing: false.into(),
            limit: u64::MAX.into(),
            used: 0.into(),
            peak: 0.into(),
            foreseen: 0.into(),
            named: Mutex::default(),
            foreign: Mutex::default(),
            traffic: Traffic::default(),
            disk_wait: DiskWait::default(),
        }))
    }

    pub fn state_folder(&self) -> &Path {
        &self.0.state
    }

    /// The bytes of page cache that this rank can count on.
    pub fn cache(&self) -> u64 {
        self.0.cache
    }

    pub(super) fn cache_holds(&self, bytes: u64) -> bool {
        bytes <= self.0.cache / ROOMY_CACHE_DIVISOR
    }

    /// Notes that scratch is about to grow by roughly `bytes`.
    pub(super) fn foresee(&self, bytes: u64) {
        self.0.foreseen.fetch_max(self.used().saturating_add(bytes), Relaxed);
    }

    /// Whether the page cache has room for the most that scratch has held, or is about to hold.
    pub fn has_cache_to_spare(&self) -> bool {
        self.cache_holds(self.peak().max(self.0.foreseen.load(Relaxed)))
    }

    /// Whether a spill should now bypass the page cache.
    pub(super) fn wants_direct(&self) -> bool {
        !self.has_cache_to_spare() && ring::is_available()
    }

    /// Whether to plan for a slow disk: the user asked for the tight coding, or writers have mostly
    /// been waiting.
    pub fn is_disk_slow(&self) -> bool {
        self.0.compress == Compress::Tight
            || !self.has_cache_to_spare() && self.0.disk_wait.is_slow()
    }

    /// The coding for the next extent.
    pub(super) fn coding(&self) -> Coding {
        // Waits do not count while the cache has room, since the cache hides a slow disk at less
        // cost.
        let has_waited = || !self.has_cache_to_spare() && self.0.disk_wait.has_credit();
        match self.0.compress {
            Compress::Auto if has_waited() => Coding::Tight,
            Compress::Tight => Coding::Tight,
            Compress::Zstd => Coding::Zstd,
            _ => Coding::Packed,
        }
    }

    pub fn set_limit(&self, bytes: u64) {
        self.0.limit.store(bytes, Relaxed);
    }

    /// The bytes that may still be added.
    pub fn room(&self) -> u64 {
        self.0.limit.load(Relaxed).saturating_sub(self.used())
    }

    pub fn used(&self) -> u64 {
        self.0.used.load(Relaxed)
    }

    pub fn peak(&self) -> u64 {
        self.0.peak.load(Relaxed)
    }

    pub fn traffic(&self) -> &Traffic {
        &self.0.traffic
    }

    pub(super) fn disk_wait(&self) -> &DiskWait {
        &self.0.disk_wait
    }

    /// Counts `added` more bytes of the file at `path`, and fails if that takes scratch past its limit.
    pub(super) fn grow(&self, path: &Path, added: u64) -> Result<()> {
        let used = self.0.used.fetch_add(added, Relaxed) + added;
        let limit = self.0.limit.load(Relaxed);
        if added > 0 && used > limit {
            let path = path.display();
            let message =
                format!("{path} would take scratch past {limit} bytes; raise --max-scratch");
            return Err(Error::new(ErrorKind::Scratch, message));
        }
        self.0.peak.fetch_max(used, Relaxed);
        Ok(())
    }

    /// Counts a file that the job writes by other means as `bytes` long. It fails if that takes scratch past its
    /// limit.
    pub fn count_foreign(&self, path: &Path, bytes: u64) -> Result<()> {
        let earlier = lock(&self.0.foreign).insert(path.into(), bytes).unwrap_or(0);
        self.0.used.fetch_sub(earlier, Relaxed);
        self.grow(path, bytes)
    }

    /// The bytes of all files that were given to `count_foreign`.
    pub fn foreign_bytes(&self) -> u64 {
        lock(&self.0.foreign).values().sum()
    }

    /// The counter of a named file's size.
    pub(super) fn size_counter(&self, name: &str) -> Arc<AtomicU64> {
        lock(&self.0.named).entry(name.to_owned()).or_default().clone()
    }

    /// Counts the files of `steps` that an earlier run left in the state folder. Other files are
    /// ignored.
    pub fn count_existing(&self, steps: &[&str]) -> Result<()> {
        for entry in fs::read_dir(&self.0.state).cannot("read", &self.0.state)?.flatten() {
            if let Some(name) = entry.file_name().to_str().filter(|name| is_step_file(name, steps))
            {
                let size = entry.metadata().cannot("examine", &entry.path())?.len();
                self.size_counter(name).store(size, Relaxed);
                self.0.used.fetch_add(size, Relaxed);
                self.foresee(0);
            }
        }
        Ok(())
    }

    /// Makes the files of the `wanted` journal entries durable. From now on, named files are
    /// written back as they grow, so that later syncs are short.
    pub(crate) fn sync(&self, wanted: impl Fn(&str) -> bool) -> Result<()> {
        self.0.syncing.store(true, Relaxed);
        let named = lock(&self.0.named);
        for name in named.keys().filter(|name| wanted(entry_of(name))) {
            sync_path(&self.0.state.join(name), false)?;
        }
        Ok(())
    }

    /// Deletes the named files whose journal entry `keep` rejects.
    pub fn sweep(&self, keep: impl Fn(&str) -> bool) -> Result<()> {
        let mut named = lock(&self.0.named);
        for (name, size) in named.extract_if(|name, _| !keep(entry_of(name))) {
            let path = self.0.state.join(&name);
            match &self.0.unlinked {
                Some(unlinked) => drop(lock(unlinked).remove(&name)),
                None => unless_gone(fs::remove_file(&path)).cannot("remove", &path)?,
            }
            self.0.used.fetch_sub(size.swap(0, Relaxed), Relaxed);
        }
        Ok(())
    }
}

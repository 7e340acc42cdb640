//! Locks, empties and removes the ranks' state folders.

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
};

use sufflux_em::{
    Error, ErrorKind, Event, IoContext, Result, Watch,
    comm::{Comm, ProcessRank},
    files::{
        audience::{is_anothers, make_private_folder},
        paths::folder_of,
    },
    journal::MANIFEST_FILES,
    scratch::{is_step_file, unless_gone},
};
use sufflux_index::write::temporary_path;

use super::{
    elsewhere,
    lock::Lock,
    options::StateOptions,
    search::{self, StatePlace},
};

const LOCK: &str = "lock";

/// The folder, within a rank's state folder, for the texts that a search for repeats has decoded.
pub fn texts_folder(rank_folder: &Path) -> PathBuf {
    rank_folder.join("texts")
}

struct LockedFolder {
    path: PathBuf,
    lock: Lock,
}

/// One rank's state folder and its locks. A kill leaves the files, and releases the locks.
#[derive(Default)]
pub struct State {
    /// The lock beside the output, which only the first process holds.
    output_lock: Option<Lock>,
    held: Option<LockedFolder>,
    is_in_use: bool,
    begun: bool,
}

impl State {
    /// Locks the output, finds and locks this rank's folder, and returns the folder. This may renumber the ranks,
    /// and deletes nothing. Collective.
    pub fn open(&mut self, comm: &Comm, watch: &Watch, options: &StateOptions) -> Result<PathBuf> {
        if let Some(output) = options.output.as_ref().filter(|_| comm.is_root()) {
            let path = output.given;
            self.output_lock = Some(self.lock(&temporary_path(path, "lock"), path, watch)?);
        }
        comm.barrier()?;
        let found = if options.restart { None } else { search::adopt(comm, options)? };
        let folder = found.map_or_else(|| place_folder(options, comm.rank()), Ok)?;
        self.make_private(options, &folder)?;
        let lock = self.lock(&folder.join(LOCK), &folder, watch)?;
        let own_warning =
            self.output_lock.iter().chain([&lock]).find_map(|lock| lock.warning.clone());
        self.held = Some(LockedFolder { path: folder.clone(), lock });
        if let Some(warning) = comm.first_value(own_warning)?.filter(|_| comm.is_root()) {
            watch.tell(Event::Warning(&warning));
        }
        Ok(folder)
    }

    /// Makes a rank's folder and the job's folder around it. Other users get no access to either, also if they
    /// already exist.
    fn make_private(&mut self, options: &StateOptions, folder: &Path) -> Result<()> {
        let job = folder_of(folder);
        let made = make_private_folder(job).and_then(|()| make_private_folder(folder));
        if made.is_err() && is_anothers(job) {
            self.is_in_use = true;
            let message = format!("{} is the state of another user's job", job.display());
            return Err(Error::new(ErrorKind::State, message));
        }
        made.cannot(writing_in(options), folder_of(job))
    }

    fn lock(&mut self, path: &Path, guarded: &Path, watch: &Watch) -> Result<Lock> {
        let lock = Lock::take(path, guarded, watch)?;
        self.is_in_use = lock.is_none();
        lock.ok_or_else(|| {
            let guarded = guarded.display();
            let message =
                format!("{guarded} is in use by another sufflux job; wait for that, or end it");
            Error::new(ErrorKind::State, message)
        })
    }

    /// Whether `open` failed on this rank because another job holds a lock, or because the folder is another
    /// user's.
    pub fn is_in_use(&self) -> bool {
        self.is_in_use
    }

    /// Writes the note on where the state lies. With `--restart`, it first discards what earlier runs left.
    /// Collective.
    pub(super) fn begin(&mut self, comm: &Comm, options: &StateOptions) -> Result<()> {
        self.begun = true;
        if options.restart {
            discard_earlier_runs(comm, options)?;
            self.folder().map_or(Ok(()), |folder| empty(folder, options))?;
        }
        comm.barrier()?;
        if self.output_lock.is_some() { elsewhere::write_note(options) } else { Ok(()) }
    }

    pub(super) fn has_begun(&self) -> bool {
        self.begun
    }

    fn folder(&self) -> Option<&Path> {
        self.held.as_ref().map(|held| held.path.as_path())
    }

    /// The job's folder, if this rank has state to resume from.
    pub(super) fn kept(&self) -> Option<&Path> {
        self.folder().filter(|folder| search::has_state(folder)).map(folder_of)
    }

    pub(super) fn remove_folder(&mut self, options: &StateOptions) -> Result<()> {
        self.held.take().map_or(Ok(()), |held| remove(&held.path, held.lock, options))
    }

    /// Releases the lock beside the output, and removes the note if the job `is_over`. A refused job leaves the
    /// lock's file as it found it.
    pub(super) fn release_output(&mut self, options: &StateOptions, is_over: bool) -> Result<()> {
        let Some(lock) = self.output_lock.take() else { return Ok(()) };
        if is_over {
            elsewhere::remove_note(&options.name)?;
        }
        if is_over || self.begun || !lock.was_there { lock.remove() } else { Ok(()) }
    }
}

/// The action that an error names if the state's folder cannot be written.
fn writing_in(options: &StateOptions) -> &'static str {
    match options.checkpoint {
        Some(_) => "write in the --checkpoint folder",
        None => "write in the --scratch folder",
    }
}

/// Where a rank's new folder goes. It makes the folders above the job's.
fn place_folder(options: &StateOptions, rank: ProcessRank) -> Result<PathBuf> {
    let base = StatePlace::of(options).base_of(rank);
    let action = writing_in(options);
    fs::create_dir_all(&base).cannot(action, &base)?;
    let job = search::job_folder(&base, &options.name)
        .ok_or(std::io::ErrorKind::NotFound)
        .cannot(action, &base)?;
    Ok(search::rank_folder(&job, rank))
}

/// The rank folders in `place` that this rank is to clean up.
fn share_of(comm: &Comm, place: &StatePlace, name: &Path) -> Vec<PathBuf> {
    /// No node has more ranks than this. If more folders are visible, they lie on a shared file system, and rank 0
    /// can clean them all up.
    const MOST_ON_A_NODE: usize = 256;
    let folders = place.visible(name, comm.size());
    let is_mine = folders.len() <= MOST_ON_A_NODE || comm.is_root();
    folders.into_iter().filter(|_| is_mine).map(|folder| folder.path).collect()
}

/// Removes an earlier run's folder unless it is locked. The folder does no harm, so a failure is ignored.
fn remove_stray(folder: &Path, options: &StateOptions) {
    if let Ok(Some(lock)) = Lock::try_take(&folder.join(LOCK), folder) {
        remove(folder, lock, options).ok();
    }
}

/// Removes the folders of earlier runs, once no rank of this run needs any of them.
pub(super) fn remove_strays(comm: &Comm, options: &StateOptions) {
    let folders = share_of(comm, &StatePlace::of(options), &options.name);
    for folder in &folders {
        remove_stray(folder, options);
    }
}

/// Removes the state of earlier runs from all places. In this job's own place the folders are only emptied, since
/// its ranks are using some of them.
fn discard_earlier_runs(comm: &Comm, options: &StateOptions) -> Result<()> {
    let real_job = |folder: &PathBuf| fs::canonicalize(folder_of(folder)).ok();
    let ours = share_of(comm, &StatePlace::of(options), &options.name);
    let our_jobs: BTreeSet<_> = ours.iter().map(real_job).collect();
    for place in elsewhere::places(options) {
        let folders = share_of(comm, &place, &options.name).into_iter();
        for folder in folders.filter(|folder| !our_jobs.contains(&real_job(folder))) {
            remove_stray(&folder, options);
        }
    }
    ours.iter().try_for_each(|folder| empty(folder, options))
}

/// Removes all files that sufflux made in `folder` except the lock. The manifests go first.
fn empty(folder: &Path, options: &StateOptions) -> Result<()> {
    let entries =
        fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.file_name());
    let steps = entries
        .filter_map(|name| name.into_string().ok())
        .filter(|name| is_step_file(name, &options.steps));
    for name in MANIFEST_FILES.map(String::from).into_iter().chain(steps) {
        unless_gone(fs::remove_file(folder.join(&name))).cannot("remove", &folder.join(name))?;
    }
    let texts = &texts_folder(folder);
    unless_gone(fs::remove_dir_all(texts)).cannot("remove", texts)
}

fn remove(folder: &Path, lock: Lock, options: &StateOptions) -> Result<()> {
    empty(folder, options)?;
    lock.remove()?;
    // The folders stay while they hold anything else, such as other ranks' state.
    fs::remove_dir(folder).and_then(|()| fs::remove_dir(folder_of(folder))).ok();
    Ok(())
}

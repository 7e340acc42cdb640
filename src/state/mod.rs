//! Where a build keeps its state between runs, and who may use it. `docs/state.md` has the format.

mod lock;
mod search;

use std::{
    fs,
    path::{Path, PathBuf},
};

use sufflux_em::{
    IoContext, Result, Watch,
    comm::Comm,
    journal::MANIFEST_FILES,
    scratch::{is_step_file, unless_gone},
};

use self::lock::Lock;
use crate::{dcx::steps::STEPS, options::BuildOptions, output::temporary_path, setup::folder_of};

const LOCK: &str = "lock";

/// One rank's hold on its state. A kill leaves the files, and frees the locks.
#[derive(Default)]
pub struct State {
    /// On the first process.
    output_lock: Option<Lock>,
    held: Option<(PathBuf, Lock)>,
}

impl State {
    /// Locks the output, finds and locks this rank's folder, and returns that. It may renumber the
    /// ranks. Collective.
    pub fn open(&mut self, comm: &Comm, watch: &Watch, options: &BuildOptions) -> Result<PathBuf> {
        if comm.rank() == 0 {
            self.output_lock =
                Some(Lock::take(&temporary_path(&options.output, "lock"), &options.output, watch)?);
        }
        comm.barrier()?;
        if options.restart {
            remove_strays(comm, watch, options);
            comm.barrier()?;
        }
        let found = if options.restart { None } else { search::adopt(comm, options)? };
        let folder = found.map_or_else(|| make_folder(options, comm.rank()), Ok)?;
        self.held = Some((folder.clone(), Lock::take(&folder.join(LOCK), &folder, watch)?));
        comm.barrier()?;
        if options.restart {
            empty(&folder)?;
        }
        Ok(folder)
    }

    /// The job's folder, if this rank has state to resume from.
    pub fn kept(&self) -> Option<&Path> {
        let (folder, _) = self.held.as_ref()?;
        MANIFEST_FILES[..2].iter().any(|name| folder.join(name).exists()).then(|| folder_of(folder))
    }

    /// Whether this rank got as far as its folder, which shows that the job has the output's lock.
    pub fn is_open(&self) -> bool {
        self.held.is_some()
    }

    pub fn remove_folder(&mut self) -> Result<()> {
        self.held.take().map_or(Ok(()), |(folder, lock)| remove(&folder, lock))
    }

    pub fn remove_output_lock(&mut self) -> Result<()> {
        self.output_lock.take().map_or(Ok(()), Lock::remove)
    }
}

fn make_folder(options: &BuildOptions, rank: usize) -> Result<PathBuf> {
    let base = search::base(options, rank);
    let action = if options.checkpoint.is_some() {
        "write in the --checkpoint folder"
    } else {
        "write in the --scratch folder"
    };
    fs::create_dir_all(&base).cannot(action, &base)?;
    let job = search::job_folder(&base, &options.output)
        .ok_or(std::io::ErrorKind::NotFound)
        .cannot(action, &base)?;
    let folder = search::rank_folder(&job, rank);
    fs::create_dir_all(&folder).cannot(action, &base)?;
    Ok(folder)
}

/// Removes the folders of earlier runs, while no rank of this one needs any. They are in nobody's
/// way, so a failure is none of the job's.
pub fn remove_strays(comm: &Comm, watch: &Watch, options: &BuildOptions) {
    let folders = search::visible(options, comm.size());
    // More than a node has ranks for lie on a shared file system, where one rank can see to them.
    for (_, folder) in folders.iter().filter(|_| folders.len() <= 256 || comm.rank() == 0) {
        if let Ok(Some(lock)) = Lock::try_take(&folder.join(LOCK), folder, watch) {
            remove(folder, lock).ok();
        }
    }
}

/// Removes the files that we made, the manifests first, but for the lock.
fn empty(folder: &Path) -> Result<()> {
    let entries =
        fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.file_name());
    let steps = entries
        .filter_map(|name| name.into_string().ok())
        .filter(|name| is_step_file(name, &STEPS));
    for name in MANIFEST_FILES.map(String::from).into_iter().chain(steps) {
        unless_gone(fs::remove_file(folder.join(&name))).cannot("remove", &folder.join(name))?;
    }
    Ok(())
}

fn remove(folder: &Path, lock: Lock) -> Result<()> {
    empty(folder)?;
    lock.remove()?;
    // These stay while they hold anything else, such as other ranks' state.
    fs::remove_dir(folder).and_then(|()| fs::remove_dir(folder_of(folder))).ok();
    Ok(())
}

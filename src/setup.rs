//! Turning what a rank may use into its budget, threads and scratch space.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use sufflux_em::{
    Budget, Env, Error, ErrorKind, Event, IoContext, Result, Watch,
    comm::{Comm, host_name},
    scratch::{Compress, Scratch},
};

use crate::{
    options::{Resources, Tuning},
    text::input::expand_rank,
};

const MIB: u64 = 1 << 20;
/// A thread with less cannot hold a chunk's buffers. Threads that would get less are not started.
const LEAST_SHARE: u64 = 5 * MIB;

/// The folder that a path's file is in.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// This rank's scratch folders, which are made if need be. The default is the folder of `beside`.
pub fn scratch_folders(resources: &Resources, beside: &Path, rank: usize) -> Result<Vec<PathBuf>> {
    let mut folders: Vec<_> =
        resources.scratch.iter().map(|path| expand_rank(path, rank)).collect();
    if folders.is_empty() {
        folders.push(folder_of(beside).into());
    }
    for folder in &folders {
        fs::create_dir_all(folder).cannot("make the --scratch folder", folder)?;
    }
    Ok(folders)
}

/// The bytes for buffers and the threads, once all else that the process holds is set aside.
fn divide(resources: &Resources, ranks: usize) -> Result<(usize, usize)> {
    // Code not yet paged in and small allocations, and for MPI its shared memory and lists of ranks.
    let fixed =
        resident_bytes() + 3 * MIB + if ranks > 1 { 3 * MIB + 512 * ranks as u64 } else { 0 };
    // A stack, and the contexts of zstd.
    let each = MIB / 4 + if resources.compress == Compress::None { 0 } else { 3 * MIB / 4 };
    // The links of the buckets, which are more the more memory there is.
    let usable = (resources.memory - resources.memory / 32).saturating_sub(fixed);
    let threads = (usable / (LEAST_SHARE + each)).min(resources.threads as u64);
    if threads == 0 {
        let least = ((fixed + LEAST_SHARE + each) * 32 / 31).div_ceil(MIB) + 1;
        let message = format!(
            "--memory of {} bytes is too small; the least that would do is {least}MiB",
            resources.memory
        );
        return Err(Error::new(ErrorKind::Memory, message));
    }
    Ok(((usable - threads * each) as usize, threads as usize))
}

/// A rank's means, with its named files in `state`.
pub fn env<'a>(
    comm: &'a Comm,
    watch: &'a Watch,
    resources: &Resources,
    tuning: &Tuning,
    state: &Path,
    folders: &[PathBuf],
) -> Result<Env<'a>> {
    let (bytes, threads) = match tuning.buffers {
        Some(bytes) => (bytes, resources.threads),
        None => divide(resources, comm.size())?,
    };
    watch.tell(Event::Detail(&format!("{threads} threads share {} MiB of buffers", bytes >> 20)));
    let scratch = Scratch::new(state.into(), folders.into(), resources.compress, resources.cache);
    Env::new(comm, watch, Budget::new(bytes)?, scratch, threads, resources.seed)
}

/// Sets how much scratch this rank may hold: what was asked for, or else `usual` as far as the
/// disks have it, but never less than `least`. `output` is a file of so many bytes yet to be written
/// for each rank. Collective.
pub fn limit_scratch(
    env: &Env,
    resources: &Resources,
    folders: &[PathBuf],
    (least, usual): (u64, u64),
    output: Option<(&Path, u64)>,
) -> Result<()> {
    let disks = folders.iter().map(|folder| Disk::under(folder)).collect::<Result<Vec<_>>>()?;
    let mine = (host_name(), disks.iter().map(|disk| disk.device).collect::<Vec<_>>());
    let all = env.comm.all_values(&mine)?;
    let neighbours: Vec<_> = all.iter().filter(|other| other.0 == mine.0).collect();
    if disks.iter().any(|disk| disk.in_memory)
        && all.iter().position(|other| *other == mine) == Some(env.comm.rank())
    {
        env.watch.tell(Event::Warning(
            "scratch is on a tmpfs, which is memory; name a disk with --scratch",
        ));
    }

    let output = output.map(|(path, bytes)| {
        Ok((path, Disk::under(folder_of(path))?, bytes * neighbours.len() as u64))
    });
    let output: Option<(&Path, Disk, u64)> = output.transpose()?;
    if let Some((path, disk, bytes)) = output.filter(|(_, disk, bytes)| disk.free < *bytes) {
        let (path, free) = (path.display(), disk.free);
        let message =
            format!("{path} needs {bytes} bytes more, and its file system has {free} free");
        return Err(Error::new(ErrorKind::Output, message));
    }
    let share = |disk: &Disk| {
        let taken =
            output.filter(|output| output.1.device == disk.device).map_or(0, |output| output.2);
        let users =
            neighbours.iter().flat_map(|other| &other.1).filter(|&&device| device == disk.device);
        (disk.free - disk.free / 32).saturating_sub(taken) / users.count() as u64
    };
    // Spills are striped evenly, and all else lies in the first folder.
    let even = disks.iter().map(share).min().unwrap_or(0) * disks.len() as u64;
    let space = env.scratch.used()
        + if disks.len() > 1 {
            even.saturating_sub(least * (disks.len() as u64 - 1)).max(even / disks.len() as u64)
        } else {
            even
        };
    let least_mib = least.div_ceil(MIB);
    let message = match resources.max_scratch {
        Some(asked) if asked < least => {
            format!(
                "--max-scratch of {asked} bytes is too small; the least that would do is {least_mib}MiB"
            )
        }
        _ if space < least => format!(
            "{} has {space} bytes free for each rank, and the job needs {least_mib}MiB; free some, or name another --scratch",
            folders[0].display()
        ),
        asked => {
            env.scratch.set_limit(asked.unwrap_or(usual.max(least + least / 4)).min(space));
            return Ok(());
        }
    };
    Err(Error::new(ErrorKind::Scratch, message))
}

#[derive(Clone, Copy)]
struct Disk {
    device: u64,
    free: u64,
    in_memory: bool,
}

impl Disk {
    fn under(folder: &Path) -> Result<Self> {
        let figures = rustix::fs::statvfs(folder).cannot("examine", folder)?;
        let device = fs::metadata(folder).cannot("examine", folder)?.dev();
        #[cfg(target_os = "linux")]
        let in_memory = rustix::fs::statfs(folder).is_ok_and(|fs| fs.f_type == libc::TMPFS_MAGIC);
        #[cfg(not(target_os = "linux"))]
        let in_memory = false;
        Ok(Self { device, free: figures.f_bavail.saturating_mul(figures.f_frsize), in_memory })
    }
}

/// A figure of `/proc/self/status`, in bytes.
fn status_bytes(key: &str) -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix(key))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}

fn resident_bytes() -> u64 {
    status_bytes("VmRSS:").unwrap_or(8 * MIB)
}

/// 0 where the system does not tell.
pub fn peak_resident_bytes() -> u64 {
    status_bytes("VmHWM:").unwrap_or(0)
}

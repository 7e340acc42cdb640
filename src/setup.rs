//! Turning what a rank may use into its budget, threads and scratch space.

use std::{
    fs,
    path::{Path, PathBuf},
};

use sufflux_em::comm::ProcessRank;
use sufflux_em::{
    Budget, Error, ErrorKind, Event, IoContext, RankContext, Result, Watch,
    comm::Comm,
    scratch::{Compress, Scratch},
};

use crate::{
    options::{Resources, Tuning},
    sys::paths::expand_rank,
};

pub const MIB: u64 = 1 << 20;
/// A thread with less cannot hold a chunk's buffers. Threads that would get less are not started.
const LEAST_SHARE: u64 = 5 * MIB;
/// The most heap that lists by rank take for each, such as the splitters between the ranks.
pub const HEAP_FOR_A_PEER: u64 = 768;

/// The folder that a path's file is in.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// This rank's first scratch folder, which may be yet to come.
pub fn first_scratch(resources: &Resources, beside: &Path, rank: ProcessRank) -> PathBuf {
    resources
        .scratch
        .first()
        .map_or_else(|| folder_of(beside).into(), |path| expand_rank(path, rank))
}

/// A size for a person to read, rounded up, so that it is enough when given to a flag.
pub fn readable(bytes: u64) -> String {
    // With at least two digits, rounding adds no more than a tenth.
    let units = [(40, "TiB"), (30, "GiB")];
    let (shift, unit) =
        units.into_iter().find(|(shift, _)| bytes >> shift >= 10).unwrap_or((20, "MiB"));
    format!("{}{unit}", bytes.div_ceil(1 << shift))
}

/// A size as it may have been given to a flag.
pub fn as_given(bytes: u64) -> String {
    let units = [(40, "TiB"), (30, "GiB"), (20, "MiB"), (10, "KiB")];
    match units.into_iter().find(|&(shift, _)| bytes > 0 && bytes.trailing_zeros() >= shift) {
        Some((shift, unit)) => format!("{}{unit}", bytes >> shift),
        None => format!("{bytes} bytes"),
    }
}

/// This rank's scratch folders, which are made if need be. The default is the folder of `beside`.
pub fn scratch_folders(
    resources: &Resources,
    beside: &Path,
    rank: ProcessRank,
) -> Result<Vec<PathBuf>> {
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

/// The bytes for buffers and the threads, once all else is set aside for a process that holds
/// `resident` bytes so far.
pub fn divide(
    resources: &Resources,
    tuning: &Tuning,
    ranks: usize,
    resident: u64,
) -> Result<(usize, usize)> {
    if let Some(bytes) = tuning.buffers {
        return Ok((bytes, resources.threads));
    }
    // Code not yet paged in and small allocations, and for MPI its shared memory.
    let fixed =
        resident + 3 * MIB + if ranks > 1 { 3 * MIB + HEAP_FOR_A_PEER * ranks as u64 } else { 0 };
    // A stack, the contexts of zstd, and a post's spans for each rank.
    let zstd = if resources.compress == Compress::None { 0 } else { 3 * MIB / 4 };
    let each = MIB / 4 + zstd + 48 * ranks as u64;
    // The links of the buckets, which are more the more memory there is.
    let usable = (resources.memory - resources.memory / 32).saturating_sub(fixed);
    let threads = (usable / (LEAST_SHARE + each)).min(resources.threads as u64);
    if threads == 0 {
        let least = ((fixed + LEAST_SHARE + each) * 32 / 31).div_ceil(MIB) + 1;
        let message = format!(
            "--memory of {} is too small; the least that would do is {least}MiB",
            as_given(resources.memory)
        );
        return Err(Error::new(ErrorKind::Memory, message));
    }
    Ok(((usable - threads * each) as usize, threads as usize))
}

/// A rank's means, beside the bytes that are `resident`. Its named files are in `state` if the job can
/// resume.
pub fn context<'a>(
    comm: &'a Comm,
    watch: &'a Watch<'a>,
    resources: &Resources,
    tuning: &Tuning,
    resident: u64,
    state: Option<&Path>,
    folders: &[PathBuf],
) -> Result<RankContext<'a>> {
    let (bytes, threads) = divide(resources, tuning, comm.size(), resident)?;
    watch.tell(Event::Detail(&format!("{threads} threads share {} MiB of buffers", bytes >> 20)));
    let scratch =
        Scratch::new(state.map(Into::into), folders.into(), resources.compress, resources.cache);
    RankContext::new(comm, watch, Budget::new(bytes)?, scratch, threads, resources.seed)
}

/// The same for a job that cannot resume, beside what the process holds now.
pub fn stateless_context<'a>(
    comm: &'a Comm,
    watch: &'a Watch<'a>,
    resources: &Resources,
    tuning: &Tuning,
    folders: &[PathBuf],
) -> Result<RankContext<'a>> {
    context(comm, watch, resources, tuning, resident_bytes(), None, folders)
}

/// A figure of `/proc/self/status`, in bytes.
fn status_bytes(key: &str) -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix(key))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}

pub fn resident_bytes() -> u64 {
    status_bytes("VmRSS:").unwrap_or(8 * MIB)
}

/// What `job` returns, and the bytes by which it has made the heap grow.
pub fn with_growth<T>(job: impl FnOnce() -> T) -> (T, u64) {
    let heap = || status_bytes("RssAnon:").unwrap_or(0);
    let before = heap();
    let result = job();
    (result, heap().saturating_sub(before))
}

/// 0 where the system does not tell.
pub fn peak_resident_bytes() -> u64 {
    status_bytes("VmHWM:").unwrap_or(0)
}

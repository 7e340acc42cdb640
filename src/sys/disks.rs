//! How much scratch a rank may hold, given what its disks have free and who else writes to them.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use sufflux_em::{
    Error, ErrorKind, Event, IoContext, RankContext, Result,
    comm::{Comm, host_name},
};
use sufflux_em::{
    files::{paths::folder_of, shared::device_of_roots},
    sizes::{approximate, as_given, rounded_up},
};

/// The default limit on scratch, in bytes for each of a rank's symbols.
pub const USUAL_SCRATCH: u64 = 8;

/// The default limit is at least `least + least / HEADROOM_DIVISOR`. Closer to the least, a sort would need very
/// many waves.
const HEADROOM_DIVISOR: u64 = 4;

/// A disk's free space divided by this is left to the file system and to other programs.
const SPARED_DIVISOR: u64 = 32;

/// The scratch that a job needs, in bytes for each rank.
pub struct ScratchNeeds {
    /// Less scratch is refused.
    pub least: u64,
    /// What a refusal asks for. It is more than `least` while the text is not yet known.
    pub enough: u64,
    /// The default, as far as the disks have it.
    pub usual: u64,
}

/// A file, and what each rank is yet to write to it.
#[derive(Clone, Copy)]
pub struct PendingOutput<'a> {
    pub path: &'a Path,
    pub bytes: u64,
}

impl ScratchNeeds {
    /// The needs for a text of known size, of which each rank has `symbols` symbols.
    pub fn known(least: u64, symbols: u64) -> Self {
        Self { least, enough: least, usual: USUAL_SCRATCH * symbols }
    }

    /// The limit before free space is considered: what was `asked` for, or else the default. Fails if `asked` is
    /// too small.
    pub fn limit(&self, asked: Option<u64>) -> Result<u64> {
        let Some(asked) = asked else {
            return Ok(self.usual.max(self.least + self.least / HEADROOM_DIVISOR));
        };
        if asked >= self.least {
            return Ok(asked);
        }
        let message = format!(
            "--max-scratch of {} is too small; the least that is sure to do is {}",
            as_given(asked),
            rounded_up(self.enough)
        );
        Err(Error::new(ErrorKind::Scratch, message))
    }
}

/// The folders that a rank writes its scratch to.
#[derive(Clone, Copy)]
pub struct ScratchFolders<'a> {
    /// The folders over which spills are striped.
    pub striped: &'a [PathBuf],
    /// The folder of all other files. Without it, they lie in the first of `striped`.
    pub checkpoint: Option<&'a Path>,
}

/// Sets the limit on this rank's scratch: what was `asked` for, or else the usual. Collective.
pub fn limit_scratch(
    ctx: &RankContext,
    asked: Option<u64>,
    folders: ScratchFolders,
    needs: &ScratchNeeds,
    output: Option<PendingOutput>,
) -> Result<()> {
    let used = ctx.scratch.used();
    let free = FreeSpace::survey(ctx, folders, output)?;
    let limit = needs.limit(asked)?;
    let insist = |folder: &Path, flag: &str, free: u64, least: u64, enough: u64| {
        if free >= least {
            return Ok(());
        }
        let message = format!(
            "{} has {} free for each rank, and the job needs {} more; free some, or name another {flag}",
            folder.display(),
            approximate(free),
            rounded_up(enough)
        );
        Err(Error::new(ErrorKind::Scratch, message))
    };
    let [least, enough] = [needs.least, needs.enough].map(|bytes| bytes.saturating_sub(used));
    let stripes = folders.striped.len() as u64;
    // Waves are as large as the limit allows, so the limit must fit the folders that hold the spills. A checkpoint
    // elsewhere takes the rest, which is at most `least`.
    let space = match folders.checkpoint.zip(free.checkpoint) {
        Some((folder, on_its_disk)) => {
            insist(folder, "--checkpoint", on_its_disk, least, enough)?;
            free.each_stripe.saturating_mul(stripes)
        }
        None => free.each_stripe + free.each_stripe.saturating_sub(needs.least) * (stripes - 1),
    };
    insist(&folders.striped[0], "--scratch", space, least, enough)?;
    ctx.scratch.set_limit(limit.min(used + space));
    Ok(())
}

/// This rank's shares of the free space, after subtracting what the output needs.
struct FreeSpace {
    /// The least share in any of the striped folders.
    each_stripe: u64,
    /// The share in the checkpoint's folder. `None` if there is no checkpoint, or it shares a disk with a striped
    /// folder.
    checkpoint: Option<u64>,
}

impl FreeSpace {
    /// Collective.
    fn survey(
        ctx: &RankContext,
        folders: ScratchFolders,
        output: Option<PendingOutput>,
    ) -> Result<Self> {
        let comm = ctx.comm;
        let paths: Vec<_> = folders.striped.iter().map(PathBuf::as_path).collect();
        let output_folder = output.map(|output| folder_of(output.path));
        let all_paths: Vec<_> =
            paths.iter().copied().chain(folders.checkpoint).chain(output_folder).collect();
        let pools = Pools::find(comm, &all_paths)?;
        let striped =
            paths.iter().map(|path| pools.disk_under(path)).collect::<Result<Vec<_>>>()?;
        let checkpoint = folders.checkpoint.map(|path| pools.disk_under(path)).transpose()?;
        let checkpoint = checkpoint.filter(|own| striped.iter().all(|disk| disk.pool != own.pool));
        let output_disk = output_folder.map(|path| pools.disk_under(path)).transpose()?;

        let used_pools: Vec<_> = striped.iter().chain(&checkpoint).map(|disk| disk.pool).collect();
        let by_rank = comm.all_gather(&used_pools)?;
        let is_first_user = !comm.before_mine(&by_rank).contains(&used_pools);
        if is_first_user && striped.iter().any(|disk| disk.in_memory) {
            let warning = "scratch is on a tmpfs, which is memory; name a disk with --scratch";
            ctx.watch.tell(Event::Warning(warning));
        }

        let output_pools = comm.all_gather_word(output_disk.map_or(0, |disk| disk.pool))?;
        let output_bytes_on = |disk: &Disk| {
            let writers = output_pools.iter().filter(|&&pool| pool == disk.pool).count() as u64;
            output.map_or(0, |output| output.bytes * writers)
        };
        if let Some((output, disk)) = output.zip(output_disk) {
            disk.insist_on(output.path, output_bytes_on(&disk))?;
        }
        let share = |disk: &Disk| {
            let users = by_rank.iter().flatten().filter(|&&pool| pool == disk.pool).count();
            let free = disk.free - disk.free / SPARED_DIVISOR;
            free.saturating_sub(output_bytes_on(disk)) / users as u64
        };
        Ok(Self {
            each_stripe: striped.iter().map(share).min().unwrap_or(0),
            checkpoint: checkpoint.as_ref().map(share),
        })
    }
}

/// Gives a disk the same number on all ranks that draw on its free space.
struct Pools {
    /// For each of rank 0's folders that this rank sees too, the device that it is on here.
    shared: Vec<Option<u64>>,
}

impl Pools {
    /// Collective.
    fn find(comm: &Comm, folders: &[&Path]) -> Result<Self> {
        // Only rank 0's folders count, and the others may have been given more or fewer.
        let count = comm.broadcast(&[folders.len() as u64])?[0] as usize;
        let device = |index: usize| device_of_roots(comm, folders[index.min(folders.len() - 1)]);
        Ok(Self { shared: (0..count).map(device).collect::<Result<_>>()? })
    }

    fn disk_under(&self, folder: &Path) -> Result<Disk> {
        let figures = rustix::fs::statvfs(folder).cannot("examine", folder)?;
        let device = fs::metadata(folder).cannot("examine", folder)?.dev();
        let pool = match self.shared.iter().position(|&shared| shared == Some(device)) {
            Some(index) => 1 + index as u64,
            None => sufflux_em::checksum(device, host_name().as_bytes()),
        };
        #[cfg(target_os = "linux")]
        let in_memory = rustix::fs::statfs(folder).is_ok_and(|fs| fs.f_type == libc::TMPFS_MAGIC);
        #[cfg(not(target_os = "linux"))]
        let in_memory = false;
        Ok(Disk { pool, free: figures.f_bavail.saturating_mul(figures.f_frsize), in_memory })
    }
}

#[derive(Clone, Copy)]
struct Disk {
    pool: u64,
    free: u64,
    in_memory: bool,
}

impl Disk {
    /// Fails unless the disk has `bytes` free for the file at `path`.
    fn insist_on(&self, path: &Path, bytes: u64) -> Result<()> {
        if self.free >= bytes {
            return Ok(());
        }
        let message = format!(
            "{} needs {} more, and its file system has {} free",
            path.display(),
            rounded_up(bytes),
            approximate(self.free)
        );
        Err(Error::new(ErrorKind::Output, message))
    }
}

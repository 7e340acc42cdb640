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

use super::{
    paths::folder_of,
    sizes::{approximate, as_given, rounded_up},
};

/// The default limit on scratch, in bytes for each of a rank's symbols.
pub const USUAL_SCRATCH: u64 = 8;

/// The default is above the least by one part in so many, or waves would be very many.
const HEADROOM_DIVISOR: u64 = 4;

/// One part in so many of a disk's free space is left to the file system and to other programs.
const SPARED_DIVISOR: u64 = 32;

/// Bytes for each rank.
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
    /// For a known text, of which each rank has so many symbols.
    pub fn known(least: u64, symbols: u64) -> Self {
        Self { least, enough: least, usual: USUAL_SCRATCH * symbols }
    }

    /// What was `asked` for, or else the usual, wherever the disks have it.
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

/// Sets the limit on this rank's scratch in `folders`: what was `asked` for, or else the usual.
/// Collective.
pub fn limit_scratch(
    ctx: &RankContext,
    asked: Option<u64>,
    folders: &[PathBuf],
    needs: &ScratchNeeds,
    output: Option<PendingOutput>,
) -> Result<()> {
    let used = ctx.scratch.used();
    let space = used + free_space(ctx, folders, needs.least, output)?;
    let limit = needs.limit(asked)?;
    if space < needs.least {
        let message = format!(
            "{} has {} free for each rank, and the job needs {} more; free some, or name another --scratch",
            folders[0].display(),
            approximate(space - used),
            rounded_up(needs.enough - used)
        );
        return Err(Error::new(ErrorKind::Scratch, message));
    }
    ctx.scratch.set_limit(limit.min(space));
    Ok(())
}

/// This rank's share of what is free in the folders, once the output has its own. Collective.
fn free_space(
    ctx: &RankContext,
    folders: &[PathBuf],
    least: u64,
    output: Option<PendingOutput>,
) -> Result<u64> {
    let disks = folders.iter().map(|folder| Disk::under(folder)).collect::<Result<Vec<_>>>()?;
    let mine: Vec<_> = disks.iter().map(|disk| disk.device).collect();
    let by_rank = devices_on_this_node(ctx.comm, &mine)?;
    let is_first_user = !ctx.comm.before_mine(&by_rank).contains(&mine);
    if is_first_user && disks.iter().any(|disk| disk.in_memory) {
        let warning = "scratch is on a tmpfs, which is memory; name a disk with --scratch";
        ctx.watch.tell(Event::Warning(warning));
    }

    let node_ranks = by_rank.iter().filter(|devices| !devices.is_empty()).count() as u64;
    let output_bytes = output.map_or(0, |output| output.bytes * node_ranks);
    let output_disk = output.map(|output| Disk::holding(output.path, output_bytes)).transpose()?;
    let share = |disk: &Disk| {
        let holds_output = output_disk.is_some_and(|output| output.device == disk.device);
        let taken = if holds_output { output_bytes } else { 0 };
        let users = by_rank.iter().flatten().filter(|&&device| device == disk.device).count();
        (disk.free - disk.free / SPARED_DIVISOR).saturating_sub(taken) / users as u64
    };
    // Spills are striped evenly. All else, which is at most `least`, lies in the first folder.
    let smallest = disks.iter().map(share).min().unwrap_or(0);
    Ok(smallest + smallest.saturating_sub(least) * (disks.len() as u64 - 1))
}

/// For each rank of this node, the devices of its scratch. Other ranks get none. Collective.
fn devices_on_this_node(comm: &Comm, mine: &[u64]) -> Result<Vec<Vec<u64>>> {
    let host = sufflux_em::checksum(0, host_name().as_bytes());
    let message = |other: u64| if other == host { mine.to_vec() } else { Vec::new() };
    let messages: Vec<_> = comm.all_gather_word(host)?.into_iter().map(message).collect();
    comm.all_to_all(&messages)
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

    /// The disk of a file. It fails unless that has so many bytes free.
    fn holding(path: &Path, bytes: u64) -> Result<Self> {
        let disk = Self::under(folder_of(path))?;
        if disk.free >= bytes {
            return Ok(disk);
        }
        let message = format!(
            "{} needs {} more, and its file system has {} free",
            path.display(),
            rounded_up(bytes),
            approximate(disk.free)
        );
        Err(Error::new(ErrorKind::Output, message))
    }
}

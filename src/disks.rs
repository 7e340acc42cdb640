//! How much scratch a rank may hold, given what its disks have free and who else writes to them.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use indicatif::HumanBytes;
use sufflux_em::{Error, ErrorKind, Event, IoContext, RankContext, Result, comm::host_name};

use crate::setup::{as_given, folder_of, readable};

/// Bytes for each rank.
pub struct Needs<'a> {
    /// Less scratch is refused.
    pub least: u64,
    /// What a refusal asks for. It is more than `least` while the text is not yet known.
    pub enough: u64,
    /// The default, as far as the disks have it.
    pub usual: u64,
    /// A file, and what is yet to be written to it.
    pub output: Option<(&'a Path, u64)>,
}

impl Needs<'_> {
    /// What was `asked` for, or else the usual, wherever the disks have it.
    pub fn limit(&self, asked: Option<u64>) -> Result<u64> {
        let Some(asked) = asked else { return Ok(self.usual.max(self.least + self.least / 4)) };
        if asked >= self.least {
            return Ok(asked);
        }
        let (asked, enough) = (as_given(asked), readable(self.enough));
        let message = format!(
            "--max-scratch of {asked} is too small; the least that is sure to do is {enough}"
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
    needs: Needs,
) -> Result<()> {
    let used = ctx.scratch.used();
    let space = used + free_space(ctx, folders, &needs)?;
    let limit = needs.limit(asked)?;
    if space < needs.least {
        let message = format!(
            "{} has {} free for each rank, and the job needs {} more; free some, or name another --scratch",
            folders[0].display(),
            HumanBytes(space - used),
            readable(needs.enough - used)
        );
        return Err(Error::new(ErrorKind::Scratch, message));
    }
    ctx.scratch.set_limit(limit.min(space));
    Ok(())
}

/// This rank's share of what is free in the folders, once the output has its own.
fn free_space(ctx: &RankContext, folders: &[PathBuf], needs: &Needs) -> Result<u64> {
    let disks = folders.iter().map(|folder| Disk::under(folder)).collect::<Result<Vec<_>>>()?;
    let host = sufflux_em::checksum(0, host_name().as_bytes());
    let mine: Vec<_> = disks.iter().map(|disk| disk.device).collect();
    let parcel = |other: u64| if other == host { mine.clone() } else { Vec::new() };
    let all = ctx
        .comm
        .all_to_all(&ctx.comm.all_gather_word(host)?.into_iter().map(parcel).collect::<Vec<_>>())?;
    let neighbours: Vec<_> = all.iter().filter(|devices| !devices.is_empty()).collect();
    let first_here = all.iter().position(|other| *other == mine) == Some(ctx.comm.rank().index());
    if first_here && disks.iter().any(|disk| disk.in_memory) {
        let warning = "scratch is on a tmpfs, which is memory; name a disk with --scratch";
        ctx.watch.tell(Event::Warning(warning));
    }

    let mut taken = None;
    if let Some((path, bytes)) = needs.output {
        let (disk, bytes) = (Disk::under(folder_of(path))?, bytes * neighbours.len() as u64);
        if disk.free < bytes {
            let (path, free) = (path.display(), HumanBytes(disk.free));
            let bytes = readable(bytes);
            let message = format!("{path} needs {bytes} more, and its file system has {free} free");
            return Err(Error::new(ErrorKind::Output, message));
        }
        taken = Some((disk.device, bytes));
    }
    let share = |disk: &Disk| {
        let taken = taken.filter(|taken| taken.0 == disk.device).map_or(0, |taken| taken.1);
        let devices = neighbours.iter().copied().flatten();
        let users = devices.filter(|&&device| device == disk.device).count();
        (disk.free - disk.free / 32).saturating_sub(taken) / users as u64
    };
    // Spills are striped evenly. All else, which is at most `least`, lies in the first folder.
    let smallest = disks.iter().map(share).min().unwrap_or(0);
    Ok(smallest + smallest.saturating_sub(needs.least) * (disks.len() as u64 - 1))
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

//! Finding out what the ranks' nodes share.

use std::{
    fs::{self, File},
    os::unix::fs::MetadataExt,
    path::Path,
};

use rustix::fs::{AtFlags, CWD, Timespec, Timestamps, UTIME_NOW};

use super::paths::folder_of;
use crate::{Result, comm::Comm};

/// Whether a name exists that another node may just have made. A client of NFS remembers for up to a
/// minute that it did not, but looks again once the folder is opened.
pub fn exists_now(path: &Path) -> bool {
    fs::read_dir(folder_of(path)).ok();
    path.exists()
}

/// What tells a file from one of the same name on another disk, also if that disk is a clone.
#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
struct Mark {
    inode: u64,
    changed: [i64; 2],
}

impl Mark {
    /// With the device that it is on here.
    fn of(path: &Path) -> Option<(Self, u64)> {
        // Opening has a network file system ask its server.
        let file =
            exists_now(path).then(|| File::open(path))?.and_then(|file| file.metadata()).ok()?;
        Some((Self { inode: file.ino(), changed: [file.ctime(), file.ctime_nsec()] }, file.dev()))
    }
}

/// If this rank sees the very file or folder that rank 0 has at a path: the device that it is on
/// here. That is touched to find out. A change by another job meanwhile can hide it, unless it is on a
/// file system that is known to be shared. Collective.
pub fn device_of_roots(comm: &Comm, path: &Path) -> Result<Option<u64>> {
    let on_root = comm.on_root(|| {
        if comm.size() > 1 {
            let now = Timespec { tv_sec: 0, tv_nsec: UTIME_NOW };
            let times = Timestamps { last_access: now, last_modification: now };
            rustix::fs::utimensat(CWD, path, &times, AtFlags::empty()).ok();
        }
        Ok((path.as_os_str().to_owned(), Mark::of(path).map(|(mark, _)| mark)))
    })?;
    let (path, roots) = (Path::new(&on_root.0), on_root.1);
    let is_roots = |(mark, _): &(Mark, u64)| {
        roots
            .is_some_and(|roots| *mark == roots || mark.inode == roots.inode && is_on_network(path))
    };
    let device = Mark::of(path).filter(is_roots).map(|(_, device)| device);
    // Until all have looked, none may change it.
    comm.barrier()?;
    Ok(device)
}

#[cfg(target_os = "linux")]
fn is_on_network(path: &Path) -> bool {
    /// What `statfs` gives for NFS, Lustre, GPFS, BeeGFS, CephFS, PanFS and SMB.
    const TYPES: [u32; 7] =
        [0x6969, 0x0BD0_0BD0, 0x4750_4653, 0x1983_0326, 0x00C3_6400, 0xAAD7_AAEA, 0xFE53_4D42];
    rustix::fs::statfs(path).is_ok_and(|system| TYPES.contains(&(system.f_type as u32)))
}

#[cfg(not(target_os = "linux"))]
fn is_on_network(_: &Path) -> bool {
    false
}

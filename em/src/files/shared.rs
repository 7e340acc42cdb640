//! Finding out which files the ranks' nodes share.

use std::{
    fs::{self, File},
    os::unix::fs::MetadataExt,
    path::Path,
};

use rustix::fs::{AtFlags, CWD, Timespec, Timestamps, UTIME_NOW};

use super::paths::folder_of;
use crate::{Result, comm::Comm};

/// Whether `path` exists, even if another node has only just created it. An NFS client caches a
/// missing name for up to a minute, but asks again once the folder is opened.
pub fn exists_now(path: &Path) -> bool {
    fs::read_dir(folder_of(path)).ok();
    path.exists()
}

/// Tells a file from a file of the same name on another disk, even if that disk is a clone.
#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
struct FileIdentity {
    inode: u64,
    changed: [i64; 2],
}

impl FileIdentity {
    /// The identity of the file at `path`, and the number of its device on this node.
    fn of(path: &Path) -> Option<(Self, u64)> {
        // Opening the file makes a network file system ask its server.
        let file =
            exists_now(path).then(|| File::open(path))?.and_then(|file| file.metadata()).ok()?;
        Some((Self { inode: file.ino(), changed: [file.ctime(), file.ctime_nsec()] }, file.dev()))
    }
}

/// Finds out whether this rank sees the very same file or folder as rank 0 does at `path`. If so,
/// returns the number of its device on this node. Collective.
///
/// Rank 0 touches the file, and the ranks compare its inode and its time of change. If another job
/// changes the file meanwhile, it can seem not to be shared, unless it is on a known network file
/// system.
pub fn device_of_roots(comm: &Comm, path: &Path) -> Result<Option<u64>> {
    let on_root = comm.on_root(|| {
        if comm.size() > 1 {
            let now = Timespec { tv_sec: 0, tv_nsec: UTIME_NOW };
            let times = Timestamps { last_access: now, last_modification: now };
            rustix::fs::utimensat(CWD, path, &times, AtFlags::empty()).ok();
        }
        Ok((path.as_os_str().to_owned(), FileIdentity::of(path).map(|(identity, _)| identity)))
    })?;
    let (path, roots) = (Path::new(&on_root.0), on_root.1);
    let is_roots = |(identity, _): &(FileIdentity, u64)| {
        roots.is_some_and(|roots| {
            *identity == roots || identity.inode == roots.inode && is_on_network(path)
        })
    };
    let device = FileIdentity::of(path).filter(is_roots).map(|(_, device)| device);
    // No rank may change the file until all have looked at it.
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

//! An output under a temporary name, which the ranks write in slices.
//!
//! It is either one shared file, or with `--parts` a folder on each node. That folder has a file
//! for each slice, named by its offset. Only the owner can read the output until it is about to get
//! its final name.

use std::{
    fs::{self, File},
    io::{self, Write},
    ops::Range,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use sufflux_dcx::text::{DividedFile, FileRange};
use sufflux_em::{
    IoContext, Result,
    comm::{Comm, ProcessRank},
    files::{
        audience::{Audience, make_private_folder},
        paths::folder_of,
        shared::exists_now,
    },
    scratch::{close, private_file, sync_path, unless_gone},
};

/// The unit in which the system counts a file's blocks.
const STAT_BLOCK_BYTES: u64 = 512;

#[derive(Clone)]
pub struct StagedFile {
    pub path: PathBuf,
    pub temporary: PathBuf,
    pub parts: bool,
}

/// Whether `name` is the name of a part.
pub fn is_part(name: &std::ffi::OsStr) -> bool {
    DividedFile::part_offset(name).is_some()
}

/// A name beside `path` for a temporary file of the job that writes `path`. The name has a fixed
/// length, since the final name may be as long as the file system allows.
pub fn temporary_path(path: &Path, extension: &str) -> PathBuf {
    let name = path.file_name().unwrap_or_default().as_encoded_bytes();
    folder_of(path).join(format!("sufflux-{:016x}.{extension}", sufflux_em::checksum(0, name)))
}

/// Removes a file, or a folder of parts, and nothing else.
pub fn remove_output(path: &Path) -> Result<()> {
    let result = if fs::symlink_metadata(path).is_ok_and(|metadata| metadata.is_dir()) {
        for entry in fs::read_dir(path).into_iter().flatten().flatten() {
            if is_part(&entry.file_name()) {
                unless_gone(fs::remove_file(entry.path())).cannot("remove", &entry.path())?;
            }
        }
        fs::remove_dir(path)
    } else {
        fs::remove_file(path)
    };
    unless_gone(result).cannot("remove", path)
}

/// The mode that the umask, or the folder's default, gives a new file beside `path`.
pub fn usual_mode(path: &Path, rank: ProcessRank) -> io::Result<u32> {
    let probe = temporary_path(path, &format!("{rank}.mode"));
    let mode = File::create(&probe)?.metadata()?.mode();
    fs::remove_file(probe).map(|()| mode)
}

/// Replaces the file at `path` in one step. Ranks that share a folder may all do so.
pub fn replace_file(
    path: &Path,
    bytes: &[u8],
    audience: Audience,
    rank: ProcessRank,
) -> Result<()> {
    let new = temporary_path(path, &format!("{rank}.partial"));
    let write = || -> io::Result<()> {
        let mut file = private_file().write(true).truncate(true).open(&new)?;
        file.write_all(bytes)?;
        audience.grant(&new, usual_mode(path, rank)?)?;
        file.sync_all()?;
        close(file)?;
        fs::rename(&new, path)
    };
    write().inspect_err(|_| drop(fs::remove_file(&new))).cannot("write", path)
}

impl StagedFile {
    pub fn new(path: &Path, parts: bool) -> Self {
        Self { path: path.into(), temporary: temporary_path(path, "partial"), parts }
    }

    /// A copy whose `temporary` is the name that the file has now, which may already be the final
    /// name.
    pub fn wherever(&self) -> Self {
        let temporary =
            if exists_now(&self.temporary) { &self.temporary } else { &self.path }.clone();
        Self { temporary, ..self.clone() }
    }

    /// Whether this rank creates, renames and removes the file.
    fn is_mine(&self, comm: &Comm) -> bool {
        self.parts || comm.is_root()
    }

    /// Creates the file, empty, unless it exists. It fails unless all ranks then see the file.
    /// Collective.
    pub fn create(&self, comm: &Comm) -> Result<()> {
        self.create_unseen(comm)?;
        if !exists_now(&self.temporary) {
            let cause = io::Error::other(
                "this rank does not see rank 0's file; use a shared folder, or --parts",
            );
            return Err(cause).cannot("write", &self.path);
        }
        Ok(())
    }

    /// Like [`create`](Self::create), but other ranks need not see the file. Collective.
    pub fn create_unseen(&self, comm: &Comm) -> Result<()> {
        if self.parts {
            make_private_folder(&self.temporary).cannot("create", &self.path)?;
        } else if comm.is_root() {
            let file = private_file().append(true).open(&self.temporary);
            file.and_then(close)
                .and_then(|()| Audience::OWNER.confine(&self.temporary))
                .cannot("create", &self.path)?;
        }
        if self.is_mine(comm) {
            sync_path(folder_of(&self.temporary), false)?;
        }
        comm.barrier()
    }

    /// Creates the file, and drops whatever it held. Collective.
    pub fn create_empty(&self, comm: &Comm) -> Result<()> {
        self.create(comm)?;
        self.truncate(comm, 0)
    }

    fn part(&self, offset: u64) -> PathBuf {
        self.temporary.join(DividedFile::part_name(offset))
    }

    /// Makes what this rank has written durable.
    pub fn sync(&self) -> Result<()> {
        sync_path(&self.temporary, true)
            .map_err(|error| error.reword(|cause| format!("{cause} (for {})", self.path.display())))
    }

    /// The disk space that the file takes so far, as this rank sees it.
    pub fn bytes(&self) -> u64 {
        let parts =
            fs::read_dir(&self.temporary).into_iter().flatten().flatten().map(|part| part.path());
        parts
            .chain([self.temporary.clone()])
            .flat_map(fs::metadata)
            .map(|metadata| metadata.blocks() * STAT_BLOCK_BYTES)
            .sum()
    }

    /// The file and offsets that hold this rank's slice `span`.
    pub fn range(&self, span: Range<u64>) -> FileRange {
        if self.parts {
            FileRange { path: self.part(span.start), origin: span.start, span }
        } else {
            FileRange { path: self.temporary.clone(), origin: 0, span }
        }
    }

    /// The [`range`](Self::range) of each of `spans` that is not empty.
    pub fn ranges(&self, spans: &[Range<u64>]) -> Vec<FileRange> {
        spans.iter().filter(|span| !span.is_empty()).map(|span| self.range(span.clone())).collect()
    }

    /// Drops the bytes from `offset` on, which a killed run may have begun to write. Collective.
    pub fn truncate(&self, comm: &Comm, offset: u64) -> Result<()> {
        if self.parts {
            let parts = fs::read_dir(&self.temporary).cannot("read", &self.temporary)?.flatten();
            for part in
                parts.filter(|part| is_part(&part.file_name()) && part.path() >= self.part(offset))
            {
                unless_gone(fs::remove_file(part.path())).cannot("remove", &part.path())?;
            }
        } else if comm.is_root() {
            let file = File::options().write(true).open(&self.temporary);
            file.and_then(|file| file.set_len(offset).and_then(|()| close(file)))
                .cannot("write", &self.path)?;
        }
        comm.barrier()
    }

    /// Gives the file its final mode, unless it is already published. Collective.
    pub fn open_to(&self, comm: &Comm, audience: Audience) -> Result<()> {
        let grant = || {
            let usual = usual_mode(&self.temporary, comm.rank())?;
            let parts = fs::read_dir(&self.temporary).into_iter().flatten().flatten();
            let mut paths = parts.map(|part| part.path()).chain([self.temporary.clone()]);
            paths.try_for_each(|path| audience.grant(&path, usual))
        };
        if self.is_mine(comm) && self.temporary.exists() {
            grant().cannot("create", &self.path)?;
        }
        comm.barrier()
    }

    /// Removes whatever has the final name, unless this file is already published. Collective.
    pub fn clear(&self, comm: &Comm) -> Result<()> {
        if self.is_mine(comm) && self.temporary.exists() {
            remove_output(&self.path)?;
        }
        comm.barrier()
    }

    /// Gives the file its final name. Collective.
    pub fn publish(&self, comm: &Comm) -> Result<()> {
        if self.is_mine(comm) {
            unless_gone(fs::rename(&self.temporary, &self.path)).cannot("create", &self.path)?;
            fs::symlink_metadata(&self.path).cannot("create", &self.path)?;
            sync_path(folder_of(&self.path), false)?;
        }
        comm.barrier()
    }

    pub fn discard(&self) -> Result<()> {
        remove_output(&self.temporary)
    }
}

//! An output under a temporary name, which the ranks write in slices.
//!
//! It is either one shared file, or with `--parts` a folder on each node that has a file for each
//! slice, named by its offset. Only its owner can read it until it is about to get its name.

use std::{
    fs::{self, File},
    io::{self, Write},
    ops::Range,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use sufflux_dcx::text::{DividedFile, FileRange};
use sufflux_em::{
    IoContext, RankContext, Result,
    comm::{Comm, ProcessRank},
    files::{
        audience::{Audience, make_private_folder},
        paths::folder_of,
        shared::exists_now,
    },
    scratch::{close, private_file, sync_path, unless_gone},
};

use super::slice::Written;

/// The unit in which the system counts a file's blocks.
const STAT_BLOCK_BYTES: u64 = 512;

#[derive(Clone)]
pub struct StagedFile {
    pub path: PathBuf,
    pub temporary: PathBuf,
    pub parts: bool,
}

/// Whether a file in a folder of parts is one.
pub fn is_part(name: &std::ffi::OsStr) -> bool {
    DividedFile::part_offset(name).is_some()
}

/// A name beside `path` for a file of the job that writes it. Its length is fixed, since the final
/// name may be as long as the file system allows.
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

    /// The same, to be read under whichever name it has now.
    pub fn wherever(&self) -> Self {
        let temporary =
            if exists_now(&self.temporary) { &self.temporary } else { &self.path }.clone();
        Self { temporary, ..self.clone() }
    }

    /// Whether this rank looks after the file's name.
    fn is_mine(&self, comm: &Comm) -> bool {
        self.parts || comm.is_root()
    }

    /// Makes it, empty, unless it is there. It fails unless all ranks then see it. Collective.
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

    /// The same, whoever sees it. Collective.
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

    /// Makes it, and drops whatever it held. Collective.
    pub fn create_empty(&self, comm: &Comm) -> Result<()> {
        self.create(comm)?;
        self.truncate(comm, 0)
    }

    fn part(&self, offset: u64) -> PathBuf {
        self.temporary.join(DividedFile::part_name(offset))
    }

    /// Has rank 0 write the first bytes. Collective.
    pub fn write_header(&self, ctx: &RankContext, header: &[u8]) -> Result<Written> {
        let mine = if ctx.comm.is_root() { header } else { &[] };
        let slice = self.slice(&ctx.scratch, 0..mine.len() as u64)?;
        slice.write(0, mine)?;
        slice.finish(ctx.comm)
    }

    /// Makes what this rank has written durable.
    pub fn sync(&self) -> Result<()> {
        sync_path(&self.temporary, true)
            .map_err(|error| error.reword(|cause| format!("{cause} (for {})", self.path.display())))
    }

    /// The disk space that it takes so far, where this rank sees it.
    pub fn bytes(&self) -> u64 {
        let parts =
            fs::read_dir(&self.temporary).into_iter().flatten().flatten().map(|part| part.path());
        parts
            .chain([self.temporary.clone()])
            .flat_map(fs::metadata)
            .map(|metadata| metadata.blocks() * STAT_BLOCK_BYTES)
            .sum()
    }

    /// Where a slice of this rank lies.
    pub fn range(&self, span: Range<u64>) -> FileRange {
        if self.parts {
            FileRange { path: self.part(span.start), origin: span.start, span }
        } else {
            FileRange { path: self.temporary.clone(), origin: 0, span }
        }
    }

    /// The same for those of some slices that are not empty.
    pub fn ranges(&self, spans: &[Range<u64>]) -> Vec<FileRange> {
        spans.iter().filter(|span| !span.is_empty()).map(|span| self.range(span.clone())).collect()
    }

    /// Drops what lies from `offset` on, which a run that was killed may have begun. Collective.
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

    /// Gives it the mode that it is to have under its name, unless it has that name. Collective.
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

    /// Takes away whatever has the final name, unless that is already this. Collective.
    pub fn clear(&self, comm: &Comm) -> Result<()> {
        if self.is_mine(comm) && self.temporary.exists() {
            remove_output(&self.path)?;
        }
        comm.barrier()
    }

    /// Gives it the final name. Collective.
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

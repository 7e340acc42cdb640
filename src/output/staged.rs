//! An output under a temporary name, which the ranks write in slices.
//!
//! It is either one shared file, or with `--parts` a folder on each node that has a file for each
//! slice, named by its offset.

use std::{
    fs::{self, File},
    io,
    ops::Range,
    os::unix::fs::{FileExt, MetadataExt},
    path::{Path, PathBuf},
    sync::Mutex,
};

use sufflux_em::{
    IoContext, Result,
    comm::Comm,
    lock,
    scratch::{
        Scratch,
        cache::{self, Throttle},
        sync_path, unless_gone,
    },
};

use crate::{setup::folder_of, text::input::Portion};

/// On NFS, two clients that write to one page can lose each other's bytes. So the ranks' writes
/// meet only at multiples of this, the largest page in use.
const PAGE: u64 = 64 << 10;
/// Written bytes are sent on to the disk in steps of this size, so that a sync is short.
const WRITEBACK: u64 = 4 << 20;

#[derive(Clone)]
pub struct Staged {
    pub path: PathBuf,
    pub temporary: PathBuf,
    pub parts: bool,
}

/// Whether a file in a folder of parts is one.
pub fn is_part(name: &std::ffi::OsStr) -> bool {
    let digits = name.to_str().and_then(|name| name.strip_suffix(".part"));
    digits.is_some_and(|digits| {
        digits.len() == 20 && digits.bytes().all(|byte| byte.is_ascii_digit())
    })
}

/// A name beside `path` for a file of the job that writes it. Its length is fixed, since the final
/// name may be as long as the file system allows.
pub fn temporary_path(path: &Path, extension: &str) -> PathBuf {
    let name = path.file_name().unwrap_or_default().as_encoded_bytes();
    folder_of(path).join(format!("sufflux-{:016x}.{extension}", sufflux_em::checksum(0, name)))
}

/// Removes a file, or a folder of parts, and nothing else.
fn remove(path: &Path) -> Result<()> {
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

impl Staged {
    pub fn new(path: &Path, parts: bool) -> Self {
        Self { path: path.into(), temporary: temporary_path(path, "partial"), parts }
    }

    /// The same, to be read under whichever name it has now.
    pub fn wherever(&self) -> Self {
        let temporary = if self.temporary.exists() { &self.temporary } else { &self.path }.clone();
        Self { temporary, ..self.clone() }
    }

    /// Whether this rank looks after the file's name.
    fn is_mine(&self, comm: &Comm) -> bool {
        self.parts || comm.rank() == 0
    }

    /// Makes it, empty, unless it is there. Collective.
    pub fn create(&self, comm: &Comm) -> Result<()> {
        if self.parts {
            fs::create_dir_all(&self.temporary).cannot("create", &self.path)?;
        } else if comm.rank() == 0 {
            File::options()
                .append(true)
                .create(true)
                .open(&self.temporary)
                .cannot("create", &self.path)?;
        }
        sync_path(folder_of(&self.path), false)?;
        comm.barrier()?;
        if !self.temporary.exists() {
            let cause = io::Error::other(
                "this rank does not see rank 0's file; use a shared folder, or --parts",
            );
            return Err(cause).cannot("write", &self.path);
        }
        Ok(())
    }

    pub fn part(&self, offset: u64) -> PathBuf {
        self.temporary.join(format!("{offset:020}.part"))
    }

    /// Opens this rank's slice of a round in which the ranks' slices follow each other.
    pub fn slice(&self, scratch: &Scratch, bytes: Range<u64>) -> Result<Slice> {
        let (path, origin) = if self.parts {
            (self.part(bytes.start), bytes.start)
        } else {
            (self.temporary.clone(), 0)
        };
        let open = || File::options().write(true).create(true).truncate(self.parts).open(&path);
        let file = (!bytes.is_empty()).then(open).transpose().cannot("write", &self.path)?;
        let held = if self.parts {
            0
        } else {
            bytes.start.next_multiple_of(PAGE).min(bytes.end) - bytes.start
        };
        let head = Mutex::new(vec![0; held as usize]);
        Ok(Slice {
            staged: self.clone(),
            scratch: scratch.clone(),
            file,
            origin,
            head_end: bytes.start + held,
            bytes,
            head,
            throttle: Throttle::default(),
        })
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
            .map(|metadata| metadata.blocks() * 512)
            .sum()
    }

    /// Where to read a slice that this rank wrote.
    pub fn portion(&self, span: Range<u64>) -> Portion {
        match self.parts {
            true => Portion { path: self.part(span.start), origin: span.start, span },
            false => Portion { path: self.temporary.clone(), origin: 0, span },
        }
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
        } else if comm.rank() == 0 {
            let file = File::options().write(true).open(&self.temporary);
            file.and_then(|file| file.set_len(offset)).cannot("write", &self.path)?;
        }
        comm.barrier()
    }

    /// Takes away whatever has the final name, unless that is already this. Collective.
    pub fn clear(&self, comm: &Comm) -> Result<()> {
        if self.is_mine(comm) && self.temporary.exists() {
            remove(&self.path)?;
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
        remove(&self.temporary)
    }
}

/// Bytes that one rank's workers write, in any order.
pub struct Slice {
    staged: Staged,
    scratch: Scratch,
    file: Option<File>,
    /// The offset of the file's first byte.
    origin: u64,
    bytes: Range<u64>,
    /// The bytes before the first page boundary, for the rank that writes the rest of that page.
    head: Mutex<Vec<u8>>,
    head_end: u64,
    throttle: Throttle,
}

impl Slice {
    pub fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let (head, rest) =
            bytes.split_at(bytes.len().min(self.head_end.saturating_sub(offset) as usize));
        if !head.is_empty() {
            lock(&self.head)[(offset - self.bytes.start) as usize..][..head.len()]
                .copy_from_slice(head);
        }
        self.write_through(offset + head.len() as u64, rest)
    }

    fn write_through(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let Some(file) = self.file.as_ref().filter(|_| !bytes.is_empty()) else { return Ok(()) };
        let offset = offset - self.origin;
        file.write_all_at(bytes, offset).cannot("write", &self.staged.path)?;
        self.scratch.traffic().add_written(bytes.len());
        let (step, cache) = (offset / WRITEBACK, self.scratch.cache());
        if cache < 64 * WRITEBACK {
            self.throttle.wrote(file, bytes.len(), cache).cannot("write", &self.staged.path)?;
        } else if step > 0 && step < (offset + bytes.len() as u64) / WRITEBACK {
            // One step behind, where other threads have finished writing.
            cache::write_back(file, (step - 1) * WRITEBACK, WRITEBACK, false)
                .cannot("write", &self.staged.path)?;
            step.checked_sub(8)
                .iter()
                .for_each(|old| cache::release(file, old * WRITEBACK, WRITEBACK));
        }
        Ok(())
    }

    /// Completes all ranks' slices. Collective.
    pub fn finish(self, comm: &Comm) -> Result<()> {
        let slices = comm.all_gather(&[self.bytes.start, self.bytes.end])?;
        let page = self.bytes.start / PAGE * PAGE;
        let writer = slices.iter().position(|slice| slice[0] < slice[1] && slice[1] > page);
        let (mut head, mut parcels) = (lock(&self.head).clone(), vec![Vec::new(); comm.size()]);
        if let Some(writer) = writer.filter(|_| !head.is_empty()) {
            parcels[writer].extend([self.bytes.start, head.len() as u64]);
            head.resize(head.len().next_multiple_of(8), 0);
            parcels[writer].extend(head.as_chunks().0.iter().copied().map(u64::from_le_bytes));
        }
        for parcel in comm.exchange(&parcels)?.iter().filter(|parcel| !parcel.is_empty()) {
            self.write_through(
                parcel[0],
                &bytemuck::cast_slice(&parcel[2..])[..parcel[1] as usize],
            )?;
        }
        Ok(())
    }
}

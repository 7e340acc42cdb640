//! One scratch file, whose size and traffic are counted.

use std::{
    fs::File,
    io,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed},
    },
};

use super::{
    io::{
        cache::{self, Throttle},
        direct,
        disk_wait::DiskWait,
        durable::private_file,
        ring::Ticket,
    },
    space::Scratch,
};
use crate::{Error, IoContext, Result, lock};

pub(super) struct ScratchFile {
    file: Arc<File>,
    path: PathBuf,
    named: bool,
    size: Arc<AtomicU64>,
    scratch: Scratch,
    throttle: Throttle,
    /// The alignment in bytes that direct reads need, or 0 if the file goes through the page cache.
    alignment: AtomicUsize,
}

impl ScratchFile {
    /// Creates an empty named file, which replaces any file of that name.
    pub(super) fn create(scratch: &Scratch, name: &str) -> Result<Self> {
        let folder = &scratch.0.state;
        let path = scratch.0.state.join(name);
        let file = if let Some(unlinked) = &scratch.0.unlinked {
            let file = Arc::new(tempfile::tempfile_in(folder).cannot("create a file in", folder)?);
            lock(unlinked).insert(name.into(), file.clone());
            file
        } else {
            let file = private_file().read(true).write(true).truncate(true).open(&path);
            file.cannot("create", &path)?.into()
        };
        scratch.0.used.fetch_sub(scratch.size_counter(name).swap(0, Relaxed), Relaxed);
        Ok(Self::named(scratch, name, file))
    }

    pub(super) fn open(scratch: &Scratch, name: &str) -> Result<Self> {
        let path = scratch.0.state.join(name);
        let file = match &scratch.0.unlinked {
            Some(unlinked) => {
                lock(unlinked).get(name).cloned().ok_or(io::ErrorKind::NotFound.into())
            }
            None => File::options().read(true).write(true).open(&path).map(Arc::new),
        };
        match file {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
                Err(Error::damaged(&path, "it is missing"))
            }
            other => Ok(Self::named(scratch, name, other.cannot("open", &path)?)),
        }
    }

    fn named(scratch: &Scratch, name: &str, file: Arc<File>) -> Self {
        Self {
            file,
            path: scratch.0.state.join(name),
            named: true,
            size: scratch.size_counter(name),
            scratch: scratch.clone(),
            throttle: Throttle::default(),
            alignment: 0.into(),
        }
    }

    /// Creates a file with no name, in scratch folder number `index` modulo the number of folders.
    pub(super) fn unnamed(scratch: &Scratch, index: usize) -> Result<Self> {
        let folder = &scratch.0.folders[index % scratch.0.folders.len()];
        let file = tempfile::tempfile_in(folder).cannot("create a file in", folder)?;
        // The extents of one bucket lie far apart, so the kernel's own read-ahead would be wasted.
        #[cfg(target_os = "linux")]
        rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::Random).ok();
        let path = folder.join("(spill)");
        Ok(Self {
            file: file.into(),
            path,
            named: false,
            size: Arc::default(),
            scratch: scratch.clone(),
            throttle: Throttle::default(),
            alignment: 0.into(),
        })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn len(&self) -> Result<u64> {
        Ok(self.file.metadata().cannot("examine", &self.path)?.len())
    }

    pub(super) fn has_cache_to_spare(&self) -> bool {
        self.scratch.has_cache_to_spare()
    }

    pub(super) fn disk_wait(&self) -> &DiskWait {
        self.scratch.disk_wait()
    }

    /// Turns direct I/O on, if the file system allows it, or off. In direct mode, writes must be
    /// whole pages.
    pub(super) fn set_direct(&self, is_wanted: bool) {
        let alignment = if is_wanted { direct::turn_on(&self.file) } else { None };
        if alignment.is_none() {
            direct::turn_off(&self.file);
        }
        self.alignment.store(alignment.unwrap_or(0), Relaxed);
    }

    /// The alignment in bytes that reads need, if the file is in direct mode.
    pub(super) fn alignment(&self) -> Option<usize> {
        Some(self.alignment.load(Relaxed)).filter(|&bytes| bytes > 0)
    }

    pub(super) fn is_direct(&self) -> bool {
        self.alignment().is_some()
    }

    /// Runs `transfer` if the file is in direct mode. `None` tells the caller to go through the
    /// page cache. Some file systems accept direct mode and then refuse the transfer; the file then
    /// leaves direct mode.
    fn directly(&self, transfer: impl FnOnce() -> io::Result<()>) -> Option<io::Result<()>> {
        match self.is_direct().then(transfer)? {
            Err(cause) if cause.kind() == io::ErrorKind::InvalidInput => {
                self.set_direct(false);
                None
            }
            outcome => Some(outcome),
        }
    }

    pub(super) fn write(&self, offset: u64, words: &[u64]) -> Result<()> {
        let bytes: &[u8] = bytemuck::cast_slice(words);
        self.grow(offset + bytes.len() as u64)?;
        self.scratch.traffic().add_written(bytes.len());
        let outcome = self.directly(|| direct::write(&self.file, offset, bytes));
        outcome.unwrap_or_else(|| self.write_cached(offset, bytes)).cannot("write", &self.path)
    }

    fn write_cached(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all_at(bytes, offset)?;
        let will_be_synced = self.named && self.scratch.0.syncing.load(Relaxed);
        if will_be_synced || !self.scratch.cache_holds(self.scratch.used()) {
            self.throttle.wrote(&self.file, bytes.len(), self.scratch.cache())?;
        }
        Ok(())
    }

    /// Queues an asynchronous write. Returns `None` unless the file is in direct mode and this
    /// thread's ring has room.
    ///
    /// # Safety
    /// As for `Ticket::write`.
    pub(super) unsafe fn start_write(
        &self,
        offset: u64,
        words: *const [u64],
    ) -> Result<Option<Ticket>> {
        self.grow(offset + words.len() as u64 * 8)?;
        // SAFETY: the caller's promise.
        Ok(self.alignment().and_then(|_| unsafe { Ticket::write(&self.file, offset, words) }))
    }

    /// Waits for a queued write, and returns the number of bytes written.
    pub(super) fn end_write(&self, ticket: Ticket) -> usize {
        let bytes = ticket.wait();
        self.scratch.traffic().add_written(bytes);
        bytes
    }

    /// Queues an asynchronous read, which must be aligned. Returns `None` unless this thread's ring
    /// has room.
    ///
    /// # Safety
    /// As for `Ticket::read`.
    pub(super) unsafe fn start_read(&self, offset: u64, words: *mut [u64]) -> Option<Ticket> {
        // SAFETY: the caller's promise.
        let ticket = unsafe { Ticket::read(&self.file, offset, words) }?;
        self.scratch.traffic().add_read(words.len() * 8);
        Some(ticket)
    }

    /// Counts the file as at least `end` bytes long, and fails if that takes scratch past its
    /// limit.
    fn grow(&self, end: u64) -> Result<()> {
        let is_listed = || Arc::strong_count(&self.size) > 1;
        debug_assert!(!self.named || is_listed(), "a commit has deleted {}", self.path.display());
        self.scratch.grow(&self.path, end.saturating_sub(self.size.fetch_max(end, Relaxed)))
    }

    pub(super) fn read(&self, offset: u64, words: &mut [u64]) -> Result<()> {
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(words);
        self.scratch.traffic().add_read(bytes.len());
        let outcome = self.directly(|| direct::read(&self.file, offset, bytes));
        match outcome.unwrap_or_else(|| self.file.read_exact_at(bytes, offset)) {
            Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => {
                Err(Error::damaged(&self.path, "it is cut short"))
            }
            other => other.cannot("read", &self.path),
        }
    }

    /// Reads `words` if they are in the page cache, and returns whether they all were.
    pub(super) fn read_cached(&self, offset: u64, words: &mut [u64]) -> bool {
        #[cfg(target_os = "linux")]
        {
            let len = size_of_val(words);
            let flags = rustix::io::ReadWriteFlags::NOWAIT;
            let slices = &mut [io::IoSliceMut::new(bytemuck::cast_slice_mut(words))];
            let read = rustix::io::preadv2(&self.file, slices, offset, flags).unwrap_or(0);
            self.scratch.traffic().add_read(read);
            read == len
        }
        #[cfg(not(target_os = "linux"))]
        self.read(offset, words).is_ok()
    }

    /// Asks the disk for bytes that will be read soon.
    pub(super) fn read_ahead(&self, offset: u64, len: u64) {
        cache::will_need(&self.file, offset, len);
    }
}

impl Drop for ScratchFile {
    fn drop(&mut self) {
        if !self.named {
            self.scratch.0.used.fetch_sub(self.size.load(Relaxed), Relaxed);
            // A child of `fork` may have the file open too, and would keep its blocks.
            self.file.set_len(0).ok();
        }
    }
}

//! The folder in which twins and their parts wait, which only its owner can enter. Nothing there is synced
//! until it gets its name, so each file has a checksum.

use std::{
    fs::{self, File},
    io::{self, BufWriter, Read, Write},
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use sufflux_dcx::text::RunningChecksum;
use sufflux_em::{
    Error, ErrorKind, IoContext, Result,
    comm::Comm,
    files::audience::make_private_folder,
    scratch::{Scratch, cache::Throttle, close, private_file, unless_gone},
};

use crate::dups::write::encoder::Content;

/// A file is written and read in blocks of so many bytes.
const BLOCK_BYTES: usize = 1 << 16;

pub type Check<'a> = &'a dyn Fn() -> Result<()>;

/// What a job has made of one of its inputs.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Slot {
    /// Among those of all ranks and groups.
    pub job: u64,
    /// Among the job's.
    pub input: usize,
}

/// The files that a slot may have.
#[derive(Clone, Copy)]
pub enum Role {
    /// A twin, or some of the bytes between its head and its tail.
    Body,
    /// What that tail has to say of them.
    Notes,
    /// A [`Part`], in JSON.
    Summary,
    /// In a twin's first slot: its parts as they are joined, and Megatron's index.
    Joined,
    Index,
}

/// What the rank that joins a twin has to know of each part.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Part {
    pub body: RunningChecksum,
    pub notes: RunningChecksum,
    pub content: Content,
    pub is_last: bool,
}

pub struct Staging<'a> {
    folder: PathBuf,
    scratch: &'a Scratch,
}

impl<'a> Staging<'a> {
    pub fn new(folder: PathBuf, scratch: &'a Scratch) -> Self {
        Self { folder, scratch }
    }

    /// Collective.
    pub fn empty(&self, comm: &Comm) -> Result<()> {
        comm.agree(unless_gone(fs::remove_dir_all(&self.folder)).cannot("remove", &self.folder))
    }

    /// Unless this rank does not see the target, and so has nothing to write.
    pub fn create(&self) -> Result<()> {
        unless_gone(make_private_folder(&self.folder)).cannot("make the folder", &self.folder)
    }

    pub fn path(&self, Slot { job, input }: Slot, role: Role) -> PathBuf {
        let role = ["body", "notes", "summary", "joined", "index"][role as usize];
        self.folder.join(format!("{job}-{input}.{role}"))
    }

    /// Messages name the `twin`.
    pub fn writer(&self, slot: Slot, role: Role, twin: &Path) -> Result<StagingWriter<'a>> {
        let file = private_file().write(true).truncate(true).open(self.path(slot, role));
        let file = file.cannot("write", twin)?;
        let counted = CountedFile {
            file,
            scratch: self.scratch,
            throttle: Throttle::default(),
            sum: RunningChecksum::default(),
        };
        Ok(StagingWriter { out: BufWriter::with_capacity(BLOCK_BYTES, counted), twin: twin.into() })
    }

    /// Shows `visit` a file's bytes, and fails as damaged unless they are those `written`.
    pub fn read(
        &self,
        path: &Path,
        written: RunningChecksum,
        check: Check,
        mut visit: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut file = File::open(path).map_err(|cause| Error::damaged(path, cause))?;
        let mut block = Vec::with_capacity(BLOCK_BYTES);
        let mut sum = RunningChecksum::default();
        loop {
            check()?;
            block.clear();
            (&mut file).take(BLOCK_BYTES as u64).read_to_end(&mut block).cannot("read", path)?;
            if block.is_empty() {
                break;
            }
            self.scratch.traffic().add_read(block.len());
            sum.add(&block);
            visit(&block)?;
        }
        if sum == written {
            Ok(())
        } else {
            Err(Error::damaged(path, "it is not what was written"))
        }
    }

    /// Whether a file holds what was `written`.
    pub fn holds(&self, path: &Path, written: RunningChecksum, check: Check) -> Result<bool> {
        match self.read(path, written, check, |_| Ok(())) {
            Err(error) if error.kind() == ErrorKind::Damaged => Ok(false),
            other => other.map(|()| true),
        }
    }

    pub fn write_summary(&self, slot: Slot, part: Part, twin: &Path) -> Result<RunningChecksum> {
        let mut summary = self.writer(slot, Role::Summary, twin)?;
        summary.put(&serde_json::to_vec(&part).expect("a part is plain data"))?;
        summary.finish()
    }

    /// Of any rank's part.
    pub fn summary(&self, slot: Slot) -> Result<Part> {
        let path = &self.path(slot, Role::Summary);
        let bytes = fs::read(path).map_err(|cause| Error::damaged(path, cause))?;
        serde_json::from_slice(&bytes).map_err(|cause| Error::damaged(path, cause))
    }

    /// The parts of a twin, from its first on. The jobs of its pieces follow each other.
    pub fn parts(&self, first: Slot) -> impl Iterator<Item = Result<(Slot, Part)>> {
        let mut next = Some(first);
        std::iter::from_fn(move || {
            let slot = next.take()?;
            Some(self.summary(slot).map(|part| {
                next = (!part.is_last).then_some(Slot { job: slot.job + 1, input: 0 });
                (slot, part)
            }))
        })
    }
}

struct CountedFile<'a> {
    file: File,
    scratch: &'a Scratch,
    throttle: Throttle,
    sum: RunningChecksum,
}

impl Write for CountedFile<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write_all(bytes)?;
        self.sum.add(bytes);
        self.scratch.traffic().add_written(bytes.len());
        self.throttle.wrote(&self.file, bytes.len(), self.scratch.cache())?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub struct StagingWriter<'a> {
    out: BufWriter<CountedFile<'a>>,
    twin: PathBuf,
}

impl StagingWriter<'_> {
    #[inline]
    pub fn put(&mut self, bytes: &[u8]) -> Result<()> {
        self.out.write_all(bytes).cannot("write", &self.twin)
    }

    pub fn finish(self) -> Result<RunningChecksum> {
        let counted = self.out.into_inner().map_err(|error| error.into_error());
        let CountedFile { file, sum, .. } = counted.cannot("write", &self.twin)?;
        close(file).cannot("write", &self.twin)?;
        Ok(sum)
    }
}

/// An error wraps one of ours.
impl Write for StagingWriter<'_> {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.put(bytes).map(|()| bytes.len()).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

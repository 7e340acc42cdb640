//! The folder in which output shards and their parts wait. Only its owner can enter it.
//!
//! Nothing there is synced until it is joined or gets its name, so each file has a checksum.

use std::{
    fs::{self, File},
    io::{self, BufWriter, Read, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use sufflux_corpus::write::Content;
use sufflux_dcx::text::RunningChecksum;
use sufflux_em::{
    Error, IoContext, Result,
    files::audience::make_private_folder,
    scratch::{Scratch, cache::Throttle, close, private_file, unless_gone},
};

/// Files are written and read in blocks of this size.
const BLOCK_BYTES: usize = 32 << 10;

/// Fails once the job is to stop.
pub type Check<'a> = &'a dyn Fn() -> Result<()>;

/// The place of a whole output shard, or of one part.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Slot {
    /// The number of the job among those of all ranks and groups. For a part that is made from the index's
    /// text, it is the first position.
    pub start: u64,
    /// The number of the input among the job's.
    pub input: usize,
}

impl Slot {
    pub fn at(start: u64) -> Self {
        Self { start, input: 0 }
    }
}

/// The files that a slot may have.
#[derive(Clone, Copy)]
pub enum Role {
    /// The bytes of the whole output shard, or of the part.
    Body,
    /// The bounds of a part's documents, for the sidecars.
    Bounds,
    /// A [`Part`] in JSON, after a checksum of that JSON.
    Summary,
    /// In the first slot of an output shard: its parts, joined.
    Joined,
    /// In the first slot too: a sidecar, with its number among the output shard's.
    Sidecar(usize),
}

/// What the rank that joins an output shard has to know of each part.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Part {
    pub slot: Slot,
    pub body: RunningChecksum,
    pub bounds: Option<RunningChecksum>,
    pub content: Content,
    /// The `start` of the next part's slot. The last part has none.
    pub next: Option<u64>,
    /// In the last part of an input: the first slot of the next input, if one sidecar bounds both.
    pub next_input: Option<Slot>,
}

pub struct Staging<'a> {
    pub folder: PathBuf,
    pub scratch: &'a Scratch,
}

impl<'a> Staging<'a> {
    pub fn remove(&self) -> Result<()> {
        unless_gone(fs::remove_dir_all(&self.folder)).cannot("remove", &self.folder)
    }

    /// Makes the folder, unless this rank does not see the place for it.
    pub fn create(&self) -> Result<()> {
        unless_gone(make_private_folder(&self.folder)).cannot("make the folder", &self.folder)
    }

    pub fn path(&self, Slot { start, input }: Slot, role: Role) -> PathBuf {
        let extension = match role {
            Role::Body => "body",
            Role::Bounds => "bounds",
            Role::Summary => "summary",
            Role::Joined => "joined",
            Role::Sidecar(number) => &format!("sidecar{number}"),
        };
        self.folder.join(format!("{start}-{input}.{extension}"))
    }

    /// Begins a file. Messages name `output`, the path that its bytes are meant for.
    pub fn writer(&self, slot: Slot, role: Role, output: &Path) -> Result<StagingWriter<'a>> {
        let file = private_file().write(true).truncate(true).open(self.path(slot, role));
        let counted = CountedFile {
            file: file.cannot("write", output)?,
            scratch: self.scratch,
            throttle: Throttle::default(),
            sum: RunningChecksum::default(),
        };
        let out = BufWriter::with_capacity(BLOCK_BYTES, counted);
        Ok(StagingWriter { out, output: output.into() })
    }

    /// Shows `visit` the bytes that were `written` at `offset` of a file. It fails as damaged if the file now
    /// has other bytes there.
    pub fn read(
        &self,
        path: &Path,
        offset: u64,
        written: RunningChecksum,
        check: Check,
        mut visit: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut file = File::open(path).map_err(|cause| Error::damaged(path, cause))?;
        file.seek(SeekFrom::Start(offset)).cannot("read", path)?;
        let mut block = Vec::with_capacity(BLOCK_BYTES);
        let mut sum = RunningChecksum::default();
        loop {
            check()?;
            block.clear();
            let len = (written.len - sum.len).min(BLOCK_BYTES as u64);
            if (&mut file).take(len).read_to_end(&mut block).cannot("read", path)? == 0 {
                return if sum == written { Ok(()) } else { Err(not_as_written(path)) };
            }
            self.scratch.traffic().add_read(block.len());
            sum.add(&block);
            visit(&block)?;
        }
    }

    /// Fails as damaged unless a file has the bytes that were `written`, and no more.
    pub fn verify(&self, path: &Path, written: RunningChecksum, check: Check) -> Result<()> {
        self.read(path, 0, written, check, |_| Ok(()))?;
        let len = fs::metadata(path).cannot("read", path)?.len();
        if len == written.len { Ok(()) } else { Err(not_as_written(path)) }
    }

    /// Completes a part whose other files are written.
    pub fn write_summary(&self, part: Part, output: &Path) -> Result<()> {
        let json = serde_json::to_vec(&part).expect("a part is plain data");
        let mut summary = self.writer(part.slot, Role::Summary, output)?;
        summary.put(&sufflux_em::checksum(0, &json).to_le_bytes())?;
        summary.put(&json)?;
        summary.finish().map(drop)
    }

    fn summary(&self, slot: Slot) -> Result<Part> {
        let path = &self.path(slot, Role::Summary);
        let bytes = fs::read(path).map_err(|cause| Error::damaged(path, cause))?;
        let is_sound =
            |(sum, json): &(&[u8; 8], &[u8])| sufflux_em::checksum(0, json).to_le_bytes() == **sum;
        let json = bytes.split_first_chunk().filter(is_sound).map(|(_, json)| json);
        json.and_then(|json| serde_json::from_slice(json).ok()).ok_or_else(|| not_as_written(path))
    }

    /// The parts of an output shard, from the `first` on, whichever ranks have written them.
    pub fn parts(&self, first: Slot) -> impl Iterator<Item = Result<Part>> {
        std::iter::successors(Some(self.summary(first)), |part| {
            Some(self.summary(Slot::at(part.as_ref().ok()?.next?)))
        })
    }

    /// As `parts`, and then the parts of the following output shards that have the same sidecar.
    pub fn parts_of_dataset(&self, first: Slot) -> impl Iterator<Item = Result<Part>> {
        std::iter::successors(Some(self.summary(first)), |part| {
            let part = part.as_ref().ok()?;
            Some(self.summary(part.next.map(Slot::at).or(part.next_input)?))
        })
    }
}

pub fn not_as_written(path: &Path) -> Error {
    Error::damaged(path, "it is not what was written")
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
    output: PathBuf,
}

impl StagingWriter<'_> {
    #[inline]
    pub fn put(&mut self, bytes: &[u8]) -> Result<()> {
        self.out.write_all(bytes).cannot("write", &self.output)
    }

    pub fn finish(self) -> Result<RunningChecksum> {
        let counted = self.out.into_inner().map_err(|error| error.into_error());
        let CountedFile { file, sum, .. } = counted.cannot("write", &self.output)?;
        close(file).cannot("write", &self.output)?;
        Ok(sum)
    }
}

/// For the writers of tables. An error wraps an [`Error`].
impl Write for StagingWriter<'_> {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.put(bytes).map(|()| bytes.len()).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

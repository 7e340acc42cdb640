//! Reading the parts of files that a text lies in.

use std::{
    fs::File,
    io,
    ops::Range,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use sufflux_em::{Error, ErrorKind, IoContext, RankContext, Result, scratch::Traffic};

use super::checksum::Checksum;

/// Bytes of the text that this rank reads, and where.
#[derive(Clone, Debug)]
pub struct FileRange {
    pub path: PathBuf,
    /// The offset in the text of the file's first byte.
    pub origin: u64,
    /// Offsets in the text.
    pub span: Range<u64>,
}

impl FileRange {
    /// A rank's even share of a file that all ranks see, which holds `whole` of the text.
    pub fn share(path: &Path, whole: Range<u64>, rank: usize, ranks: usize) -> Self {
        let each = (whole.end - whole.start).div_ceil(ranks as u64).next_multiple_of(8);
        let edge = |rank: usize| whole.end.min(whole.start + each * rank as u64);
        Self { path: path.into(), origin: whole.start, span: edge(rank)..edge(rank + 1) }
    }

    pub fn open<'a>(&'a self, traffic: &'a Traffic) -> Result<Reader<'a>> {
        let file = File::open(&self.path).cannot("open", &self.path)?;
        Ok(Reader { portion: self, file, traffic })
    }

    /// The number of blocks of `size` bytes, for workers to claim.
    pub fn blocks(&self, size: usize) -> u64 {
        (self.span.end - self.span.start).div_ceil(size as u64)
    }
}

pub struct Reader<'a> {
    portion: &'a FileRange,
    file: File,
    traffic: &'a Traffic,
}

impl Reader<'_> {
    /// Reads the bytes at an offset of the text.
    pub fn read(&self, offset: u64, bytes: &mut [u8]) -> Result<()> {
        self.traffic.add_read(bytes.len());
        let path = &self.portion.path;
        match self.file.read_exact_at(bytes, offset - self.portion.origin) {
            Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => {
                let message = format!("{} shrank while it was being read", path.display());
                Err(Error::new(ErrorKind::Input, message))
            }
            other => other.cannot("read", path),
        }
    }
}

/// For each worker of a step: shows it the blocks of the portions that it claims, each with its
/// offset in the text. `buffer` sets their size.
pub fn each_block(
    worker: &sufflux_em::Worker,
    portions: &[FileRange],
    buffer: &mut [u8],
    mut visit: impl FnMut(u64, &[u8]) -> Result<()>,
) -> Result<()> {
    let size = buffer.len();
    let total = portions.iter().map(|portion| portion.blocks(size)).sum();
    let (mut task, mut before) = (worker.claim(total)?, 0);
    for portion in portions {
        let (end, mut reader) = (before + portion.blocks(size), None);
        while let Some(block) = task.filter(|&task| task < end) {
            let reader = match &reader {
                Some(reader) => reader,
                None => reader.insert(portion.open(worker.scratch.traffic())?),
            };
            let start = portion.span.start + (block - before) * size as u64;
            let bytes = &mut buffer[..size.min((portion.span.end - start) as usize)];
            reader.read(start, bytes)?;
            visit(start, bytes)?;
            worker.watch.advance(bytes.len() as u64);
            task = worker.claim(total)?;
        }
        before = end;
    }
    Ok(())
}

/// The words for a block of input, out of a worker's share.
pub fn block_words(share: usize) -> usize {
    (share / 8).min(1 << 15)
}

/// The checksum of this rank's portions.
pub fn checksum(ctx: &RankContext, portions: &[FileRange]) -> Result<Checksum> {
    let sums = ctx.run(|worker| {
        let mut buffer = worker.budget.reserve("input", block_words(worker.budget.total()))?;
        let mut sum = Checksum::default();
        each_block(worker, portions, buffer.cast_mut(), |start, bytes| {
            sum = sum + Checksum::of(start, bytes);
            Ok(())
        })?;
        Ok(sum)
    })?;
    Ok(sums.into_iter().sum())
}

/// The checksum of all ranks' portions. Collective.
pub fn total_checksum(ctx: &RankContext, portions: &[FileRange]) -> Result<Checksum> {
    ctx.comm.sum_values(&checksum(ctx, portions)?)
}

/// Like `checksum`, for files of our own, which can be made again if they cannot be read.
pub fn checksum_if_readable(ctx: &RankContext, portions: &[FileRange]) -> Result<Option<Checksum>> {
    match checksum(ctx, portions) {
        Err(error) if matches!(error.kind(), ErrorKind::Io | ErrorKind::Input) => Ok(None),
        other => other.map(Some),
    }
}

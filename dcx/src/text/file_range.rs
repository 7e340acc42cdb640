//! Ranges of bytes in files, and reading them in blocks on all of a rank's workers.

use std::{
    fs::File,
    io,
    ops::Range,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use sufflux_em::{
    Buffer, Error, ErrorKind, IoContext, RankContext, Result, Worker, comm::Comm, scratch::Traffic,
};

use super::checksum::Checksum;

/// A block of input takes at most a worker's share divided by this. That leaves room for the
/// block's packed copy and for buckets.
const BLOCK_DIVISOR: usize = 8;
/// The most words in a block. Larger reads are no faster, and leave the processor's cache.
const LARGEST_BLOCK: usize = 1 << 15;

/// Consecutive bytes of a text that lie in one file. The file may hold only a part of the text.
#[derive(Clone, Debug)]
pub struct FileRange {
    pub path: PathBuf,
    /// The offset in the text of the file's first byte.
    pub origin: u64,
    /// Offsets in the text.
    pub span: Range<u64>,
}

/// Cuts `whole` into `count` even parts, and returns part number `index`. Parts begin on whole
/// words, so no token is cut.
pub fn even_part(whole: &Range<u64>, index: usize, count: usize) -> Range<u64> {
    let each = (whole.end - whole.start).div_ceil(count as u64).next_multiple_of(8);
    let edge = |index: usize| whole.end.min(whole.start + each * index as u64);
    edge(index)..edge(index + 1)
}

/// Lays `ranges` end to end, and returns the ranges that hold the offsets `bytes` of that sequence.
pub fn part_of(ranges: &[FileRange], bytes: Range<u64>) -> Vec<FileRange> {
    let mut passed = 0;
    let cut = |range: &FileRange| {
        let edge = |at: u64| range.span.start + at.saturating_sub(passed).min(range.len());
        let span = edge(bytes.start)..edge(bytes.end);
        passed += range.len();
        (!span.is_empty()).then(|| FileRange { span, ..range.clone() })
    };
    ranges.iter().filter_map(cut).collect()
}

impl FileRange {
    /// All of a file of `len` bytes.
    pub fn whole(path: &Path, len: u64) -> Self {
        Self { path: path.into(), origin: 0, span: 0..len }
    }

    /// This rank's even part of a file of `len` bytes, which all ranks see.
    pub fn own_part(comm: &Comm, path: &Path, len: u64) -> Self {
        Self {
            span: even_part(&(0..len), comm.rank().index(), comm.size()),
            ..Self::whole(path, len)
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.span.is_empty()
    }

    #[inline]
    pub fn len(&self) -> u64 {
        self.span.end - self.span.start
    }

    pub fn open<'a>(&'a self, traffic: &'a Traffic) -> Result<RangeReader<'a>> {
        let file = File::open(&self.path).cannot("open", &self.path)?;
        Ok(RangeReader { range: self, file, traffic })
    }

    fn blocks(&self, size: usize) -> u64 {
        self.len().div_ceil(size as u64)
    }
}

/// The open file of a [`FileRange`].
pub struct RangeReader<'a> {
    range: &'a FileRange,
    file: File,
    traffic: &'a Traffic,
}

impl RangeReader<'_> {
    /// Fills `bytes` from `offset`, which counts from the start of the text.
    pub fn read(&self, offset: u64, bytes: &mut [u8]) -> Result<()> {
        self.traffic.add_read(bytes.len());
        read_at(&self.file, &self.range.path, offset - self.range.origin, bytes)
    }
}

/// Fills `bytes` from `offset` of `file`. The file is known to have had these bytes, so an early
/// end means that it shrank.
pub fn read_at(file: &File, path: &Path, offset: u64, bytes: &mut [u8]) -> Result<()> {
    match file.read_exact_at(bytes, offset) {
        Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => {
            Err(shrank(path).caused_by(cause))
        }
        other => other.cannot("read", path),
    }
}

pub fn shrank(path: &Path) -> Error {
    Error::new(ErrorKind::Input, format!("{} shrank while it was being read", path.display()))
}

/// The words in a block of input, for a worker whose `share` of the memory is given in words.
pub fn block_words(share: usize) -> usize {
    (share / BLOCK_DIVISOR).min(LARGEST_BLOCK)
}

pub fn block_buffer(worker: &Worker) -> Result<Buffer> {
    worker.budget.reserve("input", block_words(worker.budget.total()))
}

/// Claims blocks of `ranges` for `worker`, and calls `visit` with each block's offset in the text
/// and its bytes. All workers of a step call this. A block is as large as `buffer`.
pub fn each_block(
    worker: &Worker,
    ranges: &[FileRange],
    buffer: &mut Buffer,
    mut visit: impl FnMut(u64, &[u8]) -> Result<()>,
) -> Result<()> {
    let buffer = buffer.cast_mut::<u8>();
    let size = buffer.len();
    let total = ranges.iter().map(|range| range.blocks(size)).sum();
    let mut claimed = worker.claim(total)?;
    let mut first = 0;
    for range in ranges {
        let end = first + range.blocks(size);
        let mut reader = None;
        while let Some(block) = claimed.filter(|&block| block < end) {
            let reader = match &reader {
                Some(reader) => reader,
                None => reader.insert(range.open(worker.scratch.traffic())?),
            };
            let start = range.span.start + (block - first) * size as u64;
            let bytes = &mut buffer[..size.min((range.span.end - start) as usize)];
            reader.read(start, bytes)?;
            visit(start, bytes)?;
            worker.watch.advance(bytes.len() as u64);
            claimed = worker.claim(total)?;
        }
        first = end;
    }
    Ok(())
}

/// The checksum of this rank's ranges.
fn own_checksum(ctx: &RankContext, ranges: &[FileRange]) -> Result<Checksum> {
    let sums = ctx.run(|worker| {
        let mut sum = Checksum::default();
        each_block(worker, ranges, &mut block_buffer(worker)?, |start, bytes| {
            sum += Checksum::of(start, bytes);
            Ok(())
        })?;
        Ok(sum)
    })?;
    Ok(sums.into_iter().sum())
}

/// The checksum of all ranks' ranges. Collective.
pub fn total_checksum(ctx: &RankContext, ranges: &[FileRange]) -> Result<Checksum> {
    ctx.comm.sum_values(&own_checksum(ctx, ranges)?)
}

/// The checksum of this rank's ranges, or `None` if they cannot be read. It is meant for files that
/// the job can write again.
pub fn checksum_if_readable(ctx: &RankContext, ranges: &[FileRange]) -> Result<Option<Checksum>> {
    match own_checksum(ctx, ranges) {
        Err(error) if matches!(error.kind(), ErrorKind::Io | ErrorKind::Input) => Ok(None),
        other => other.map(Some),
    }
}

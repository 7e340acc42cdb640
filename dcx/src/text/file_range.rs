//! Reading the parts of files that a text lies in.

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

/// A block of input takes one part in so many of a worker's share, which leaves room for its packed
/// copy and for buckets.
const BLOCK_DIVISOR: usize = 8;
/// In words. Larger reads are no faster, and leave the processor's cache.
const LARGEST_BLOCK: usize = 1 << 15;

/// Bytes of the text that this rank reads, and where.
#[derive(Clone, Debug)]
pub struct FileRange {
    pub path: PathBuf,
    /// The offset in the text of the file's first byte.
    pub origin: u64,
    /// Offsets in the text.
    pub span: Range<u64>,
}

/// One of so many even parts of some bytes. Parts begin on whole words, so no token is cut.
pub fn even_part(whole: &Range<u64>, index: usize, count: usize) -> Range<u64> {
    let each = (whole.end - whole.start).div_ceil(count as u64).next_multiple_of(8);
    let edge = |index: usize| whole.end.min(whole.start + each * index as u64);
    edge(index)..edge(index + 1)
}

/// Some of the bytes of ranges that are laid end to end.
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

    /// This rank's even part of such a file, which all ranks see.
    pub fn own_part(comm: &Comm, path: &Path, len: u64) -> Self {
        Self {
            span: even_part(&(0..len), comm.rank().index(), comm.size()),
            ..Self::whole(path, len)
        }
    }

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

pub struct RangeReader<'a> {
    range: &'a FileRange,
    file: File,
    traffic: &'a Traffic,
}

impl RangeReader<'_> {
    /// Reads the bytes at an offset of the text.
    pub fn read(&self, offset: u64, bytes: &mut [u8]) -> Result<()> {
        self.traffic.add_read(bytes.len());
        read_at(&self.file, &self.range.path, offset - self.range.origin, bytes)
    }
}

/// Reads bytes that the file at `path` is known to have had.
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

/// The words for a block of input, out of a worker's share.
pub fn block_words(share: usize) -> usize {
    (share / BLOCK_DIVISOR).min(LARGEST_BLOCK)
}

pub fn block_buffer(worker: &Worker) -> Result<Buffer> {
    worker.budget.reserve("input", block_words(worker.budget.total()))
}

/// For each worker of a step: shows it the blocks of the ranges that it claims, each with its
/// offset in the text. `buffer` sets their size.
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

/// That of this rank's, for files of our own, which can be made again if they cannot be read.
pub fn checksum_if_readable(ctx: &RankContext, ranges: &[FileRange]) -> Result<Option<Checksum>> {
    match own_checksum(ctx, ranges) {
        Err(error) if matches!(error.kind(), ErrorKind::Io | ErrorKind::Input) => Ok(None),
        other => other.map(Some),
    }
}

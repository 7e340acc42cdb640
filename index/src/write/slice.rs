//! One rank's part of an output: writing it, and finding out later whether it is still there.

use std::{fs::File, io, ops::Range, os::unix::fs::FileExt, path::PathBuf, sync::Mutex};

use serde::{Deserialize, Serialize};
use sufflux_dcx::text::{Checksum, file_range};
use sufflux_em::{
    IoContext, RankContext, Result,
    comm::Comm,
    lock,
    scratch::{
        Scratch,
        cache::{self, Throttle},
        close, private_file,
    },
    sizes::{KIB, MIB},
};

use super::staged::StagedFile;

/// On NFS, two clients that write to one page can lose each other's bytes. So the ranks' writes
/// meet only at multiples of this, the largest page in use.
const PAGE: u64 = 64 * KIB;

/// Written bytes are handed to the disk in steps of this size, so that a sync is short.
const WRITEBACK: u64 = 4 * MIB;
/// With less page cache than this, a writer waits for the disk.
const AMPLE_CACHE: u64 = 64 * WRITEBACK;
/// Pages that are this many steps behind have reached the disk, and can leave the cache.
const RELEASE_LAG: u64 = 8;

impl StagedFile {
    /// Has rank 0 write the first bytes. Collective.
    pub fn write_header(&self, ctx: &RankContext, header: &[u8]) -> Result<Written> {
        let mine = if ctx.comm.is_root() { header } else { &[] };
        let slice = self.slice(&ctx.scratch, 0..mine.len() as u64)?;
        slice.write(0, mine)?;
        slice.finish(ctx.comm)
    }

    /// Opens this rank's slice, `bytes`, of a round in which the ranks' slices follow each other.
    pub fn slice(&self, scratch: &Scratch, bytes: Range<u64>) -> Result<SliceWriter> {
        let range = self.range(bytes.clone());
        let open = || private_file().write(true).truncate(self.parts).open(&range.path);
        let file = (!bytes.is_empty()).then(open).transpose().cannot("write", &self.path)?;
        let head_end = if self.parts {
            bytes.start
        } else {
            bytes.start.next_multiple_of(PAGE).min(bytes.end)
        };
        Ok(SliceWriter {
            path: self.path.clone(),
            scratch: scratch.clone(),
            file,
            origin: range.origin,
            head: Mutex::new(vec![0; (head_end - bytes.start) as usize]),
            head_end,
            bytes,
            throttle: Throttle::default(),
            checksum: Mutex::default(),
        })
    }
}

/// A slice of an output, which one rank's workers write in any order.
pub struct SliceWriter {
    /// The final name, for messages.
    path: PathBuf,
    scratch: Scratch,
    file: Option<File>,
    /// The offset of the file's first byte.
    origin: u64,
    bytes: Range<u64>,
    /// The bytes before the first page boundary. They are sent to the rank that writes the start of
    /// that page.
    head: Mutex<Vec<u8>>,
    head_end: u64,
    throttle: Throttle,
    checksum: Mutex<Checksum>,
}

impl SliceWriter {
    pub fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let sum = Checksum::of(offset, bytes);
        *lock(&self.checksum) += sum;
        let (head, rest) =
            bytes.split_at(bytes.len().min(self.head_end.saturating_sub(offset) as usize));
        if !head.is_empty() {
            lock(&self.head)[(offset - self.bytes.start) as usize..][..head.len()]
                .copy_from_slice(head);
        }
        self.write_through(offset + head.len() as u64, rest).cannot("write", &self.path)
    }

    fn write_through(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let Some(file) = self.file.as_ref().filter(|_| !bytes.is_empty()) else { return Ok(()) };
        let offset = offset - self.origin;
        file.write_all_at(bytes, offset)?;
        self.scratch.traffic().add_written(bytes.len());
        if self.scratch.cache() < AMPLE_CACHE {
            return self.throttle.wrote(file, bytes.len(), self.scratch.cache());
        }
        let step = offset / WRITEBACK;
        if step > 0 && step < (offset + bytes.len() as u64) / WRITEBACK {
            // One step behind, where other threads have finished writing.
            cache::write_back(file, (step - 1) * WRITEBACK, WRITEBACK, false)?;
            if let Some(old) = step.checked_sub(RELEASE_LAG) {
                cache::release(file, old * WRITEBACK, WRITEBACK);
            }
        }
        Ok(())
    }

    /// Completes all ranks' slices. Collective.
    pub fn finish(self, comm: &Comm) -> Result<Written> {
        let slices = comm.all_gather(&[self.bytes.start, self.bytes.end])?;
        let page = self.bytes.start / PAGE * PAGE;
        let page_writer = slices.iter().position(|edges| edges[0] < edges[1] && edges[1] > page);
        let mut head = lock(&self.head).clone();
        let mut messages = vec![Vec::new(); comm.size()];
        if let Some(writer) = page_writer.filter(|_| !head.is_empty()) {
            messages[writer].extend([self.bytes.start, head.len() as u64]);
            head.resize(head.len().next_multiple_of(8), 0);
            messages[writer].extend(head.as_chunks().0.iter().copied().map(u64::from_le_bytes));
        }
        for message in comm.all_to_all(&messages)? {
            if let [offset, len, words @ ..] = &message[..] {
                let head = &bytemuck::cast_slice(words)[..*len as usize];
                self.write_through(*offset, head).cannot("write", &self.path)?;
            }
        }
        self.file.map_or(Ok(()), close).cannot("write", &self.path)?;
        let spans = if self.bytes.is_empty() { Vec::new() } else { vec![self.bytes] };
        Ok(Written { spans, checksum: *lock(&self.checksum) })
    }
}

/// The slices that a rank has written to one output. None is empty.
#[derive(Default, Serialize, Deserialize)]
pub struct Written {
    pub spans: Vec<Range<u64>>,
    pub checksum: Checksum,
}

impl Written {
    pub fn add(&mut self, more: Self) {
        self.spans.extend(more.spans);
        self.spans.sort_by_key(|span| span.start);
        self.checksum += more.checksum;
    }

    pub fn and(mut self, more: Self) -> Self {
        self.add(more);
        self
    }

    /// Reads the slices back, and compares them with the checksum.
    pub fn is_intact(&self, ctx: &RankContext, staged: &StagedFile) -> Result<bool> {
        let ranges = staged.ranges(&self.spans);
        Ok(file_range::checksum_if_readable(ctx, &ranges)? == Some(self.checksum))
    }

    /// A quick test that reads nothing: a file that was cut or removed in mid-run is short, or has
    /// a hole.
    pub fn looks_whole(&self, staged: &StagedFile) -> bool {
        let first_hole = |file: File| rustix::fs::seek(file, rustix::fs::SeekFrom::Hole(0)).ok();
        staged.ranges(&self.spans).iter().all(|range| {
            File::open(&range.path).ok().and_then(first_hole) >= Some(range.span.end - range.origin)
        })
    }
}

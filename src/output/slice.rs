//! One rank's part of an output: writing it, and finding out later whether it is still there.

use std::{fs::File, ops::Range, os::unix::fs::FileExt, sync::Mutex};

use serde::{Deserialize, Serialize};
use sufflux_em::{
    IoContext, RankContext, Result,
    comm::Comm,
    lock,
    scratch::{Scratch, cache, cache::Throttle, close},
};

use super::staged::StagedFile;
use crate::text::{Checksum, file_range};

/// On NFS, two clients that write to one page can lose each other's bytes. So the ranks' writes
/// meet only at multiples of this, the largest page in use.
const PAGE: u64 = 64 << 10;
/// Written bytes are sent on to the disk in steps of this size, so that a sync is short.
const WRITEBACK: u64 = 4 << 20;

impl StagedFile {
    /// Opens this rank's slice of a round in which the ranks' slices follow each other.
    pub fn slice(&self, scratch: &Scratch, bytes: Range<u64>) -> Result<SliceWriter> {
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
        Ok(SliceWriter {
            staged: self.clone(),
            scratch: scratch.clone(),
            file,
            origin,
            head_end: bytes.start + held,
            bytes,
            head,
            throttle: Throttle::default(),
            checksum: Mutex::default(),
        })
    }
}

/// Bytes that one rank's workers write, in any order.
pub struct SliceWriter {
    staged: StagedFile,
    scratch: Scratch,
    file: Option<File>,
    /// The offset of the file's first byte.
    origin: u64,
    bytes: Range<u64>,
    /// The bytes before the first page boundary, for the rank that writes the rest of that page.
    head: Mutex<Vec<u8>>,
    head_end: u64,
    throttle: Throttle,
    checksum: Mutex<Checksum>,
}

impl SliceWriter {
    pub fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let sum = Checksum::of(offset, bytes);
        let mut total = lock(&self.checksum);
        *total += sum;
        drop(total);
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

    /// Completes all ranks' slices, and returns this one's offsets and checksum. Collective.
    pub fn finish(self, comm: &Comm) -> Result<(Range<u64>, Checksum)> {
        let slices = comm.all_gather(&[self.bytes.start, self.bytes.end])?;
        let page = self.bytes.start / PAGE * PAGE;
        let writer = slices.iter().position(|slice| slice[0] < slice[1] && slice[1] > page);
        let (mut head, mut parcels) = (lock(&self.head).clone(), vec![Vec::new(); comm.size()]);
        if let Some(writer) = writer.filter(|_| !head.is_empty()) {
            parcels[writer].extend([self.bytes.start, head.len() as u64]);
            head.resize(head.len().next_multiple_of(8), 0);
            parcels[writer].extend(head.as_chunks().0.iter().copied().map(u64::from_le_bytes));
        }
        for parcel in comm.all_to_all(&parcels)?.iter().filter(|parcel| !parcel.is_empty()) {
            self.write_through(
                parcel[0],
                &bytemuck::cast_slice(&parcel[2..])[..parcel[1] as usize],
            )?;
        }
        self.file.map_or(Ok(()), close).cannot("write", &self.staged.path)?;
        Ok((self.bytes.clone(), *lock(&self.checksum)))
    }
}

/// The slices that a rank has written to one output.
#[derive(Default, Serialize, Deserialize)]
pub struct Written {
    pub spans: Vec<Range<u64>>,
    pub checksum: Checksum,
}

impl Written {
    pub fn add(&mut self, (span, checksum): (Range<u64>, Checksum)) {
        self.spans.extend((!span.is_empty()).then_some(span));
        self.checksum += checksum;
    }

    /// Reads them back.
    pub fn is_intact(&self, ctx: &RankContext, staged: &StagedFile) -> Result<bool> {
        let ranges: Vec<_> = self.spans.iter().map(|span| staged.range(span.clone())).collect();
        Ok(file_range::checksum_if_readable(ctx, &ranges)? == Some(self.checksum))
    }

    /// A quick test. A file that was cut or removed in mid-run is short, or has a hole.
    pub fn looks_whole(&self, staged: &StagedFile) -> bool {
        self.spans.iter().map(|span| staged.range(span.clone())).all(|range| {
            let first_hole =
                |file: File| rustix::fs::seek(file, rustix::fs::SeekFrom::Hole(0)).ok();
            File::open(&range.path).ok().and_then(first_hole) >= Some(range.span.end - range.origin)
        })
    }
}

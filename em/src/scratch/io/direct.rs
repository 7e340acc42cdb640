//! Direct I/O, which moves data between a buffer and the disk with no copy in the page cache.
//! Buffers, offsets and lengths must be aligned.

use std::{fs::File, io, ops::Range, os::unix::fs::FileExt, ptr};

use crate::{
    Budget, Buffer, Result,
    slot::{PAGE_BYTES, PAGE_WORDS},
};

/// Turns direct I/O on for a file, and returns the alignment in bytes that reads need. Returns
/// `None` if the file system refuses.
#[cfg(target_os = "linux")]
pub(crate) fn turn_on(file: &File) -> Option<usize> {
    use rustix::fs::{AtFlags, OFlags, StatxFlags, fcntl_getfl, fcntl_setfl, statx};

    let told = statx(file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN).ok();
    let told = told.filter(|told| told.stx_mask & StatxFlags::DIOALIGN.bits() != 0);
    let alignment = match told {
        Some(told) if told.stx_dio_offset_align == 0 => return None,
        Some(told) => told.stx_dio_offset_align.max(told.stx_dio_mem_align) as usize,
        None => PAGE_BYTES,
    };
    if !PAGE_BYTES.is_multiple_of(alignment) {
        return None;
    }
    fcntl_setfl(file, fcntl_getfl(file).ok()? | OFlags::DIRECT).ok().map(|()| alignment)
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn turn_on(_: &File) -> Option<usize> {
    None
}

/// Turns direct I/O off. A failure is ignored here, since the next unaligned transfer reports it.
pub(crate) fn turn_off(file: &File) {
    #[cfg(target_os = "linux")]
    if let Ok(flags) = rustix::fs::fcntl_getfl(file) {
        rustix::fs::fcntl_setfl(file, flags - rustix::fs::OFlags::DIRECT).ok();
    }
    #[cfg(not(target_os = "linux"))]
    let _ = file;
}

/// The smallest aligned range that covers `len` bytes at `offset`.
pub(crate) fn widen(offset: u64, len: usize, alignment: usize) -> Range<u64> {
    let alignment = alignment as u64;
    offset / alignment * alignment..(offset + len as u64).next_multiple_of(alignment)
}

/// Runs `body` on `len` page-aligned bytes of the heap. This serves the few small transfers whose
/// buffers are not aligned.
fn on_heap<T>(len: usize, body: impl FnOnce(&mut [u8]) -> T) -> T {
    let mut room = vec![0u8; len + PAGE_BYTES];
    let start = room.as_ptr().align_offset(PAGE_BYTES);
    body(&mut room[start..start + len])
}

/// Reads from a file in direct mode, with no demand on the alignment of `offset` or `bytes`.
pub(crate) fn read(file: &File, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
    let span = widen(offset, bytes.len(), PAGE_BYTES);
    let wanted = (offset - span.start) as usize..(offset - span.start) as usize + bytes.len();
    on_heap((span.end - span.start) as usize, |pages| {
        // The file may end before the last page does.
        let mut done = 0;
        while done < wanted.end {
            match file.read_at(&mut pages[done..], span.start + done as u64)? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                more => done += more,
            }
        }
        bytes.copy_from_slice(&pages[wanted]);
        Ok(())
    })
}

/// Writes whole pages to a file in direct mode. `bytes` need not be aligned in memory.
pub(crate) fn write(file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    if bytes.as_ptr().addr().is_multiple_of(PAGE_BYTES) {
        return file.write_all_at(bytes, offset);
    }
    on_heap(bytes.len(), |pages| {
        pages.copy_from_slice(bytes);
        file.write_all_at(pages, offset)
    })
}

/// A buffer that begins on a page boundary. The disk may be filling one part while a thread reads
/// another, so the buffer is never borrowed as a whole.
pub(crate) struct Pages {
    start: *mut u64,
    len: usize,
    _buffer: Buffer,
}

impl Pages {
    /// A buffer shorter than a page is not used for direct I/O, and so is not aligned.
    pub(crate) fn reserve(budget: &Budget, name: &'static str, len: usize) -> Result<Self> {
        let slack = if len < PAGE_WORDS { 0 } else { PAGE_WORDS };
        let mut buffer = budget.reserve(name, len + slack)?;
        let start = buffer.as_mut_ptr();
        let start = start.wrapping_add(start.align_offset(PAGE_BYTES).min(slack));
        Ok(Self { start, len, _buffer: buffer })
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn part(&self, words: Range<usize>) -> *mut [u64] {
        assert!(words.start <= words.end && words.end <= self.len);
        ptr::slice_from_raw_parts_mut(self.start.wrapping_add(words.start), words.len())
    }
}

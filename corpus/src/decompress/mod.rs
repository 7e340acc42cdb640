//! Decompression within a limit on memory.

mod access_point;
mod blocks;
mod bzip2;
mod frames;
mod gzip;
mod inflate;
mod member;
mod window;

use std::{
    cell::RefCell,
    io::{self, Read},
    path::Path,
};

use sufflux_em::{Error, Result, allocator};

pub use self::{
    access_point::AccessPoint,
    blocks::{Edge, FoundEdge, has_many_blocks, seek_block},
    gzip::check_bgzf_end,
    window::{UNLIMITED_MEMORY, Window},
};
use self::{
    frames::Frames,
    window::{is_out_of_memory, limited_xz},
};
use super::{codec::Codec, errors::read_error_at_start, lookahead::Lookahead, notes::Notes};

/// The places in a file that matter to a decompressor's caller.
#[derive(Clone, Copy, Default)]
pub struct Landmarks<'a> {
    /// That of a piece, which is noted when it is reached.
    pub edge: Option<&'a Edge>,
    /// For gzip and bzip2: where the source begins, if not with the file.
    pub from: Option<&'a AccessPoint>,
    /// Whenever this is empty, those two put the next access point there.
    pub next_point: Option<&'a RefCell<Option<AccessPoint>>>,
}

impl Landmarks<'_> {
    /// Asks for the access point just here, if the next one is wanted.
    fn offer(&self, point: impl FnOnce() -> Option<AccessPoint>) {
        if let Some(next) = self.next_point.filter(|next| next.borrow().is_none()) {
            next.replace(point());
        }
    }
}

/// What a decompressor has to know of its input and its job.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub path: &'a Path,
    /// For its window.
    pub memory: u64,
    pub notes: &'a RefCell<Notes>,
    /// Whether BGZF with no end block, or gzip with other data after it, gets a warning in place of an error.
    pub takes_bad_end: bool,
}

fn wrong_checksum() -> io::Error {
    io::Error::other("its checksum does not match")
}

/// The decompressed bytes of `source`, which begins with `window`. An error in reading them wraps an
/// `Error` if it needs no more words.
pub fn open<'a>(
    source: Lookahead<'a>,
    window: Window,
    context: Context<'a>,
    landmarks: Landmarks<'a>,
) -> Result<Lookahead<'a>> {
    let Context { path, memory, .. } = context;
    // Its library takes no limit.
    if window.codec == Codec::Bzip2 {
        window.check_fits(memory)?;
    }
    let reader = reader(window.codec, source, context, landmarks)
        .map_err(|cause| read_error_at_start(cause, path))?;
    let used = UsedWindow { bytes: 0, memory, codec: window.codec };
    let offset = landmarks.from.map_or(0, |point| point.offset);
    Ok(Lookahead::at(offset, Decoder { reader, window, memory, used }))
}

/// Up to `len` decompressed bytes from the head of a file, and none if it does not decompress.
pub fn preview(codec: Codec, head: &[u8], len: usize, memory: u64) -> Vec<u8> {
    let notes = &RefCell::default();
    let context = Context { path: Path::new(""), memory, notes, takes_bad_end: true };
    let mut bytes = Vec::new();
    if let Ok(reader) = reader(codec, Lookahead::new(head), context, Landmarks::default()) {
        // The head may end anywhere, and what came before the error is kept.
        reader.take(len as u64).read_to_end(&mut bytes).ok();
    }
    bytes
}

fn reader<'a>(
    codec: Codec,
    source: Lookahead<'a>,
    context: Context<'a>,
    landmarks: Landmarks<'a>,
) -> io::Result<Box<dyn Read + 'a>> {
    Ok(match codec {
        Codec::Gzip => Box::new(gzip::Members::new(source, context, landmarks)?),
        Codec::Bzip2 => Box::new(bzip2::Streams::new(source, landmarks)?),
        Codec::Xz => limited_xz(source, context.memory)?,
        Codec::Zstd => Box::new(Frames::new(source, context.memory, landmarks.edge)?),
    })
}

/// Puts a library's errors in our words.
struct Decoder<'a> {
    reader: Box<dyn Read + 'a>,
    window: Window,
    memory: u64,
    /// It is dropped after the reader.
    used: UsedWindow,
}

/// Has the heap give back a decompressor's window, if enough of that was used to matter.
struct UsedWindow {
    codec: Codec,
    /// Those that have passed through it.
    bytes: u64,
    memory: u64,
}

impl Drop for UsedWindow {
    fn drop(&mut self) {
        /// Trimming takes time. It is left out for less than so many bytes, or one part in so many
        /// of what the decompressor may take.
        const NEGLIGIBLE_BYTES: u64 = 256 << 10;
        const NEGLIGIBLE_DIVISOR: u64 = 64;
        let negligible = NEGLIGIBLE_BYTES.max(self.memory / NEGLIGIBLE_DIVISOR);
        if self.codec != Codec::Gzip && self.bytes > negligible {
            allocator::trim(self.memory as usize);
        }
    }
}

impl Decoder<'_> {
    fn reword(&self, cause: io::Error) -> io::Error {
        let codec = self.window.codec;
        let is_ours = cause.get_ref().is_some_and(|inner| inner.is::<Error>());
        if is_ours {
            cause
        } else if is_out_of_memory(&cause) {
            io::Error::other(self.window.too_large_for(self.memory))
        } else if cause.kind() == io::ErrorKind::UnexpectedEof {
            io::Error::other(format!("the {codec} archive is truncated"))
        } else {
            io::Error::other(format!("the {codec} archive is damaged ({cause})"))
        }
    }
}

impl Read for Decoder<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(bytes).map_err(|cause| self.reword(cause))?;
        self.used.bytes += count as u64;
        Ok(count)
    }
}

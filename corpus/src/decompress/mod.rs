//! Decompression within a limit on memory, by each codec's own crate.
//!
//! This module adds what those crates lack: the size of a file's [`window`], the [`blocks`] at
//! which a thread can begin in mid-file, and the rules for what may follow the last member of
//! [`gzip`].

mod blocks;
mod context;
mod frames;
mod gzip;
mod window;

use std::io::{self, Read};

use liblzma::stream::{CONCATENATED, Error as XzError, Stream};
use sufflux_em::{Error, Result, allocator};

pub use self::{
    blocks::{Edge, FoundEdge, has_many_blocks, seek_block},
    context::Context,
    gzip::check_bgzf_end,
    window::{too_large, window_bytes},
};
use self::{frames::Frames, gzip::Members};
use crate::{codec::Codec, errors::read_error_at_start, lookahead::Lookahead};

/// Enough memory for any window.
pub const UNLIMITED_MEMORY: u64 = 1 << 32;

/// A decompressor that has given fewer bytes than this leaves too little on the heap to be worth
/// trimming.
const NEGLIGIBLE_BYTES: u64 = 256 << 10;

/// Returns the decompressed bytes of `source`, and the memory that its first window takes. An error
/// in reading those bytes wraps an [`Error`] if its message is complete, and else the caller adds
/// the place.
pub fn open<'a>(
    codec: Codec,
    mut source: Lookahead<'a>,
    context: Context<'a>,
) -> Result<(Lookahead<'a>, u64)> {
    let Context { path, memory, .. } = context;
    let window = window_bytes(codec, source.head(window::HEAD_BYTES, path)?);
    if window > memory {
        return Err(too_large(path, codec, window, memory));
    }
    let reader =
        reader(codec, source, context).map_err(|cause| read_error_at_start(cause, path))?;
    let used = UsedWindow { window, bytes: 0 };
    Ok((Lookahead::new(Decoder { reader, codec, context, used }), window))
}

fn reader<'a>(
    codec: Codec,
    source: Lookahead<'a>,
    context: Context<'a>,
) -> io::Result<Box<dyn Read + 'a>> {
    Ok(match codec {
        Codec::Gzip => Box::new(Members::new(source, context)?),
        Codec::Zstd => Box::new(Frames::new(source, context)?),
        Codec::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(source)),
        Codec::Xz => {
            let stream = Stream::new_stream_decoder(context.memory, CONCATENATED)?;
            Box::new(liblzma::bufread::XzDecoder::new_stream(source, stream))
        }
    })
}

/// A library's decompressor, with its errors reworded for the user.
struct Decoder<'a> {
    reader: Box<dyn Read + 'a>,
    codec: Codec,
    context: Context<'a>,
    /// As the last field, it is dropped after the reader has freed its window.
    used: UsedWindow,
}

/// When dropped, it makes the heap give the decompressor's window back to the system.
struct UsedWindow {
    window: u64,
    /// The bytes that have passed through the window.
    bytes: u64,
}

impl Drop for UsedWindow {
    fn drop(&mut self) {
        if self.window.min(self.bytes) > NEGLIGIBLE_BYTES {
            allocator::trim(self.window as usize);
        }
    }
}

impl Decoder<'_> {
    fn reword(&self, cause: io::Error) -> io::Error {
        let Self { codec, context: Context { path, memory, .. }, .. } = *self;
        let inner = cause.get_ref();
        if inner.is_some_and(|inner| inner.is::<Error>()) {
            cause
        } else if inner.and_then(|inner| inner.downcast_ref()) == Some(&XzError::MemLimit) {
            // The library does not tell how large the window of a later block is.
            io::Error::other(too_large(path, codec, 2 * memory, memory))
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

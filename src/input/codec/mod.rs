//! Decompression within a limit on memory.

mod gzip;
mod window;

use std::{
    cell::RefCell,
    fmt,
    io::{self, BufRead, Read},
    path::Path,
};

use serde::{Deserialize, Serialize};
use sufflux_em::{Error, ErrorKind, Result};

pub use self::window::Window;
use super::{Notes, lookahead::Lookahead};

/// What zstd needs besides its window.
const ZSTD_STATE: u64 = 1 << 20;
/// What bzip2 needs for its largest blocks.
const BZIP2_STATE: u64 = 4 << 20;
/// Enough for any window.
pub const UNLIMITED: u64 = 1 << 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Codec {
    Gzip,
    Zstd,
    Xz,
    Bzip2,
}

impl Codec {
    /// By a file's first bytes.
    pub fn sniff(head: &[u8]) -> Option<Self> {
        match head {
            [0x1F, 0x8B, 8, ..] => Some(Self::Gzip),
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Some(Self::Zstd),
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            // A block follows, or the end of an empty stream.
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41, 0x59, ..]
            | [b'B', b'Z', b'h', b'1'..=b'9', 0x17, 0x72, 0x45, ..] => Some(Self::Bzip2),
            _ => None,
        }
    }

    /// Whether a file that is too short to sniff can be the start of one of these.
    pub(super) fn may_begin(self, head: &[u8]) -> bool {
        let magic: &[u8] = match self {
            Self::Gzip => b"\x1F\x8B",
            Self::Zstd => b"\x28\xB5\x2F",
            Self::Xz => b"\xFD7zXZ",
            Self::Bzip2 => b"BZh",
        };
        head.iter().zip(magic).all(|(byte, wanted)| byte == wanted)
    }

    /// Up to `len` of the bytes that the start of a file stands for, and none if it does not decode.
    pub(super) fn glimpse(self, head: &[u8], len: usize, memory: u64) -> Vec<u8> {
        let (notes, mut bytes) = (RefCell::default(), Vec::new());
        if let Ok(reader) = self.reader(Lookahead::new(head), Path::new(""), memory, &notes) {
            reader.take(len as u64).read_to_end(&mut bytes).ok();
        }
        bytes
    }

    /// The bytes that `source` stands for. Errors that it gives wrap an `Error` if they name their cause.
    pub(super) fn open<'a>(
        self,
        mut source: Lookahead<'a>,
        path: &'a Path,
        memory: u64,
        notes: &'a RefCell<Notes>,
    ) -> Result<(Lookahead<'a>, Window)> {
        let window = Window::of(self, path, &mut source)?;
        if self == Self::Bzip2 {
            window.fits(memory)?;
        }
        let reader = self.reader(source, path, memory, notes);
        let reader = reader.map_err(|cause| explain(cause, path, "the start"))?;
        Ok((Lookahead::new(Decoder { reader, window: window.clone(), memory }), window))
    }

    fn reader<'a>(
        self,
        source: Lookahead<'a>,
        path: &'a Path,
        memory: u64,
        notes: &'a RefCell<Notes>,
    ) -> io::Result<Box<dyn Read + 'a>> {
        Ok(match self {
            Self::Gzip => Box::new(gzip::Members::new(source, path, notes)?),
            Self::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(source)),
            Self::Xz => xz(source, memory)?,
            Self::Zstd => zstd(source, memory)?,
        })
    }
}

fn xz<'a>(source: impl BufRead + 'a, memory: u64) -> io::Result<Box<dyn Read + 'a>> {
    use liblzma::stream::{CONCATENATED, Stream};
    let stream = Stream::new_stream_decoder(memory.max(1), CONCATENATED)?;
    Ok(Box::new(liblzma::bufread::XzDecoder::new_stream(source, stream)))
}

fn zstd<'a>(source: impl BufRead + 'a, memory: u64) -> io::Result<Box<dyn Read + 'a>> {
    let mut decoder = zstd::Decoder::with_buffer(source)?;
    decoder.window_log_max(memory.saturating_sub(ZSTD_STATE).max(1).ilog2().clamp(10, 31))?;
    Ok(Box::new(decoder))
}

impl fmt::Display for Codec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(["gzip", "zstd", "xz", "bzip2"][*self as usize])
    }
}

/// The error for a failure to read an input at some place.
pub fn explain(cause: io::Error, path: &Path, place: &str) -> Error {
    cause.downcast().unwrap_or_else(|cause| {
        Error::new(ErrorKind::Input, format!("{}, {place}: {cause}", path.display()))
    })
}

/// Neither library has a typed error for this.
fn is_out_of_memory(cause: &io::Error) -> bool {
    let message = cause.to_string();
    message.contains("memory limit") || message.contains("too much memory")
}

/// Puts a library's errors in our words.
struct Decoder<'a> {
    reader: Box<dyn Read + 'a>,
    window: Window,
    memory: u64,
}

impl Read for Decoder<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.reader.read(bytes).map_err(|cause| {
            let codec = self.window.codec;
            match cause.kind() {
                _ if cause.get_ref().is_some_and(|inner| inner.is::<Error>()) => cause,
                _ if is_out_of_memory(&cause) => io::Error::other(self.window.lack(self.memory)),
                io::ErrorKind::UnexpectedEof => {
                    io::Error::other(format!("the {codec} archive is truncated"))
                }
                _ => io::Error::other(format!("the {codec} archive is damaged ({cause})")),
            }
        })
    }
}

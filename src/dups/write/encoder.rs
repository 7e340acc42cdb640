//! Compressing a file as its name says, in segments that are made side by side.
//!
//! A segment is a frame of zstd, a stream of xz or bzip2, or some blocks of BGZF. Those of gzip are
//! blocks of one member, since many programs read only a file's first.

use std::{
    io::{self, Write},
    path::Path,
};

use flate2::write::DeflateEncoder;
use serde::{Deserialize, Serialize};
use sufflux_corpus::{Codec, FileName, Input};
use sufflux_em::{Error, ErrorKind, Result, sizes::MIB};

/// The levels are chosen to keep what each library allocates within these bytes.
const GZIP_MEMORY: u64 = MIB;
const OTHER_MEMORY: u64 = 4 * MIB;
const GZIP_LEVEL: u32 = 4;
const ZSTD_LEVEL: i32 = 3;
const XZ_LEVEL: u32 = 0;
const BZIP2_LEVEL: u32 = 4;

/// Records are copied in many small pieces, which a compressor is slow to take one by one.
const BUFFER_BYTES: usize = 64 << 10;

/// Deflate, with no name, time or system.
const GZIP_HEADER: &[u8] = b"\x1F\x8B\x08\0\0\0\0\0\0\xFF";
/// An empty block of deflate that is marked as the last.
const LAST_BLOCK: &[u8] = b"\x03\0";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Coding {
    Plain,
    Gzip,
    Bgzf,
    Zstd,
    Xz,
    Bzip2,
    /// Nothing is written, and only counted.
    Count,
}

/// Of the bytes that go into some segments.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Content {
    pub len: u64,
    /// For gzip.
    crc: u32,
}

impl Content {
    pub fn followed_by(self, more: Self) -> Self {
        let hasher = |Self { len, crc }| crc32fast::Hasher::new_with_initial_len(crc, len);
        let mut both = hasher(self);
        both.combine(&hasher(more));
        Self { len: self.len + more.len, crc: both.finalize() }
    }
}

impl Coding {
    pub fn of(path: &Path) -> Self {
        let name = FileName::of(path);
        match name.compression.as_deref() {
            Some("bgz" | "bgzf") => Self::Bgzf,
            _ => Self::of_codec(name.codec),
        }
    }

    /// That which an input has.
    pub fn like(input: &Input) -> Result<Self> {
        Ok(if input.is_bgzf()? { Self::Bgzf } else { Self::of_codec(input.kind.codec) })
    }

    pub fn of_codec(codec: Option<Codec>) -> Self {
        match codec {
            None => Self::Plain,
            Some(Codec::Gzip) => Self::Gzip,
            Some(Codec::Zstd) => Self::Zstd,
            Some(Codec::Xz) => Self::Xz,
            Some(Codec::Bzip2) => Self::Bzip2,
        }
    }

    /// What its library allocates.
    pub fn memory(self) -> u64 {
        match self {
            Self::Plain | Self::Count => 0,
            Self::Gzip | Self::Bgzf => GZIP_MEMORY,
            Self::Zstd | Self::Xz | Self::Bzip2 => OTHER_MEMORY,
        }
    }

    /// The start of a file, up to and with a segment of its first bytes.
    pub fn head(self, bytes: &[u8]) -> Result<(Vec<u8>, Content)> {
        let mut encoder =
            Encoder::new(self, if self == Self::Gzip { GZIP_HEADER.into() } else { Vec::new() });
        encoder.put(bytes)?;
        encoder.finish()
    }

    /// What ends a file of that content.
    pub fn tail(self, Content { len, crc }: Content) -> Result<Vec<u8>> {
        let tail = match self {
            Self::Gzip => {
                Ok([LAST_BLOCK, &crc.to_le_bytes(), &(len as u32).to_le_bytes()].concat())
            }
            Self::Bgzf => noodles_bgzf::io::Writer::new(Vec::new()).finish(),
            // A file with no frame at all is none of its kind.
            Self::Zstd | Self::Xz | Self::Bzip2 if len == 0 => {
                Compressor::new(self, Vec::new()).and_then(Compressor::finish)
            }
            _ => Ok(Vec::new()),
        };
        tail.map_err(unwrapped)
    }
}

enum Compressor<W: Write> {
    Deflate(DeflateEncoder<W>),
    Bgzf(noodles_bgzf::io::Writer<W>),
    Zstd(zstd::Encoder<'static, W>),
    Xz(liblzma::write::XzEncoder<W>),
    Bzip2(bzip2::write::BzEncoder<W>),
}

impl<W: Write> Compressor<W> {
    fn new(coding: Coding, out: W) -> io::Result<Self> {
        Ok(match coding {
            Coding::Bgzf => Self::Bgzf(noodles_bgzf::io::Writer::new(out)),
            Coding::Zstd => {
                let mut encoder = zstd::Encoder::new(out, ZSTD_LEVEL)?;
                encoder.include_checksum(true)?;
                Self::Zstd(encoder)
            }
            Coding::Xz => Self::Xz(liblzma::write::XzEncoder::new(out, XZ_LEVEL)),
            Coding::Bzip2 => {
                Self::Bzip2(bzip2::write::BzEncoder::new(out, bzip2::Compression::new(BZIP2_LEVEL)))
            }
            _ => Self::Deflate(DeflateEncoder::new(out, flate2::Compression::new(GZIP_LEVEL))),
        })
    }

    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Deflate(encoder) => encoder.write_all(bytes),
            Self::Bgzf(encoder) => encoder.write_all(bytes),
            Self::Zstd(encoder) => encoder.write_all(bytes),
            Self::Xz(encoder) => encoder.write_all(bytes),
            Self::Bzip2(encoder) => encoder.write_all(bytes),
        }
    }

    /// Ends the segment so that another can follow.
    fn finish(self) -> io::Result<W> {
        match self {
            Self::Deflate(encoder) => encoder.flush_finish(),
            Self::Bgzf(mut encoder) => encoder.flush().map(|()| encoder.into_inner()),
            Self::Zstd(encoder) => encoder.finish(),
            Self::Xz(encoder) => encoder.finish(),
            Self::Bzip2(encoder) => encoder.finish(),
        }
    }
}

/// A writer's errors come back through the compressor, which has next to none of its own.
pub fn unwrapped(cause: io::Error) -> Error {
    let of_its_own = |cause| Error::new(ErrorKind::Internal, format!("cannot compress: {cause}"));
    cause.downcast().unwrap_or_else(of_its_own)
}

/// Makes one segment. One of no bytes is left empty.
pub struct Encoder<W: Write> {
    coding: Coding,
    /// One of the two is there: the second once there is something to compress.
    out: Option<W>,
    compressor: Option<Compressor<W>>,
    buffer: Vec<u8>,
    len: u64,
    crc: crc32fast::Hasher,
    /// The last byte so far.
    pub last: Option<u8>,
}

impl<W: Write> Encoder<W> {
    pub fn new(coding: Coding, out: W) -> Self {
        let crc = crc32fast::Hasher::new();
        Self {
            coding,
            out: Some(out),
            compressor: None,
            buffer: Vec::new(),
            len: 0,
            crc,
            last: None,
        }
    }

    #[inline]
    pub fn put(&mut self, bytes: &[u8]) -> Result<()> {
        self.last = bytes.last().copied().or(self.last);
        self.len += bytes.len() as u64;
        match (self.coding, &mut self.out) {
            (Coding::Count, _) => return Ok(()),
            (Coding::Plain, Some(out)) => return out.write_all(bytes).map_err(unwrapped),
            _ => {}
        }
        if self.buffer.len() + bytes.len() > BUFFER_BYTES {
            self.compress().map_err(unwrapped)?;
        }
        self.buffer.extend_from_slice(bytes);
        Ok(())
    }

    fn compress(&mut self) -> io::Result<()> {
        if let Some(out) = self.out.take_if(|_| !self.buffer.is_empty()) {
            self.compressor = Some(Compressor::new(self.coding, out)?);
        }
        if self.coding == Coding::Gzip {
            self.crc.update(&self.buffer);
        }
        self.compressor.as_mut().map_or(Ok(()), |compressor| compressor.write_all(&self.buffer))?;
        self.buffer.clear();
        Ok(())
    }

    pub fn finish(mut self) -> Result<(W, Content)> {
        self.compress().map_err(unwrapped)?;
        let out = self.compressor.map(Compressor::finish).transpose().map_err(unwrapped)?;
        let out = out.or(self.out);
        Ok((out.expect("it is in one place"), Content { len: self.len, crc: self.crc.finalize() }))
    }
}

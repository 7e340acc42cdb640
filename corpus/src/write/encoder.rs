//! Compressing a whole file, or one part of a file.

use std::io::{self, BufWriter, Read, Write};

use flate2::write::{DeflateEncoder, GzEncoder};
use liblzma::stream::{Action, Check, MtStreamBuilder, Status, Stream};
use sufflux_em::{Error, ErrorKind, Result};

use super::{
    Put,
    coding::{Coding, Content},
    warc_members::WarcMembers,
};

// The levels that the codecs' own commands use by default. `Coding` has the levels of xz and bzip2.
const GZIP_LEVEL: flate2::Compression = flate2::Compression::new(6);
const ZSTD_LEVEL: i32 = 3;

const INTERIM_ZSTD_LEVEL: i32 = 1;

/// Records come in many small slices, which a compressor is slow to take one by one.
const BUFFER_BYTES: usize = 64 << 10;

/// How long xz may wait for its threads before the output is called again.
const XZ_WAIT_MS: u32 = 100;

/// The header of a gzip member with no name, time or operating system.
const GZIP_HEADER: &[u8] = b"\x1F\x8B\x08\0\0\0\0\0\0\xFF";
/// An empty deflate block that is marked as the last.
const LAST_BLOCK: &[u8] = b"\x03\0";

/// Compresses the bytes that it is given, and passes the result on.
pub struct Encoder<'a> {
    buffer: BufWriter<Compressing<'a>>,
    is_whole_file: bool,
    last_byte: Option<u8>,
}

impl<'a> Encoder<'a> {
    /// Begins a whole file.
    pub fn for_file(coding: Coding, out: Put<'a>) -> Result<Self> {
        Self::with_threads(coding, 1, out)
    }

    /// Begins a whole file that `threads` threads compress, as [`Coding::threads`] has counted them. While xz
    /// waits for its threads, `out` is called with no bytes, so that it can stop the work.
    pub fn with_threads(coding: Coding, threads: u32, out: Put<'a>) -> Result<Self> {
        out(&file_start(coding, &[])?.0)?;
        Self::new(coding, threads, out, true)
    }

    /// Begins a part of a file that is to have `coding`.
    pub fn for_part(coding: Coding, out: Put<'a>) -> Result<Self> {
        Self::new(coding.of_parts(), 1, out, false)
    }

    fn new(coding: Coding, threads: u32, out: Put<'a>, is_whole_file: bool) -> Result<Self> {
        let compressor = Compressor::new(coding, threads, Out(out)).map_err(unwrapped)?;
        let compressing = Compressing { coding, compressor, len: 0, crc: crc32fast::Hasher::new() };
        let buffer = BufWriter::with_capacity(BUFFER_BYTES, compressing);
        Ok(Self { buffer, is_whole_file, last_byte: None })
    }

    #[inline]
    pub fn put(&mut self, bytes: &[u8]) -> Result<()> {
        self.last_byte = bytes.last().copied().or(self.last_byte);
        self.buffer.write_all(bytes).map_err(unwrapped)
    }

    /// The last byte that `put` was given.
    pub fn last_byte(&self) -> Option<u8> {
        self.last_byte
    }

    pub fn finish(self) -> Result<Content> {
        let Compressing { coding, compressor, len, crc } =
            self.buffer.into_inner().map_err(|error| unwrapped(error.into_error()))?;
        let Out(out) = compressor.finish().map_err(unwrapped)?;
        let content = Content { len, crc: crc.finalize() };
        if self.is_whole_file {
            out(&file_end(coding, content)?)?;
        }
        Ok(content)
    }
}

/// What comes before the parts in a file that is joined by copying. Its content is `header`.
pub fn file_start(coding: Coding, header: &[u8]) -> Result<(Vec<u8>, Content)> {
    let mut bytes = if coding == Coding::Gzip { GZIP_HEADER.into() } else { Vec::new() };
    let mut content = Content::default();
    if !header.is_empty() {
        let put = &mut |more: &[u8]| bytes.write_all(more).map_err(unwrapped);
        let mut encoder = Encoder::for_part(coding, put)?;
        encoder.put(header)?;
        content = encoder.finish()?;
    }
    Ok((bytes, content))
}

/// What comes after the parts in a file that is joined by copying. `content` is that of the whole file.
pub fn file_end(coding: Coding, Content { len, crc }: Content) -> Result<Vec<u8>> {
    let end = match coding {
        Coding::Gzip => Ok([LAST_BLOCK, &crc.to_le_bytes(), &(len as u32).to_le_bytes()].concat()),
        Coding::Bgzf => noodles_bgzf::io::Writer::new(Vec::new()).finish(),
        // A file with no member is not gzip.
        Coding::GzipRecords if len == 0 => GzEncoder::new(Vec::new(), GZIP_LEVEL).finish(),
        _ => Ok(Vec::new()),
    };
    end.map_err(unwrapped)
}

/// Gives `out` the content of a `part` that waits as [`Coding::Interim`]. An error of `out` is wrapped.
pub fn unpack_part(part: impl Read, out: Put) -> io::Result<()> {
    zstd::stream::copy_decode(part, Out(out))
}

/// Recovers an error of the output, which has come back through a compressor.
fn unwrapped(cause: io::Error) -> Error {
    let of_compressor =
        |cause| Error::new(ErrorKind::Internal, format!("cannot compress: {cause}"));
    cause.downcast().unwrap_or_else(of_compressor)
}

struct Out<'a>(Put<'a>);

impl Write for Out<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        (self.0)(bytes).map(|()| bytes.len()).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Counts the bytes on their way to a compressor.
struct Compressing<'a> {
    coding: Coding,
    compressor: Compressor<Out<'a>>,
    len: u64,
    crc: crc32fast::Hasher,
}

impl Write for Compressing<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.compressor.writer().write_all(bytes)?;
        self.len += bytes.len() as u64;
        if self.coding == Coding::Gzip {
            self.crc.update(bytes);
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

enum Compressor<W: Write> {
    None(W),
    Deflate(DeflateEncoder<W>),
    Warc(WarcMembers<W>),
    Bgzf(noodles_bgzf::io::Writer<W>),
    Zstd(zstd::Encoder<'static, W>),
    Xz(XzEncoder<W>),
    Bzip2(bzip2::write::BzEncoder<W>),
}

impl<W: Write> Compressor<W> {
    fn new(coding: Coding, threads: u32, out: W) -> io::Result<Self> {
        let zstd = |out, level| {
            let mut encoder = zstd::Encoder::new(out, level)?;
            // With 0 workers, the calling thread compresses.
            encoder.multithread(if threads > 1 { threads } else { 0 })?;
            encoder.include_checksum(true).map(|()| Self::Zstd(encoder))
        };
        Ok(match coding {
            Coding::Plain => Self::None(out),
            Coding::Gzip => Self::Deflate(DeflateEncoder::new(out, GZIP_LEVEL)),
            Coding::GzipRecords => Self::Warc(WarcMembers::new(out, GZIP_LEVEL)),
            Coding::Bgzf => Self::Bgzf(noodles_bgzf::io::Writer::new(out)),
            Coding::Zstd | Coding::ZstdFrames => zstd(out, ZSTD_LEVEL)?,
            Coding::Interim => zstd(out, INTERIM_ZSTD_LEVEL)?,
            Coding::Xz { level } => Self::Xz(XzEncoder::new(out, level, threads)?),
            Coding::Bzip2 { level } => {
                Self::Bzip2(bzip2::write::BzEncoder::new(out, bzip2::Compression::new(level)))
            }
        })
    }

    fn writer(&mut self) -> &mut dyn Write {
        match self {
            Self::None(out) => out,
            Self::Deflate(encoder) => encoder,
            Self::Warc(encoder) => encoder,
            Self::Bgzf(encoder) => encoder,
            Self::Zstd(encoder) => encoder,
            Self::Xz(encoder) => encoder,
            Self::Bzip2(encoder) => encoder,
        }
    }

    /// Deflate and BGZF end so that another part can follow. [`file_end`] has their last bytes.
    fn finish(self) -> io::Result<W> {
        match self {
            Self::None(out) => Ok(out),
            Self::Deflate(encoder) => encoder.flush_finish(),
            Self::Warc(encoder) => encoder.finish(),
            Self::Bgzf(mut encoder) => encoder.flush().map(|()| encoder.into_inner()),
            Self::Zstd(encoder) => encoder.finish(),
            Self::Xz(encoder) => encoder.finish(),
            Self::Bzip2(encoder) => encoder.finish(),
        }
    }
}

/// liblzma's own writer does not return while the threads compress a block, which takes many seconds, and it
/// finishes the stream when it is dropped. A job could not stop promptly with that writer.
struct XzEncoder<W> {
    stream: Stream,
    compressed: Vec<u8>,
    out: W,
}

impl<W: Write> XzEncoder<W> {
    fn new(out: W, level: u32, threads: u32) -> io::Result<Self> {
        let stream = if threads > 1 {
            let mut builder = MtStreamBuilder::new();
            builder.preset(level).check(Check::Crc64).threads(threads).timeout_ms(XZ_WAIT_MS);
            builder.encoder()?
        } else {
            Stream::new_easy_encoder(level, Check::Crc64)?
        };
        Ok(Self { stream, compressed: Vec::with_capacity(BUFFER_BYTES), out })
    }

    fn process(&mut self, bytes: &[u8], action: Action) -> io::Result<Status> {
        self.compressed.clear();
        let status = self.stream.process_vec(bytes, &mut self.compressed, action)?;
        // `write_all` would not call the output for no bytes.
        let written = self.out.write(&self.compressed)?;
        self.out.write_all(&self.compressed[written..]).map(|()| status)
    }

    fn finish(mut self) -> io::Result<W> {
        while self.process(&[], Action::Finish)? != Status::StreamEnd {}
        Ok(self.out)
    }
}

impl<W: Write> Write for XzEncoder<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let before = self.stream.total_in();
        while self.stream.total_in() == before && !bytes.is_empty() {
            self.process(bytes, Action::Run)?;
        }
        Ok((self.stream.total_in() - before) as usize)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

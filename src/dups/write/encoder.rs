//! A file that is compressed as its name says.

use std::{
    fs::File,
    io::{self, BufWriter, Write},
    path::Path,
};

use sufflux_em::{IoContext, Result};

use crate::{
    input::{Codec, FileName, Rules},
    sys::sizes::MIB,
};

/// The levels are chosen to keep what each library allocates within these bytes.
const GZIP_MEMORY: u64 = MIB;
const OTHER_MEMORY: u64 = 4 * MIB;
const GZIP_LEVEL: u32 = 4;
const ZSTD_LEVEL: i32 = 3;
const XZ_LEVEL: u32 = 0;
const BZIP2_LEVEL: u32 = 4;

/// Records are copied in many small pieces, which a compressor is slow to take one by one.
const BUFFER_BYTES: usize = 128 << 10;

/// A writer whose format has an end.
trait Ending: Write {
    fn end(self: Box<Self>) -> io::Result<()>;
}

macro_rules! endings {
    ($($writer:ty),*) => {$(
        impl Ending for $writer {
            fn end(self: Box<Self>) -> io::Result<()> {
                self.finish().map(drop)
            }
        }
    )*};
}

endings! {
    flate2::write::GzEncoder<&File>,
    noodles_bgzf::io::Writer<&File>,
    zstd::Encoder<'_, &File>,
    liblzma::write::XzEncoder<&File>,
    bzip2::write::BzEncoder<&File>
}

impl Ending for &File {
    fn end(self: Box<Self>) -> io::Result<()> {
        Ok(())
    }
}

pub struct Encoder<'a> {
    writer: BufWriter<Box<dyn Ending + 'a>>,
    path: &'a Path,
    /// The last byte so far.
    pub last: Option<u8>,
}

fn codec(path: &Path) -> Option<Codec> {
    FileName::of(path, Rules::V2).codec
}

fn is_bgzf(path: &Path) -> bool {
    matches!(FileName::of(path, Rules::V2).compression.as_deref(), Some("bgz" | "bgzf"))
}

impl<'a> Encoder<'a> {
    /// What the library allocates.
    pub fn memory(path: &Path) -> u64 {
        codec(path).map_or(0, |codec| if codec == Codec::Gzip { GZIP_MEMORY } else { OTHER_MEMORY })
    }

    /// Writes to `file`, which will be called `path`.
    pub fn new(file: &'a File, path: &'a Path) -> Result<Self> {
        let writer: Box<dyn Ending> = match codec(path) {
            None => Box::new(file),
            Some(Codec::Gzip) if is_bgzf(path) => Box::new(noodles_bgzf::io::Writer::new(file)),
            Some(Codec::Gzip) => {
                Box::new(flate2::write::GzEncoder::new(file, flate2::Compression::new(GZIP_LEVEL)))
            }
            Some(Codec::Zstd) => {
                let mut encoder = zstd::Encoder::new(file, ZSTD_LEVEL).cannot("write", path)?;
                encoder.include_checksum(true).cannot("write", path)?;
                Box::new(encoder)
            }
            Some(Codec::Xz) => Box::new(liblzma::write::XzEncoder::new(file, XZ_LEVEL)),
            Some(Codec::Bzip2) => {
                Box::new(bzip2::write::BzEncoder::new(file, bzip2::Compression::new(BZIP2_LEVEL)))
            }
        };
        Ok(Self { writer: BufWriter::with_capacity(BUFFER_BYTES, writer), path, last: None })
    }

    #[inline]
    pub fn put(&mut self, bytes: &[u8]) -> Result<()> {
        self.last = bytes.last().copied().or(self.last);
        self.writer.write_all(bytes).cannot("write", self.path)
    }

    pub fn finish(self) -> Result<()> {
        let writer = self.writer.into_inner().map_err(io::IntoInnerError::into_error);
        writer.and_then(Ending::end).cannot("write", self.path)
    }
}

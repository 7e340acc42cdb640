//! A file that is compressed as its name says.

use std::{
    fs::File,
    io::{self, BufWriter, Write},
    path::Path,
};

use sufflux_em::{IoContext, Result};

use crate::input::{Codec, Name, Rules};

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
    Name::of(path, Rules::V2).codec
}

fn is_bgzf(path: &Path) -> bool {
    matches!(Name::of(path, Rules::V2).compression.as_deref(), Some("bgz" | "bgzf"))
}

impl<'a> Encoder<'a> {
    /// What the library allocates. The levels below are chosen to keep it this small.
    pub fn memory(path: &Path) -> u64 {
        codec(path).map_or(0, |codec| if codec == Codec::Gzip { 1 << 20 } else { 4 << 20 })
    }

    /// Writes to `file`, which will be called `path`.
    pub fn new(file: &'a File, path: &'a Path) -> Result<Self> {
        let writer: Box<dyn Ending> = match codec(path) {
            None => Box::new(file),
            Some(Codec::Gzip) if is_bgzf(path) => Box::new(noodles_bgzf::io::Writer::new(file)),
            Some(Codec::Gzip) => {
                Box::new(flate2::write::GzEncoder::new(file, flate2::Compression::new(4)))
            }
            Some(Codec::Zstd) => {
                let mut encoder = zstd::Encoder::new(file, 3).cannot("write", path)?;
                encoder.include_checksum(true).cannot("write", path)?;
                Box::new(encoder)
            }
            Some(Codec::Xz) => Box::new(liblzma::write::XzEncoder::new(file, 0)),
            Some(Codec::Bzip2) => {
                Box::new(bzip2::write::BzEncoder::new(file, bzip2::Compression::new(4)))
            }
        };
        Ok(Self { writer: BufWriter::with_capacity(1 << 17, writer), path, last: None })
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

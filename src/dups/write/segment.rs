//! One task's part of the written file, which waits in a spool until its place is known.

use std::io::{self, Write};

use serde::{Deserialize, Serialize};
use sufflux_em::{
    Error, ErrorKind, Result,
    scratch::{SpoolWriter, Spooled},
};

use super::encoder::{Coding, Content, Encoder};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Segment {
    pub string: Spooled,
    pub content: Content,
}

pub struct SegmentWriter<'a>(Encoder<ToSpool<'a>>);

struct ToSpool<'a> {
    writer: SpoolWriter<'a>,
    check: &'a dyn Fn() -> Result<()>,
    /// The length at which `check` is next due.
    check_at: u64,
}

/// A long task still stops soon, and a short write does not pay for that.
const CHECK_BYTES: u64 = 1 << 16;

impl Write for ToSpool<'_> {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.writer.position() >= self.check_at {
            self.check_at += CHECK_BYTES;
            (self.check)().map_err(io::Error::other)?;
        }
        self.writer.write(bytes).map_err(io::Error::other)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The spool's errors come back through the compressor, which has next to none of its own.
pub fn unwrapped(cause: io::Error) -> Error {
    let of_its_own = |cause| Error::new(ErrorKind::Internal, format!("cannot compress: {cause}"));
    cause.downcast().unwrap_or_else(of_its_own)
}

impl<'a> SegmentWriter<'a> {
    pub fn new(coding: Coding, writer: SpoolWriter<'a>, check: &'a dyn Fn() -> Result<()>) -> Self {
        Self(Encoder::new(coding, ToSpool { writer, check, check_at: 0 }))
    }

    #[inline]
    pub fn put(&mut self, bytes: &[u8]) -> Result<()> {
        self.0.put(bytes).map_err(unwrapped)
    }

    /// The last byte so far.
    pub fn last(&self) -> Option<u8> {
        self.0.last
    }

    pub fn finish(self) -> Result<Segment> {
        let (ToSpool { mut writer, .. }, content) = self.0.finish().map_err(unwrapped)?;
        Ok(Segment { string: writer.finish()?, content })
    }
}

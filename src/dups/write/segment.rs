//! One task's part of the written file, which waits in a spool until its place is known.

use std::io::{self, Write};

use serde::{Deserialize, Serialize};
use sufflux_em::{
    Result,
    scratch::{SpoolWriter, Spooled},
};

use super::encoder::{Coding, Content, Encoder};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Segment {
    pub string: Spooled,
    pub content: Content,
}

pub type SegmentWriter<'a> = Encoder<ToSpool<'a>>;

pub struct ToSpool<'a> {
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

impl<'a> SegmentWriter<'a> {
    pub fn to_spool(
        coding: Coding,
        writer: SpoolWriter<'a>,
        check: &'a dyn Fn() -> Result<()>,
    ) -> Self {
        Self::new(coding, ToSpool { writer, check, check_at: 0 })
    }

    pub fn into_segment(self) -> Result<Segment> {
        let (ToSpool { mut writer, .. }, content) = self.finish()?;
        Ok(Segment { string: writer.finish()?, content })
    }
}

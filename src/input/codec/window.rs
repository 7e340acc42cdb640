//! The memory that a decompressor needs, found by trying limits on a file's start. That touches
//! next to none of the memory.

use std::{
    io::Read,
    path::{Path, PathBuf},
};

use sufflux_em::{Error, ErrorKind, Result};

use super::{BZIP2_STATE, Codec, UNLIMITED, ZSTD_STATE, explain, is_out_of_memory};
use crate::input::lookahead::Lookahead;

/// Enough for the magic number and the first block's header of any codec.
const HEAD: usize = 4096;

#[derive(Clone)]
pub struct Window {
    pub codec: Codec,
    path: PathBuf,
    head: Vec<u8>,
}

impl Window {
    /// Of the frame or stream that `source` is about to give.
    pub(in crate::input) fn of(codec: Codec, path: &Path, source: &mut Lookahead) -> Result<Self> {
        let head = source.peek(HEAD).map_err(|cause| explain(cause, path, "the start"))?;
        Ok(Self { codec, path: path.into(), head: head.into() })
    }

    pub fn fits(&self, memory: u64) -> Result<()> {
        if self.exceeds(memory) { Err(self.lack(memory)) } else { Ok(()) }
    }

    pub fn exceeds(&self, memory: u64) -> bool {
        let reader = match self.codec {
            Codec::Gzip => return false,
            Codec::Bzip2 => return memory < BZIP2_STATE,
            Codec::Xz => super::xz(&self.head[..], memory),
            Codec::Zstd => super::zstd(&self.head[..], memory),
        };
        let tried = reader.and_then(|mut reader| reader.read(&mut [0]));
        tried.is_err_and(|cause| is_out_of_memory(&cause))
    }

    /// The next usual size above `memory` that is enough.
    pub fn needed_above(&self, memory: u64) -> u64 {
        let mut sizes = (20..32).map(|log| (1 << log) + ZSTD_STATE);
        sizes.find(|&size| size > memory && !self.exceeds(size)).unwrap_or(UNLIMITED)
    }

    /// A later frame's window is not known, and counts as the next size up.
    pub(super) fn lack(&self, memory: u64) -> Error {
        let mib = |bytes: u64| bytes.div_ceil(1 << 20);
        let needed = self.needed_above(memory);
        let more = mib(needed.saturating_sub(memory));
        let message = format!(
            "{} needs {}MiB of memory for its {} window; raise --memory by {}MiB, or decompress it first",
            self.path.display(),
            mib(needed),
            self.codec,
            // A part of any more memory goes to bookkeeping.
            more + more / 8 + 2
        );
        Error::new(ErrorKind::Memory, message)
    }
}

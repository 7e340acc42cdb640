//! The memory that a decompressor needs, found by trying limits on a file's start. That touches
//! next to none of the memory.

use std::{
    io::{self, BufRead, Read},
    ops::Range,
    path::{Path, PathBuf},
};

use sufflux_em::{Error, Result, sizes::MIB};

use super::frames::Frames;
use crate::{codec::Codec, errors::too_little_memory, lookahead::Lookahead};

/// Enough for any window.
pub const UNLIMITED_MEMORY: u64 = 1 << 32;
/// What zstd needs besides its window.
const ZSTD_STATE: u64 = MIB;
/// What bzip2 needs for its largest blocks.
const BZIP2_STATE: u64 = 4 * MIB;
/// The least and the greatest limit that zstd accepts, as powers of two.
const ZSTD_MIN_WINDOW_LOG: u32 = 10;
const ZSTD_MAX_WINDOW_LOG: u32 = 31;
/// The sizes that are tried, as powers of two: from the MiB in which messages count, to zstd's most.
const TRIED_WINDOW_LOGS: Range<u32> = MIB.ilog2()..ZSTD_MAX_WINDOW_LOG + 1;
/// Enough for the magic number and the first block's header of any codec.
const PROBE_BYTES: usize = 4096;

/// The start of a compressed file, which tells how large a window its decompressor needs.
#[derive(Clone)]
pub struct Window {
    pub codec: Codec,
    path: PathBuf,
    head: Vec<u8>,
}

impl Window {
    /// Of the frame or stream that `source` is about to give.
    pub fn of(codec: Codec, path: &Path, source: &mut Lookahead) -> Result<Self> {
        let head = source.head(PROBE_BYTES, path)?;
        Ok(Self { codec, path: path.into(), head: head.into() })
    }

    pub fn check_fits(&self, memory: u64) -> Result<()> {
        if self.exceeds(memory) { Err(self.too_large_for(memory)) } else { Ok(()) }
    }

    pub fn exceeds(&self, memory: u64) -> bool {
        let reader = match self.codec {
            Codec::Gzip => return false,
            Codec::Bzip2 => return memory < BZIP2_STATE,
            Codec::Xz => limited_xz(&self.head[..], memory),
            Codec::Zstd => Frames::new(Lookahead::new(&self.head[..]), memory, None)
                .map(|frames| Box::new(frames) as Box<dyn Read>),
        };
        let tried = reader.and_then(|mut reader| reader.read(&mut [0]));
        tried.is_err_and(|cause| is_out_of_memory(&cause))
    }

    /// The next usual size above `memory` that is enough.
    pub fn needed_above(&self, memory: u64) -> u64 {
        let mut sizes = TRIED_WINDOW_LOGS.map(|log| (1 << log) + ZSTD_STATE);
        sizes.find(|&size| size > memory && !self.exceeds(size)).unwrap_or(UNLIMITED_MEMORY)
    }

    /// A later frame's window is not known, and counts as the next size up.
    pub(super) fn too_large_for(&self, memory: u64) -> Error {
        let purpose = format!("its {} window", self.codec);
        too_little_memory(&self.path, &purpose, self.needed_above(memory), memory)
            .reword(|cause| format!("{cause}, or decompress it first"))
    }
}

pub fn limited_xz<'a>(source: impl BufRead + 'a, memory: u64) -> io::Result<Box<dyn Read + 'a>> {
    use liblzma::stream::{CONCATENATED, Stream};
    let stream = Stream::new_stream_decoder(memory.max(1), CONCATENATED)?;
    Ok(Box::new(liblzma::bufread::XzDecoder::new_stream(source, stream)))
}

/// The largest window of zstd that so much memory holds.
pub fn zstd_window_log(memory: u64) -> u32 {
    let log = memory.saturating_sub(ZSTD_STATE).max(1).ilog2();
    log.clamp(ZSTD_MIN_WINDOW_LOG, ZSTD_MAX_WINDOW_LOG)
}

/// Whether xz or zstd hit its limit. Neither library has a typed error for this.
pub fn is_out_of_memory(cause: &io::Error) -> bool {
    let message = cause.to_string();
    message.contains("memory limit") || message.contains("too much memory")
}

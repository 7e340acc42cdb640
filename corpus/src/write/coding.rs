//! How an output is compressed, and the memory that this takes.

use std::path::Path;

use serde::{Deserialize, Serialize};
use sufflux_em::{Result, sizes::MIB};

use crate::{Codec, FileName, Format, Input};

/// The memory of xz's encoder at each level up to the usual one: the figures of xz(1), and 1 MiB for buffers.
const XZ_MIB: [u64; 7] = [4, 10, 18, 33, 49, 95, 95];
const USUAL_XZ_LEVEL: u32 = 6;
const USUAL_BZIP2_LEVEL: u32 = 9;

/// What each thread of a library's own is allowed: an encoder, and its share of the blocks that wait. For xz
/// it covers the usual level, and so all lower levels.
const XZ_THREAD_MIB: u64 = 170;
const ZSTD_THREAD_MIB: u64 = 56;
/// Neither library divides content of up to this length among its threads.
const UNDIVIDED_BYTES: u64 = 8 * MIB;

/// A codec, and how a file is divided into that codec's members, frames or streams.
///
/// Some readers silently stop after the first member, frame or stream. So a file has only one, unless its kind of file is
/// known to have many.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coding {
    Plain,
    /// One member. Each part is a run of deflate blocks that ends at a whole byte.
    Gzip,
    /// A gzip member for each record of a WARC file.
    GzipRecords,
    Bgzf,
    /// One frame.
    Zstd,
    /// A frame for each part.
    ZstdFrames,
    /// One stream.
    Xz {
        level: u32,
    },
    /// One stream.
    Bzip2 {
        level: u32,
    },
    /// zstd at its fastest level, for parts that are decompressed again when they are joined.
    Interim,
}

impl Coding {
    /// The coding that the name of `path` asks for. `format` is that of the content, if it is known.
    pub fn of_name(path: &Path, format: Option<Format>) -> Self {
        let name = FileName::of(path);
        match name.compression.as_deref() {
            Some("bgz" | "bgzf") => Self::Bgzf,
            _ => Self::of_codec(name.codec, format),
        }
    }

    /// The coding that `input` has.
    pub fn of_input(input: &Input) -> Result<Self> {
        Ok(match Self::of_codec(input.kind.codec, Some(input.kind.format)) {
            Self::Gzip | Self::GzipRecords if input.is_bgzf()? => Self::Bgzf,
            // Only a file of many frames can be cut.
            Self::Zstd if input.can_be_cut()? => Self::ZstdFrames,
            coding => coding,
        })
    }

    /// The usual coding of `codec`, for content of `format`.
    pub fn of_codec(codec: Option<Codec>, format: Option<Format>) -> Self {
        match codec {
            None => Self::Plain,
            Some(Codec::Gzip) if format == Some(Format::Wet) => Self::GzipRecords,
            Some(Codec::Gzip) => Self::Gzip,
            Some(Codec::Zstd) => Self::Zstd,
            Some(Codec::Xz) => Self::Xz { level: USUAL_XZ_LEVEL },
            Some(Codec::Bzip2) => Self::Bzip2 { level: USUAL_BZIP2_LEVEL },
        }
    }

    /// The coding in which a file's parts wait. If that is the file's own coding, the parts are joined by copying.
    pub fn of_parts(self) -> Self {
        match self {
            Self::Zstd | Self::Xz { .. } | Self::Bzip2 { .. } => Self::Interim,
            _ => self,
        }
    }

    /// The bytes that an encoder may allocate. The allowance for `Interim` also covers its decoder.
    pub fn memory(self) -> u64 {
        MIB * match self {
            Self::Plain => 0,
            Self::Gzip | Self::GzipRecords | Self::Bgzf => 1,
            Self::Interim => 2,
            Self::Zstd | Self::ZstdFrames => 4,
            // 0.8 MB for each level, and 0.4 MB more.
            Self::Bzip2 { level } => u64::from(4 * level + 2).div_ceil(5),
            Self::Xz { level } => XZ_MIB[level as usize],
        }
    }

    /// How many threads are to compress `len` bytes as one frame or stream: at most `most`, and no more than fit
    /// in `memory` bytes. With 1, the calling thread compresses, within [`Self::memory`].
    pub fn threads(self, len: u64, most: usize, memory: u64) -> u32 {
        let thread_mib = match self {
            Self::Xz { .. } if len > UNDIVIDED_BYTES => XZ_THREAD_MIB,
            Self::Zstd if len > UNDIVIDED_BYTES => ZSTD_THREAD_MIB,
            _ => return 1,
        };
        (memory / (thread_mib * MIB)).min(most as u64).max(1) as u32
    }

    /// Lowers the level of xz or bzip2 until the encoder fits in `memory` bytes, or to the lowest level. The
    /// other codecs need little, and keep their levels.
    pub fn within(self, memory: u64) -> Self {
        match self {
            _ if self.memory() <= memory => self,
            Self::Xz { level: level @ 1.. } => Self::Xz { level: level - 1 }.within(memory),
            Self::Bzip2 { level: level @ 2.. } => Self::Bzip2 { level: level - 1 }.within(memory),
            _ => self,
        }
    }
}

/// What the trailer of a file records about the file's uncompressed bytes.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Content {
    pub len: u64,
    /// The CRC-32 of those bytes, if the coding is `Gzip`.
    pub(super) crc: u32,
}

impl Content {
    pub fn followed_by(self, more: Self) -> Self {
        let hasher = |Self { len, crc }| crc32fast::Hasher::new_with_initial_len(crc, len);
        let mut both = hasher(self);
        both.combine(&hasher(more));
        Self { len: self.len + more.len, crc: both.finalize() }
    }
}

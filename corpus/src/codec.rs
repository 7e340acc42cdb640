//! The compression formats, and their magic numbers.

use std::fmt;

use serde::{Deserialize, Serialize};

pub const ZSTD_MAGIC: &[u8] = b"\x28\xB5\x2F\xFD";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Codec {
    Gzip,
    Zstd,
    Xz,
    Bzip2,
}

impl Codec {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
            Self::Xz => "xz",
            Self::Bzip2 => "bzip2",
        }
    }

    /// The codec that a file's first bytes show. A token file can begin with any few bytes, so all
    /// the fixed parts of a header are checked, and not only its magic number.
    pub fn sniff(head: &[u8]) -> Option<Self> {
        match head {
            // The magic number, deflate, the flags, a time, the compression level, and the system.
            [0x1F, 0x8B, 8, ..0x20, _, _, _, _, 0 | 2 | 4, ..=19 | 0xFF, ..] => Some(Self::Gzip),
            _ if after_skippable_frames(head).is_some_and(|rest| rest.starts_with(ZSTD_MAGIC)) => {
                Some(Self::Zstd)
            }
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            // A block follows, or the end of an empty stream.
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31, 0x41, 0x59, ..]
            | [b'B', b'Z', b'h', b'1'..=b'9', 0x17, 0x72, 0x45, ..] => Some(Self::Bzip2),
            _ => None,
        }
    }

    /// Whether `head` may begin this codec's data. It is a looser test than `sniff`, for a file
    /// whose name already gives the codec.
    pub(super) fn may_begin(self, head: &[u8]) -> bool {
        let magic: &[u8] = match self {
            Self::Gzip => b"\x1F\x8B",
            Self::Zstd if is_skippable_frame(head) => return true,
            Self::Zstd => ZSTD_MAGIC,
            Self::Xz => b"\xFD7zXZ",
            Self::Bzip2 => b"BZh",
        };
        head.iter().zip(magic).all(|(byte, wanted)| byte == wanted)
    }
}

fn is_skippable_frame(head: &[u8]) -> bool {
    matches!(head, [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..])
}

/// The bytes after any skippable frames of zstd, if `head` reaches that far. Such a frame is a
/// magic number, a length of 32 bits, and that number of bytes.
pub fn after_skippable_frames(mut head: &[u8]) -> Option<&[u8]> {
    while is_skippable_frame(head) {
        let (len, rest) = head[size_of::<u32>()..].split_first_chunk()?;
        head = rest.get(u32::from_le_bytes(*len) as usize..)?;
    }
    Some(head)
}

impl fmt::Display for Codec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

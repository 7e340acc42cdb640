//! The memory that a decompressor needs: the window that a file's header asks for, and an allowance.

use std::path::Path;

use sufflux_em::{Error, sizes::MIB};

use crate::{
    codec::{Codec, after_skippable_frames},
    errors::too_little_memory,
};

/// Enough for the first header of any codec.
pub const HEAD_BYTES: usize = 4096;

/// The memory that zstd and xz take besides their windows.
const STATE_BYTES: u64 = MIB;
/// The memory that bzip2 takes for its largest blocks.
const BZIP2_BYTES: u64 = 4 * MIB;

/// The memory for the frame or stream that begins with `head`. A header that is damaged counts as
/// asking for no window, since the decompressor will refuse it.
pub fn window_bytes(codec: Codec, head: &[u8]) -> u64 {
    let window = match codec {
        Codec::Gzip => return 0,
        Codec::Bzip2 => return BZIP2_BYTES,
        Codec::Zstd => after_skippable_frames(head).and_then(zstd_window),
        Codec::Xz => xz_window(head),
    };
    STATE_BYTES.saturating_add(window.unwrap_or(0))
}

pub fn too_large(path: &Path, codec: Codec, needed: u64, memory: u64) -> Error {
    too_little_memory(path, &format!("its {codec} window"), needed, memory)
        .reword(|cause| format!("{cause}, or decompress it first"))
}

/// RFC 8878 has the layout. The flags and the window's descriptor follow the magic number:
///
/// ```text
/// flags:       size's width (2) | single segment (1) | others (5)
/// descriptor:  exponent (5)     | eighths (3)
/// ```
///
/// A frame of a single segment has no descriptor, and its window is its content.
fn zstd_window(frame: &[u8]) -> Option<u64> {
    const LEAST_WINDOW: u64 = 1 << 10;
    let &[_, _, _, _, flags, descriptor, ..] = frame else { return None };
    if flags & super::blocks::SINGLE_SEGMENT != 0 {
        return zstd::zstd_safe::get_frame_content_size(frame).ok()?;
    }
    let power = LEAST_WINDOW << (descriptor >> 3);
    Some(power + power / 8 * u64::from(descriptor & 7))
}

/// The dictionary of the first block. Its header lists the filters, of which the last is LZMA2: that
/// filter's id, the length 1, and a byte for the dictionary's size.
///
/// ```text
/// size's byte:  0 (2) | exponent (5) | half (1)
/// ```
fn xz_window(stream: &[u8]) -> Option<u64> {
    const STREAM_HEADER_BYTES: usize = 12;
    const LZMA2: u8 = 0x21;
    const LEAST_HALF: u64 = 1 << 11;
    const LARGEST_SIZE: u8 = 40;
    let block = stream.get(STREAM_HEADER_BYTES..)?;
    // The first byte is the header's length in words of four bytes, without its checksum.
    let header = block.get(..4 * usize::from(*block.first()?))?;
    let size = header.windows(3).rfind(|filter| filter[..2] == [LZMA2, 1])?[2];
    (size <= LARGEST_SIZE).then(|| (2 + u64::from(size & 1)) * (LEAST_HALF << (size >> 1)))
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_header_gives_the_window_that_its_encoder_had() {
        for (preset, mebibytes) in [(1, 1), (3, 4), (6, 8)] {
            let mut xz = liblzma::write::XzEncoder::new(Vec::new(), preset);
            xz.write_all(b"text").unwrap();
            assert_eq!(xz_window(&xz.finish().unwrap()), Some(mebibytes * MIB));
        }
        for log in [10, 20, 23] {
            let mut zstd = zstd::Encoder::new(Vec::new(), 1).unwrap();
            zstd.window_log(log).unwrap();
            zstd.write_all(b"text").unwrap();
            assert_eq!(zstd_window(&zstd.finish().unwrap()), Some(1 << log));
        }
        assert_eq!(zstd_window(&zstd::bulk::compress(&[7; 5000], 3).unwrap()), Some(5000));
    }
}

//! The places at which decompression can begin: BGZF's blocks and zstd's frames.

use std::{
    cell::Cell,
    fs::File,
    io::{self, BufRead},
    os::unix::fs::FileExt,
};

use sufflux_em::sizes::MIB;

use crate::{
    codec::{Codec, ZSTD_MAGIC},
    lookahead::Lookahead,
    piece::UNBOUNDED,
};

/// Gzip's magic, deflate, and the flag for an extra field. The field's name, BC, stands at `BGZF_FIELD_AT`.
const BGZF_MAGIC: &[u8] = b"\x1F\x8B\x08\x04";
const BGZF_FIELD_AT: usize = 12;
/// The flag of a zstd frame that has no window descriptor.
pub(super) const SINGLE_SEGMENT: u8 = 1 << 5;
/// How many bytes it takes to tell whether a block begins.
const BLOCK_HEAD_BYTES: usize = BGZF_FIELD_AT + 2;

/// A zstd file with longer frames has too few of them for threads to share.
const LONGEST_FRAME: u64 = 32 * MIB;

fn magic(codec: Codec) -> Option<&'static [u8]> {
    match codec {
        Codec::Gzip => Some(BGZF_MAGIC),
        Codec::Zstd => Some(ZSTD_MAGIC),
        Codec::Xz | Codec::Bzip2 => None,
    }
}

pub(super) fn begins_block(codec: Codec, head: &[u8]) -> bool {
    magic(codec).is_some_and(|magic| head.starts_with(magic))
        && (codec != Codec::Gzip || head.get(BGZF_FIELD_AT..BLOCK_HEAD_BYTES) == Some(b"BC"))
}

/// Where the blocks of a piece end.
pub struct Edge {
    /// The first block from this offset on belongs to the next piece.
    wanted: u64,
    found: Cell<Option<FoundEdge>>,
}

#[derive(Clone, Copy)]
pub struct FoundEdge {
    pub next_block: u64,
    /// The decompressed bytes of the piece, which lie before `next_block`.
    pub len: u64,
}

impl Edge {
    /// An edge that a decompressor has yet to find: the first block from the offset `wanted` on.
    pub fn from(wanted: u64) -> Self {
        Self { wanted, found: Cell::new(None) }
    }

    /// The edge of the bytes from `block` up to `end`, in an input that is not compressed.
    pub fn between(block: u64, end: u64) -> Self {
        let found = FoundEdge { next_block: end, len: end.saturating_sub(block) };
        Self { wanted: end, found: Cell::new((end != UNBOUNDED).then_some(found)) }
    }

    /// Until the edge is found, all bytes that were decompressed are the piece's.
    #[inline]
    pub fn get(&self) -> FoundEdge {
        self.found.get().unwrap_or(FoundEdge { next_block: UNBOUNDED, len: UNBOUNDED })
    }

    /// Notes the edge if it is at the position of `source`. The decompressor calls this between two
    /// members or frames, when it has given `len` bytes.
    pub(super) fn note(&self, codec: Codec, source: &mut Lookahead, len: u64) -> io::Result<()> {
        let next_block = source.position();
        if self.found.get().is_none()
            && next_block >= self.wanted
            && begins_block(codec, source.peek(BLOCK_HEAD_BYTES)?)
        {
            self.found.set(Some(FoundEdge { next_block, len }));
        }
        Ok(())
    }
}

/// Moves `source` to the first bytes that look like a block's start, and says whether there are any
/// before `end`.
pub fn seek_block(codec: Codec, source: &mut Lookahead, end: u64) -> io::Result<bool> {
    let Some(magic) = magic(codec) else { return Ok(false) };
    while source.position() < end {
        let bytes = source.at_least(BLOCK_HEAD_BYTES)?;
        if bytes.len() < magic.len() {
            break;
        }
        if begins_block(codec, bytes) {
            return Ok(true);
        }
        // The last few bytes may be the first of a magic number.
        let searched = bytes.len() + 1 - magic.len();
        let passed = memchr::memmem::find(&bytes[1..], magic).map_or(searched, |at| at + 1);
        source.consume(passed);
    }
    Ok(false)
}

/// Whether a file of `len` bytes seems to have many blocks, going by its first.
pub fn has_many_blocks(codec: Codec, file: &File, len: u64) -> bool {
    match codec {
        Codec::Gzip => {
            bytes_at::<BLOCK_HEAD_BYTES>(file, 0).is_some_and(|head| begins_block(codec, &head))
        }
        Codec::Zstd => first_frame_end(file, LONGEST_FRAME.min(len / 2)).is_some(),
        Codec::Xz | Codec::Bzip2 => false,
    }
}

/// The `N` bytes at `offset`. An error is ignored, since it shows again when the file is read.
fn bytes_at<const N: usize>(file: &File, offset: u64) -> Option<[u8; N]> {
    let mut bytes = [0; N];
    file.read_exact_at(&mut bytes, offset).ok().map(|()| bytes)
}

/// Where the data of the first zstd frame ends, unless that is beyond the offset `most`. RFC 8878
/// has the layout. From the highest bit down:
///
/// ```text
/// frame's flags:   size's width (2) | single segment (1) | others (3) | dictionary's width (2)
/// block's header:  length (21)      | type (2)           | last (1)
/// ```
fn first_frame_end(file: &File, most: u64) -> Option<u64> {
    const RUN_LENGTH_BLOCK: u32 = 1;
    let mut at = 0;
    while bytes_at::<4>(file, at)? != ZSTD_MAGIC {
        // A skippable frame.
        at += 8 + u64::from(u32::from_le_bytes(bytes_at(file, at + 4)?));
        (at <= most).then_some(())?;
    }
    let [flags] = bytes_at(file, at + 4)?;
    let is_single = flags & SINGLE_SEGMENT != 0;
    let window_bytes = u64::from(!is_single);
    let dictionary_bytes = [0, 1, 2, 4][usize::from(flags % 4)];
    let size_bytes = [u64::from(is_single), 2, 4, 8][usize::from(flags >> 6)];
    at += 5 + window_bytes + dictionary_bytes + size_bytes;
    while at <= most {
        let [low, middle, high] = bytes_at(file, at)?;
        let header = u32::from_le_bytes([low, middle, high, 0]);
        let is_last = header % 2 == 1;
        at += 3 + if header >> 1 & 3 == RUN_LENGTH_BLOCK { 1 } else { u64::from(header >> 3) };
        if is_last {
            return (at <= most).then_some(at);
        }
    }
    None
}

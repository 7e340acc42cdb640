//! A gzip file's members, and what follows the last.

use std::{
    cmp::Ordering,
    fs::File,
    io::{self, BufRead, Read},
    mem,
    os::unix::fs::FileExt,
    path::Path,
};

use flate2::bufread::GzDecoder;
use sufflux_em::Result;

use super::{
    blocks::{begins_block, has_many_blocks},
    context::Context,
};
use crate::{
    codec::Codec,
    errors::{BAD_END_ADVICE, bad_input, label, unreadable},
    lookahead::Lookahead,
    notes::Topic,
    signature::sniff::{HEAD_BYTES, may_be_data},
};

const MAGIC: &[u8] = b"\x1F\x8B";
/// The empty block with which BGZF ends.
const BGZF_END: &[u8] = b"\x1F\x8B\x08\x04\0\0\0\0\0\xFF\x06\0BC\x02\0\x1B\0\x03\0\0\0\0\0\0\0\0\0";
/// The offset in a BGZF block of a 16-bit number: the block's size less one.
const BLOCK_SIZE_AT: usize = 16;
const LONGEST_BLOCK: u64 = 1 << 16;

/// Fails if the file is BGZF and its end shows that it was cut short. A job thus learns of that
/// before it has read the whole file. Any other bad end is found during decompression.
pub fn check_bgzf_end(file: &File, len: u64, path: &Path) -> Result<()> {
    if !has_many_blocks(Codec::Gzip, file, len) {
        return Ok(());
    }
    let last_bytes = |count: u64| {
        let mut tail = vec![0; count.min(len) as usize];
        let read = file.read_exact_at(&mut tail, len.saturating_sub(count));
        read.map(|()| tail).map_err(|cause| unreadable(path, cause))
    };
    if last_bytes(BGZF_END.len() as u64)? == BGZF_END {
        return Ok(());
    }
    let tail = last_bytes(LONGEST_BLOCK)?;
    let mut suffixes = (0..tail.len()).rev().map(|at| &tail[at..]);
    let last_block = suffixes.find(|rest| begins_block(Codec::Gzip, rest)).unwrap_or_default();
    let Some(&[low, high]) = last_block.get(BLOCK_SIZE_AT..BLOCK_SIZE_AT + 2) else {
        return Ok(());
    };
    let block_bytes = usize::from(u16::from_le_bytes([low, high])) + 1;
    match last_block.len().cmp(&block_bytes) {
        Ordering::Less => {
            Err(bad_input(format!("{} is truncated in a block of BGZF", label(path))))
        }
        Ordering::Equal => Err(bad_input(format!("{}{BAD_END_ADVICE}", no_end_block(path)))),
        // Padding, an index or a member of plain gzip follows.
        Ordering::Greater => Ok(()),
    }
}

fn no_end_block(path: &Path) -> String {
    format!("{} is BGZF with no end block, so it is most likely truncated", label(path))
}

pub struct Members<'a> {
    /// One decoder serves all members. A new one for each block of BGZF would fragment the heap.
    decoder: GzDecoder<Lookahead<'a>>,
    has_ended: bool,
    /// Whether the current member is a BGZF block other than the end block, so that more must
    /// follow.
    expects_more: bool,
    context: Context<'a>,
    /// The number of bytes decompressed so far.
    len: u64,
}

impl<'a> Members<'a> {
    pub fn new(source: Lookahead<'a>, context: Context<'a>) -> io::Result<Self> {
        let decoder = GzDecoder::new(Lookahead::empty());
        let mut members = Self { decoder, has_ended: true, expects_more: false, context, len: 0 };
        members.begin(source).map(|()| members)
    }

    fn begin(&mut self, mut source: Lookahead<'a>) -> io::Result<()> {
        if let Some(edge) = self.context.edge {
            edge.note(Codec::Gzip, &mut source, self.len)?;
        }
        let head = source.peek(BGZF_END.len())?;
        self.expects_more = begins_block(Codec::Gzip, head) && head != BGZF_END;
        self.decoder.reset(source);
        self.has_ended = false;
        Ok(())
    }

    fn after_member(&mut self) -> io::Result<()> {
        let mut source = mem::replace(self.decoder.get_mut(), Lookahead::empty());
        self.has_ended = true;
        // Tape drives and block devices pad a file with zeros, and such files get joined.
        let zeros = skip_zeros(&mut source)?;
        let next = source.peek(MAGIC.len())?;
        if !next.is_empty() && MAGIC.starts_with(next) {
            return self.begin(source);
        }
        let has_more_data = may_be_data(source.peek(HEAD_BYTES)?);
        let trailing = zeros + skip_rest(&mut source)?;
        let path = label(self.context.path);
        if has_more_data {
            self.allow_bad_end(&format!("{path} has other data after the end of its gzip"))?;
        }
        let mut notes = self.context.notes.borrow_mut();
        if trailing > 0 {
            notes.add(Topic::TrailingBytes, 1, || {
                format!(
                    "{path} has {trailing} trailing bytes after its gzip data, which are ignored"
                )
            });
        }
        if self.expects_more {
            let cause = no_end_block(self.context.path);
            self.allow_bad_end(&cause)?;
            notes.add(Topic::NoEndBlock, 1, || cause);
        }
        Ok(())
    }

    fn allow_bad_end(&self, cause: &str) -> io::Result<()> {
        if self.context.takes_bad_end {
            return Ok(());
        }
        Err(io::Error::other(bad_input(format!("{cause}{BAD_END_ADVICE}"))))
    }
}

fn skip_zeros(source: &mut Lookahead) -> io::Result<u64> {
    let mut count = 0;
    loop {
        let zeros = source.fill_buf()?.iter().take_while(|&&byte| byte == 0).count();
        if zeros == 0 {
            return Ok(count);
        }
        source.consume(zeros);
        count += zeros as u64;
    }
}

/// Consumes the rest of `source`, and counts its bytes. It fails if a member begins among them,
/// since they are then damage and not padding.
fn skip_rest(source: &mut Lookahead) -> io::Result<u64> {
    const START_BYTES: usize = 4;
    // The magic number and deflate, with no flag, or the flag for an extra field or for a name.
    let is_start = |bytes: &[u8]| matches!(bytes, [0x1F, 0x8B, 8, 0 | 4 | 8]);
    let mut count = 0;
    loop {
        let bytes = source.at_least(START_BYTES)?;
        if bytes.len() < START_BYTES {
            return Ok(count + bytes.len() as u64);
        }
        if bytes.windows(START_BYTES).any(is_start) {
            return Err(io::Error::other("other bytes stand between two of its members"));
        }
        // The last few bytes may be the first of a member.
        let passed = bytes.len() + 1 - START_BYTES;
        source.consume(passed);
        count += passed as u64;
    }
}

impl Read for Members<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        if bytes.is_empty() {
            return Ok(0);
        }
        while !self.has_ended {
            let count = self.decoder.read(bytes)?;
            self.len += count as u64;
            if count > 0 {
                return Ok(count);
            }
            self.after_member()?;
        }
        Ok(0)
    }
}

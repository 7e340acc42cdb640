//! One member of a gzip file, which can be taken up again at an [`AccessPoint`].

use std::io::{self, BufRead, Read};

use base64::{Engine, prelude::BASE64_STANDARD};

use super::{
    access_point::{AccessPoint, CodecState, GzipState},
    inflate::{Inflate, Inflated},
    wrong_checksum,
};
use crate::lookahead::Lookahead;

pub struct Member<'a> {
    pub source: Lookahead<'a>,
    inflate: Inflate,
    position: Position,
    crc: crc32fast::Hasher,
    /// Modulo 2^32, as in the trailer.
    len: u32,
}

#[derive(Clone, Copy, PartialEq)]
enum Position {
    InHeader,
    AtAccessPoint,
    InBlocks,
    AtEnd,
}

impl<'a> Member<'a> {
    pub fn new(source: Lookahead<'a>) -> io::Result<Self> {
        let crc = crc32fast::Hasher::new();
        Ok(Self { source, inflate: Inflate::new()?, position: Position::InHeader, crc, len: 0 })
    }

    /// `source` has the file's bytes from there on.
    pub fn at(point: &AccessPoint, source: Lookahead<'a>) -> io::Result<Self> {
        let state = point.gzip()?;
        let mut inflate = Inflate::new()?;
        inflate.expect_blocks(&BASE64_STANDARD.decode(&state.window).map_err(io::Error::other)?)?;
        let crc = crc32fast::Hasher::new_with_initial(state.crc);
        Ok(Self { source, inflate, position: Position::InBlocks, crc, len: state.len })
    }

    pub fn has_ended(&self) -> bool {
        self.position == Position::AtEnd
    }

    /// Decompresses up to the end of a block at most, which may give no bytes.
    pub fn step(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let input = self.source.fill_buf()?;
        // Even the last block has a trailer after it.
        let is_cut_short = input.is_empty();
        let Inflated { read, written, has_ended, is_before_block } =
            self.inflate.step(input, bytes)?;
        if is_cut_short && written == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.source.consume(read);
        self.crc.update(&bytes[..written]);
        self.len = self.len.wrapping_add(written as u32);
        self.position = match self.position {
            // zlib would keep the checksum so far to itself.
            Position::InHeader if is_before_block => {
                self.inflate.expect_blocks(&[])?;
                Position::AtAccessPoint
            }
            Position::InHeader => Position::InHeader,
            _ if has_ended => {
                self.check_trailer()?;
                Position::AtEnd
            }
            _ if is_before_block => Position::AtAccessPoint,
            _ => Position::InBlocks,
        };
        Ok(written)
    }

    fn check_trailer(&mut self) -> io::Result<()> {
        let mut trailer = [[0; 4]; 2];
        self.source.read_exact(trailer.as_flattened_mut())?;
        if trailer.map(u32::from_le_bytes) == [self.crc.clone().finalize(), self.len] {
            Ok(())
        } else {
            Err(wrong_checksum())
        }
    }

    /// If there is one just here, at that offset of the decompressed bytes.
    pub fn access_point(&self, offset: u64, expects_more: bool) -> Option<AccessPoint> {
        (self.position == Position::AtAccessPoint).then(|| AccessPoint {
            file_offset: self.source.position(),
            offset,
            state: CodecState::Gzip(GzipState {
                crc: self.crc.clone().finalize(),
                len: self.len,
                window: BASE64_STANDARD.encode(self.inflate.window()),
                expects_more,
            }),
        })
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    /// The bytes, and all access points.
    fn read(mut member: Member, mut offset: usize) -> io::Result<(Vec<u8>, Vec<AccessPoint>)> {
        let mut bytes = Vec::new();
        let mut points = Vec::new();
        while !member.has_ended() {
            let mut buffer = [0; 5000];
            let count = member.step(&mut buffer)?;
            bytes.extend(&buffer[..count]);
            offset += count;
            points.extend(member.access_point(offset as u64, false));
        }
        Ok((bytes, points))
    }

    #[test]
    fn every_access_point_gives_the_rest_and_notices_a_short_file() {
        let mut rng = fastrand::Rng::with_seed(1);
        let text: Vec<_> = (0..4_000_000).map(|_| rng.u8(b'a'..b'h')).collect();
        for level in [0, 2, 6] {
            let mut writer =
                flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::new(level));
            writer.write_all(&text).unwrap();
            let file = writer.finish().unwrap();
            let (bytes, points) = read(Member::new(Lookahead::new(&file[..])).unwrap(), 0).unwrap();
            assert!(bytes == text && points.len() > 3, "{} points", points.len());
            for (index, point) in points.iter().enumerate().take(5) {
                let from = |end: usize| {
                    let source = &file[point.file_offset as usize..end];
                    let member = Member::at(point, Lookahead::at(point.file_offset, source));
                    read(member.unwrap(), point.offset as usize)
                };
                let (rest, later) = from(file.len()).unwrap();
                assert!(rest == text[point.offset as usize..]);
                let figures = |point: &AccessPoint| {
                    let state = point.gzip().unwrap();
                    (point.file_offset, state.crc, state.len)
                };
                assert_eq!(later.last().map(figures), points[index + 1..].last().map(figures));
                let cause = from(file.len() - 1 - 4 * index).err().unwrap();
                assert_eq!(cause.kind(), io::ErrorKind::UnexpectedEof);
            }
        }
    }
}

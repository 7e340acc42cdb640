//! A bzip2 file's streams, which can be taken up again at an [`AccessPoint`].
//!
//! The library does not say where its blocks end. But each is followed by a marker of 48 bits, and
//! gives its bytes only once it is whole. So the library is fed up to one marker at a time: if bytes
//! come, that marker is real, and no chance pattern within a block. The library checks each block. The
//! checksum of a stream, which combines those of its blocks, is checked here.

use std::io::{self, BufRead, Read};

use bzip2::{Decompress, Status};

use super::{
    Landmarks,
    access_point::{AccessPoint, CodecState},
    wrong_checksum,
};
use crate::lookahead::Lookahead;

/// That of a stream with blocks of any size.
const HEADER: &[u8] = b"BZh9";
/// No two of them can begin in the same byte.
const BLOCK_MAGIC: u64 = 0x3141_5926_5359;
const END_MAGIC: u64 = 0x1772_4538_5090;
const MAGIC_BITS: u32 = 48;
/// A marker is a magic and a checksum. It may begin at any bit of its first byte.
const MARKER_BITS: u32 = MAGIC_BITS + u32::BITS;
const MARKER_BYTES: usize = MARKER_BITS as usize / 8 + 1;

pub struct Streams<'a> {
    source: Lookahead<'a>,
    /// None between two.
    stream: Option<Stream>,
    landmarks: Landmarks<'a>,
    /// The bytes that were given so far.
    len: u64,
}

struct Stream {
    decoder: Decompress,
    /// Of the blocks that have begun.
    crc: u32,
    /// Offsets in the file: the library may be fed up to the one, and the next search begins at the
    /// other.
    feed_end: u64,
    searched: u64,
    /// What seems to stand at `feed_end`.
    marker: Option<Marker>,
    /// Whether the header or a block has ended since the last marker.
    is_marker_due: bool,
}

#[derive(Clone, Copy)]
struct Marker {
    /// Of its first bit.
    bit: u64,
    ends_stream: bool,
    /// Of the block that follows, or of the stream that it ends.
    crc: u32,
}

impl Marker {
    /// One that begins in the first of some bytes, which has that offset, and ends within them.
    fn at(offset: u64, bytes: &[u8]) -> Option<Self> {
        let head = u64::from_be_bytes(*bytes.first_chunk()?);
        let magic = |shift: u32| head << shift >> (u64::BITS - MAGIC_BITS);
        let shift = (0..8).find(|&shift| matches!(magic(shift), BLOCK_MAGIC | END_MAGIC))?;
        let bits = shift + MARKER_BITS;
        let whole = bytes.get(..bits.div_ceil(8) as usize)?;
        let tail = whole.iter().fold(0, |tail, &byte| tail << 8 | u64::from(byte));
        Some(Self {
            bit: 8 * offset + u64::from(shift),
            ends_stream: magic(shift) == END_MAGIC,
            crc: (tail >> (bits.next_multiple_of(8) - bits)) as u32,
        })
    }
}

impl Stream {
    /// One whose header is at that offset.
    fn new(offset: u64) -> Self {
        Self {
            decoder: Decompress::new(false),
            crc: 0,
            feed_end: offset,
            searched: offset + HEADER.len() as u64,
            marker: None,
            is_marker_due: true,
        }
    }

    fn at(point: &AccessPoint) -> io::Result<Self> {
        let offset = point.file_offset;
        let mut stream = Self { crc: point.bzip2_crc()?, searched: offset, ..Self::new(offset) };
        stream.decompress(HEADER, &mut [])?;
        Ok(stream)
    }

    /// Returns the bytes that it has read and written.
    fn decompress(&mut self, input: &[u8], bytes: &mut [u8]) -> io::Result<(usize, usize)> {
        let decoder = &mut self.decoder;
        let (read, written) = (decoder.total_in(), decoder.total_out());
        match decoder.decompress(input, bytes)? {
            Status::MemNeeded => Err(io::ErrorKind::OutOfMemory.into()),
            Status::StreamEnd => Err(io::Error::other("it ends where no block does")),
            _ => {
                Ok(((decoder.total_in() - read) as usize, (decoder.total_out() - written) as usize))
            }
        }
    }

    /// For a stream that has given all that it can up to `feed_end`: takes the marker there, if real.
    fn take_marker(&mut self) -> Option<Marker> {
        self.marker.take().filter(|_| std::mem::take(&mut self.is_marker_due))
    }

    /// For one at that offset of the decompressed bytes. Returns its access point, if it has one.
    fn begin_block(&mut self, Marker { bit, crc, .. }: Marker, offset: u64) -> Option<AccessPoint> {
        let state = CodecState::Bzip2 { stream_crc: self.crc };
        self.crc = self.crc.rotate_left(1) ^ crc;
        (bit % 8 == 0).then_some(AccessPoint { file_offset: bit / 8, offset, state })
    }

    fn end(&self, Marker { bit, crc, .. }: Marker, source: &mut Lookahead) -> io::Result<()> {
        if crc != self.crc {
            return Err(wrong_checksum());
        }
        source.discard((bit + u64::from(MARKER_BITS)).div_ceil(8) - self.feed_end)
    }

    /// Moves `feed_end` on, to the next marker at most.
    fn search(&mut self, source: &mut Lookahead) -> io::Result<()> {
        let origin = source.position();
        let from = (self.searched - origin) as usize;
        let bytes = source.at_least(from + MARKER_BYTES)?;
        if bytes.is_empty() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let is_last = bytes.len() < from + MARKER_BYTES;
        let end = if is_last { bytes.len() } else { bytes.len() + 1 - MARKER_BYTES };
        self.marker = (from..end).find_map(|at| Marker::at(origin + at as u64, &bytes[at..]));
        (self.feed_end, self.searched) = match self.marker {
            Some(Marker { bit, .. }) => (bit.div_ceil(8), bit / 8 + 1),
            None => (origin + end as u64, origin + end as u64),
        };
        Ok(())
    }
}

impl<'a> Streams<'a> {
    pub fn new(source: Lookahead<'a>, landmarks: Landmarks<'a>) -> io::Result<Self> {
        let from = landmarks.from;
        let stream = from.map_or_else(|| Ok(Stream::new(source.position())), Stream::at)?;
        let len = from.map_or(0, |point| point.offset);
        Ok(Self { source, stream: Some(stream), landmarks, len })
    }
}

impl Read for Streams<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        while !bytes.is_empty() {
            if self.stream.is_none() && self.source.fill_buf()?.is_empty() {
                break;
            }
            let position = self.source.position();
            let stream = self.stream.get_or_insert_with(|| Stream::new(position));
            let input = &self.source.buffered()[..(stream.feed_end - position) as usize];
            let (read, written) = stream.decompress(input, bytes)?;
            self.source.consume(read);
            if written > 0 {
                stream.is_marker_due = true;
                self.len += written as u64;
                return Ok(written);
            }
            if read > 0 {
                continue;
            }
            match stream.take_marker() {
                Some(marker) if marker.ends_stream => {
                    stream.end(marker, &mut self.source)?;
                    self.stream = None;
                }
                Some(marker) => {
                    let point = stream.begin_block(marker, self.len);
                    self.landmarks.offer(|| point);
                }
                None => stream.search(&mut self.source)?,
            }
        }
        Ok(0)
    }
}

#[cfg(test)]
mod tests {
    use std::{cell::RefCell, io::Write};

    use super::*;

    fn compress(text: &[u8]) -> Vec<u8> {
        let mut writer = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
        writer.write_all(text).unwrap();
        writer.finish().unwrap()
    }

    /// The bytes, and all access points.
    fn read(
        source: impl Read,
        from: Option<&AccessPoint>,
    ) -> io::Result<(Vec<u8>, Vec<AccessPoint>)> {
        let next = RefCell::default();
        let source = Lookahead::at(from.map_or(0, |point| point.file_offset), source);
        let mut streams =
            Streams::new(source, Landmarks { edge: None, from, next_point: Some(&next) })?;
        let (mut bytes, mut points) = (Vec::new(), Vec::new());
        while streams.by_ref().take(5000).read_to_end(&mut bytes)? > 0 {
            points.extend(next.take());
        }
        Ok((bytes, points))
    }

    #[test]
    fn every_access_point_gives_the_rest_and_checks_the_whole_stream() {
        let mut rng = fastrand::Rng::with_seed(1);
        let text: Vec<_> = (0..3_000_000).map(|_| rng.u8(b'a'..b'h')).collect();
        let (short, long) = text.split_at(1000);
        let mut file = [short, b"", long].map(compress).concat();
        let (bytes, points) = read(&file[..], None).unwrap();
        assert!(bytes == text);
        assert!(points.last().unwrap().offset > short.len() as u64, "none is within a stream");
        for point in &points {
            let (rest, _) = read(&file[point.file_offset as usize..], Some(point)).unwrap();
            assert!(rest == text[point.offset as usize..]);
        }
        *file.iter_mut().nth_back(1).unwrap() ^= 1;
        let last = points.last().unwrap();
        let cause = read(&file[last.file_offset as usize..], Some(last)).err().unwrap();
        assert_eq!(cause.to_string(), "its checksum does not match");
    }

    #[test]
    fn a_marker_within_a_block_is_passed_over() {
        for magic in [BLOCK_MAGIC, END_MAGIC] {
            // A block has a bitmap of the bytes that it holds.
            let mut text: Vec<_> = (0..48).filter(|bit| magic >> (47 - bit) & 1 == 1).collect();
            text.extend_from_within(..);
            let file = compress(&text);
            let markers = (0..file.len()).filter_map(|at| Marker::at(0, &file[at..]));
            assert_eq!(markers.count(), 3);
            assert_eq!(read(&file[..], None).unwrap().0, text);
        }
    }

    struct Trickle<'a>(&'a [u8]);

    impl Read for Trickle<'_> {
        fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
            self.0.read(&mut bytes[..1])
        }
    }

    #[test]
    fn a_cut_or_changed_file_never_gives_other_bytes() {
        let mut rng = fastrand::Rng::with_seed(2);
        let both_ways = |file: &[u8]| {
            [read(file, None), read(Trickle(file), None)].map(|got| got.map(|(bytes, _)| bytes))
        };
        for len in 1..12 {
            let text: Vec<_> = (0..len).map(|_| rng.alphabetic() as u8).collect();
            let stream = compress(&text);
            let file = stream.repeat(2);
            for end in 0..=file.len() {
                let is_whole = end > 0 && end % stream.len() == 0;
                let whole = is_whole.then(|| text.repeat(end / stream.len()));
                for got in both_ways(&file[..end]) {
                    let expected = whole.clone().ok_or(io::ErrorKind::UnexpectedEof);
                    assert_eq!(got.map_err(|cause| cause.kind()), expected);
                }
            }
            for at in 0..file.len() {
                let mut changed = file.clone();
                changed[at] ^= 1 << rng.u8(..8);
                // Some bits mean nothing.
                for bytes in both_ways(&changed).into_iter().flatten() {
                    assert_eq!(bytes, text.repeat(2));
                }
            }
            for got in both_ways(&[&file[..], b"and more"].concat()) {
                assert!(got.is_err());
            }
        }
    }
}

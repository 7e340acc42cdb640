//! Compressing each record of a WARC file as a gzip member of its own. Common Crawl publishes WET so, and
//! warcio refuses any other gzip.
//!
//! A record's block may have a line that looks like the start of a record, so only the length in its header
//! tells where it ends.

use std::io::{self, Write};

use flate2::{Compression, write::GzEncoder};

use crate::parse::{LONGEST_WARC_HEADER, warc_block_len};

pub struct WarcMembers<W: Write> {
    out: W,
    level: Compression,
    /// The current member, whose output is moved to `out` after each write.
    member: Option<GzEncoder<Vec<u8>>>,
    /// Whether `member` has a record, and not only blank lines.
    has_record: bool,
    /// What has been written of a header that has not ended yet.
    header: Vec<u8>,
    /// The bytes of the record's block that are still to come.
    block_left: u64,
}

impl<W: Write> WarcMembers<W> {
    pub fn new(out: W, level: Compression) -> Self {
        Self { out, level, member: None, has_record: false, header: Vec::new(), block_left: 0 }
    }

    pub fn finish(mut self) -> io::Result<W> {
        self.end_member().map(|()| self.out)
    }

    fn end_member(&mut self) -> io::Result<()> {
        self.member.take().map_or(Ok(()), |member| self.out.write_all(&member.finish()?))
    }

    /// Moves past some of `bytes`, all of one record, and returns how many.
    fn advance(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.block_left > 0 {
            let len = self.block_left.min(bytes.len() as u64);
            self.block_left -= len;
            return Ok(len as usize);
        }
        if self.header.is_empty() {
            let blank = bytes.len() - bytes.trim_ascii_start().len();
            if blank > 0 {
                return Ok(blank);
            }
            if std::mem::replace(&mut self.has_record, true) {
                self.end_member()?;
            }
        }
        let line_len = memchr::memchr(b'\n', bytes).map_or(bytes.len(), |at| at + 1);
        let len = line_len.min(LONGEST_WARC_HEADER - self.header.len());
        self.header.extend_from_slice(&bytes[..len]);
        let has_ended = matches!(self.header[..], [.., b'\n', b'\n'] | [.., b'\n', b'\r', b'\n']);
        if has_ended || self.header.len() == LONGEST_WARC_HEADER {
            // `--skip-bad` copies a record whose header is broken.
            self.block_left = warc_block_len(&self.header).unwrap_or(0);
            self.header.clear();
        }
        Ok(len)
    }
}

impl<W: Write> Write for WarcMembers<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if bytes.is_empty() {
            return Ok(0);
        }
        let len = self.advance(bytes)?;
        let member = self.member.get_or_insert_with(|| GzEncoder::new(Vec::new(), self.level));
        member.write_all(&bytes[..len])?;
        self.out.write_all(member.get_ref())?;
        member.get_mut().clear();
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn each_record_is_one_member_whatever_it_holds() {
        let record = |text: &str| {
            let length = text.len();
            format!("WARC/1.0\r\nContent-Length: {length}\r\nWARC-Type: x\r\n\r\n{text}\r\n\r\n")
        };
        let records = [record("plain"), record(""), record(&record("nested")), record("\n\n")];
        for slice_len in [1, 7, 1000] {
            let mut members = WarcMembers::new(Vec::new(), Compression::fast());
            for slice in records.concat().as_bytes().chunks(slice_len) {
                members.write_all(slice).unwrap();
            }
            let file = members.finish().unwrap();
            let mut rest = &file[..];
            for record in &records {
                let mut member = String::new();
                flate2::bufread::GzDecoder::new(&mut rest).read_to_string(&mut member).unwrap();
                assert_eq!(&member, record);
            }
            assert!(rest.is_empty());
        }
    }
}

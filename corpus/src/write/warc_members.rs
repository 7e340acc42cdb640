//! Compressing each record of a WARC file as a gzip member of its own. Common Crawl publishes WET so, and
//! warcio refuses any other gzip.
//!
//! A record is lines of headers, a blank line, as many bytes as `Content-Length` says, and more blank lines.
//! Its content may have a line that looks like the start of a record, so only the length tells where it ends.

use std::io::{self, Write};

use flate2::{Compression, write::GzEncoder};

const LENGTH_HEADER: &[u8] = b"content-length:";
/// The start of a header's line is enough to find the length in it.
const KEPT_LINE_BYTES: usize = 256;

/// Where in a record the next byte is.
#[derive(Clone, Copy)]
enum Place {
    /// Before the first record, or after a record's content.
    Between,
    Headers {
        content_len: u64,
    },
    Content {
        left: u64,
    },
}

pub struct WarcMembers<W: Write> {
    out: W,
    level: Compression,
    /// It is emptied into `out` after each write.
    member: Option<GzEncoder<Vec<u8>>>,
    /// Whether `member` has a record, and not only blank lines.
    has_record: bool,
    place: Place,
    /// The start of the header's line that is being written.
    line: Vec<u8>,
}

impl<W: Write> WarcMembers<W> {
    pub fn new(out: W, level: Compression) -> Self {
        let place = Place::Between;
        Self { out, level, member: None, has_record: false, place, line: Vec::new() }
    }

    pub fn finish(mut self) -> io::Result<W> {
        self.end_member().map(|()| self.out)
    }

    fn end_member(&mut self) -> io::Result<()> {
        self.member.take().map_or(Ok(()), |member| self.out.write_all(&member.finish()?))
    }

    /// Moves past some of `bytes`, all of one record, and returns how many.
    fn advance(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.place {
            Place::Between => {
                let blank = bytes.iter().take_while(|byte| byte.is_ascii_whitespace()).count();
                if blank == 0 {
                    if std::mem::replace(&mut self.has_record, true) {
                        self.end_member()?;
                    }
                    self.place = Place::Headers { content_len: 0 };
                    return self.advance(bytes);
                }
                Ok(blank)
            }
            Place::Headers { content_len } => {
                let newline = memchr::memchr(b'\n', bytes);
                let len = newline.map_or(bytes.len(), |at| at + 1);
                self.line.extend(bytes[..len].iter().take(KEPT_LINE_BYTES - self.line.len()));
                if newline.is_some() {
                    self.place = place_after(&self.line, content_len);
                    self.line.clear();
                }
                Ok(len)
            }
            Place::Content { left } => {
                let len = left.min(bytes.len() as u64);
                self.place = content(left - len);
                Ok(len as usize)
            }
        }
    }
}

/// The place after a `line` of the headers. The lines before it have given `content_len`.
fn place_after(line: &[u8], content_len: u64) -> Place {
    if line.trim_ascii().is_empty() {
        return content(content_len);
    }
    let given = line
        .split_at_checked(LENGTH_HEADER.len())
        .filter(|(name, _)| name.eq_ignore_ascii_case(LENGTH_HEADER))
        .and_then(|(_, value)| str::from_utf8(value.trim_ascii()).ok()?.parse().ok());
    Place::Headers { content_len: given.unwrap_or(content_len) }
}

fn content(left: u64) -> Place {
    if left == 0 { Place::Between } else { Place::Content { left } }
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
            format!("WARC/1.0\r\nContent-Length: {}\r\nX: y\r\n\r\n{text}\r\n\r\n", text.len())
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

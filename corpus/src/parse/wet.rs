//! WET, the text that Common Crawl extracts from pages. It is a WARC file: each record is a header, a blank
//! line, a block of `Content-Length` bytes and two line ends. The blocks of type `conversion` are the documents.

use std::ops::Range;

use memchr::memchr_iter;
use sufflux_em::{ErrorKind, Result};

use super::{
    records::{Name, Syntax},
    scanner::Scanner,
    sink::LONGEST_NAME,
    whole::{Layout, Spelling, Text},
};
use crate::{edit::Put, reading::Reading};

const MAGIC: &[u8] = b"WARC/";
/// The header holds the document's name.
pub const LONGEST_WARC_HEADER: usize = LONGEST_NAME;
const LENGTH: &str = "Content-Length";
/// The fields that no longer hold once a block has changed.
const DIGESTS: [&str; 2] = ["WARC-Block-Digest", "WARC-Payload-Digest"];
const TRAILER: &[u8] = b"\r\n\r\n";
const TRUNCATED: &str = "the file ends before the record's Content-Length";

struct Header {
    /// The header's bytes, with its blank line.
    len: usize,
    block_len: u64,
    is_conversion: bool,
    uri: Option<Range<usize>>,
}

pub struct Wet<'a> {
    reading: &'a Reading,
    text: Text,
}

impl<'a> Wet<'a> {
    pub fn new(reading: &'a Reading) -> Self {
        Self { reading, text: Text::default() }
    }
}

/// The length of the block that follows a WARC `header`, if the header is sound.
pub fn warc_block_len(header: &[u8]) -> Option<u64> {
    Header::read(header).ok().map(|header| header.block_len)
}

fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.split_inclusive(|&byte| byte == b'\n')
}

/// The offsets of the value in a header's `line`, if the line is the `field`.
fn value_of(field: &str, line: &[u8]) -> Option<Range<usize>> {
    let (name, rest) = line.split_at_checked(field.len())?;
    let value = rest.strip_prefix(b":").filter(|_| name.eq_ignore_ascii_case(field.as_bytes()))?;
    let start = line.len() - value.trim_ascii_start().len();
    Some(start..start + value.trim_ascii().len())
}

impl Header {
    /// Reads the header ahead, or says what is wrong with it. It consumes nothing.
    fn peek(scanner: &mut Scanner) -> Result<Result<Self, String>> {
        scanner.head(LONGEST_WARC_HEADER).map(Self::read)
    }

    fn read(head: &[u8]) -> Result<Self, String> {
        if !head.starts_with(MAGIC) {
            return Err("a WET record must begin with WARC/".into());
        }
        let (mut block_len, mut is_conversion, mut uri) = (None, None, None);
        let mut len = 0;
        for line in lines(head) {
            if let Some(value) = value_of(LENGTH, line) {
                block_len =
                    str::from_utf8(&line[value]).ok().and_then(|digits| digits.parse().ok());
            } else if let Some(value) = value_of("WARC-Type", line) {
                is_conversion = Some(line[value].eq_ignore_ascii_case(b"conversion"));
            } else if let Some(value) = value_of("WARC-Target-URI", line) {
                // The grammar of WARC 1.0 has angle brackets around it, which few programs write.
                let bracket = usize::from(matches!(line[value.clone()], [b'<', .., b'>']));
                uri = Some(len + value.start + bracket..len + value.end - bracket);
            }
            len += line.len();
            if matches!(line, b"\r\n" | b"\n") {
                let block_len = block_len.ok_or("the record has no valid Content-Length")?;
                let is_conversion = is_conversion.ok_or("the record has no WARC-Type")?;
                return Ok(Self { len, block_len, is_conversion, uri });
            }
        }
        Err(format!("the record's header does not end, or not within {LONGEST_WARC_HEADER} bytes"))
    }

    /// The length of the header and the block.
    fn record_len(&self) -> u64 {
        self.block_len.saturating_add(self.len as u64)
    }
}

/// The length of the line ends at the start of `after`, which follows a block, if they are as they must be.
fn trailer_len(after: &[u8]) -> Option<usize> {
    // The last record may lack them.
    let is_at_end = after.len() < TRAILER.len() && after.trim_ascii().is_empty();
    let trailer = [TRAILER, b"\n\n"].into_iter().find(|trailer| after.starts_with(trailer));
    if is_at_end { Some(after.len()) } else { trailer.map(<[u8]>::len) }
}

impl Syntax for Wet<'_> {
    fn skip_to_record(&mut self, scanner: &mut Scanner) -> Result<()> {
        scanner.skip_while(|byte| b"\r\n".contains(&byte))
    }

    fn skip_other_record(&mut self, scanner: &mut Scanner) -> Result<bool> {
        let line = scanner.line_number();
        match Header::peek(scanner)? {
            Ok(header) if !header.is_conversion => match scanner.pass(header.record_len())? {
                true => Ok(true),
                false => Err(scanner.fatal_error(line, TRUNCATED)),
            },
            _ => Ok(false),
        }
    }

    fn record(&mut self, scanner: &mut Scanner, name: &mut Name) -> Result<()> {
        let line = scanner.line_number();
        let header = Header::peek(scanner)?.map_err(|cause| scanner.error(cause))?;
        if let Some(uri) = header.uri.clone() {
            name.set(&scanner.held(header.len).0[uri]);
        }
        let mut left = header.record_len();
        let held = scanner.hold(|bytes| {
            let taken = left.min(bytes.len() as u64);
            left -= taken;
            (left == 0).then_some(taken as usize)
        });
        let end = match held {
            // More memory would not help a record that the file's end cuts off.
            Err(error)
                if error.kind() == ErrorKind::Memory && left > 0 && scanner.peek()?.is_none() =>
            {
                return Err(scanner.fatal_error(line, TRUNCATED));
            }
            Ok(_) if left > 0 => return Err(scanner.error(TRUNCATED)),
            held => held?,
        };
        let Some(trailer_len) = trailer_len(&scanner.head(end + TRAILER.len())?[end..]) else {
            return Err(scanner.error("the record does not end where its Content-Length says"));
        };
        let len = end + trailer_len;
        let (bytes, _) = scanner.held(len);
        if simdutf8::basic::from_utf8(&bytes[header.len..end]).is_err() {
            scanner.pass(len as u64)?;
            return Err(scanner.error_in(line, "the record's text is not UTF-8"));
        }
        // The header changes with the block, so the span covers both.
        self.text.clear();
        self.text.push_verbatim(bytes, 0..end, header.len..end);
        let newlines = memchr_iter(b'\n', bytes).count();
        let text = &self.text;
        let layout =
            Layout { text, spelling: self, annotations: &[], fields_end: None, comma: None };
        scanner.give(len, line, layout, self.reading)?;
        scanner.leave(len, newlines);
        Ok(())
    }

    fn is_at_record(&mut self, scanner: &mut Scanner) -> Result<bool> {
        Ok(Header::peek(scanner)?.is_ok())
    }
}

impl Spelling for Wet<'_> {
    fn write_text(&self, old: &[u8], old_len: usize, text: &[u8], out: Put) -> Result<()> {
        if text.len() == old_len {
            return out(old);
        }
        for line in lines(&old[..old.len() - old_len]) {
            if let Some(value) = value_of(LENGTH, line) {
                out(&[
                    &line[..value.start],
                    text.len().to_string().as_bytes(),
                    &line[value.end..],
                ]
                .concat())?;
            } else if DIGESTS.iter().all(|digest| value_of(digest, line).is_none()) {
                out(line)?;
            }
        }
        out(text)
    }
}

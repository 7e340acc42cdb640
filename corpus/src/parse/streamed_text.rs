//! Writing the text of a record that streams, in lines like those of the input: a sequence, its qualities,
//! a line or a whole file.

use sufflux_em::Result;

use crate::{edit::Put, kind::Format};

pub struct StreamedText {
    format: Format,
    /// The bytes of the record's text that the parser has given so far.
    pub read_len: u64,
    /// The length of the text's first line, once that has ended. FASTA is wrapped as wide.
    width: Option<u64>,
    /// The length of the FASTA line that is being written.
    column: u64,
    /// Whether the input's last line ended in CRLF.
    is_crlf: bool,
    /// The last byte that the parser passed.
    last_byte: u8,
}

impl StreamedText {
    pub fn new(format: Format, follows_crlf: bool) -> Self {
        Self { format, read_len: 0, width: None, column: 0, is_crlf: follows_crlf, last_byte: 0 }
    }

    pub fn begin_record(&mut self) {
        self.read_len = 0;
        self.width = None;
    }

    /// Learns the form of the input's lines from its source bytes, among which each LF comes by itself.
    pub fn watch(&mut self, source: &[u8]) {
        if source == b"\n" {
            self.is_crlf = self.last_byte == b'\r';
            self.width = self.width.or((self.read_len > 0).then_some(self.read_len));
        }
        self.last_byte = source.last().copied().unwrap_or(self.last_byte);
    }

    /// Writes the next `bytes` that stay. `width` is known in time, since no more is written than was read.
    pub fn write(&mut self, mut bytes: &[u8], out: Put) -> Result<()> {
        if self.format != Format::Fasta {
            return out(bytes);
        }
        let width = self.width.unwrap_or(u64::MAX);
        while !bytes.is_empty() {
            if self.column == width {
                self.end(out)?;
            }
            let (now, later) =
                bytes.split_at((bytes.len() as u64).min(width - self.column) as usize);
            self.column += now.len() as u64;
            bytes = later;
            out(now)?;
        }
        Ok(())
    }

    /// Ends the line that is being written, in the way that the input last ended a line.
    pub fn end(&mut self, out: Put) -> Result<()> {
        match (self.format, std::mem::take(&mut self.column)) {
            (Format::Fasta, 0) | (Format::Files, _) => Ok(()),
            _ => out(if self.is_crlf { b"\r\n" } else { b"\n" }),
        }
    }
}

//! Passing records through while a parser reads them. Every byte is copied as it is, but for the
//! text of a document that loses something, which is written anew, and for a field that is added.

use sufflux_corpus::{Format, Part, Place};
use sufflux_em::Result;

use super::cuts::Cuts;

/// Takes the bytes that are written.
pub type Put<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

/// What becomes of the bytes that the parser takes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Copy,
    Drop,
    /// They are replaced by what is left of the text.
    Text,
    /// There are none, and the text that stays is not written either.
    Joint,
    /// They are cut as the text was.
    Qualities,
}

pub struct Cutter<'a, 'f, 'c> {
    pub cuts: &'a mut Cuts<'c, 'f>,
    speller: Speller<'a>,
    mode: Mode,
    /// The mode that a comment or an older annotation has interrupted.
    interrupted: Option<Mode>,
    /// Whether the record has got its ranges.
    is_annotated: bool,
    /// The last byte that the parser took.
    behind: u8,
}

/// Writes text as a format has it.
struct Speller<'a> {
    out: Put<'a>,
    format: Format,
    /// The length of a FASTA record's first line, once known, and of the line being written.
    width: Option<u64>,
    column: u64,
    /// Whether the input's last line ended in CRLF.
    crlf: bool,
}

impl<'a, 'f, 'c> Cutter<'a, 'f, 'c> {
    /// For an input of a format, from a place on.
    pub fn new(cuts: &'a mut Cuts<'c, 'f>, out: Put<'a>, format: Format, place: Place) -> Self {
        Self {
            cuts,
            speller: Speller { out, format, width: None, column: 0, crlf: place.follows_crlf },
            mode: Mode::Copy,
            interrupted: None,
            is_annotated: false,
            behind: 0,
        }
    }

    /// For the bytes that the parser has taken.
    pub fn consume(&mut self, bytes: &[u8]) -> Result<()> {
        // The parser takes each newline by itself.
        if bytes == b"\n" {
            self.speller.crlf = self.behind == b'\r';
        }
        self.behind = bytes.last().copied().unwrap_or(self.behind);
        match self.mode {
            Mode::Copy => (self.speller.out)(bytes),
            Mode::Qualities => {
                bytes.split(u8::is_ascii_whitespace).try_for_each(|part| self.filter(part))
            }
            Mode::Text if bytes == b"\n" && self.cuts.passed() > 0 => {
                self.speller.width.get_or_insert(self.cuts.passed());
                Ok(())
            }
            _ => Ok(()),
        }
    }

    pub fn text(&mut self, bytes: &[u8]) -> Result<()> {
        match self.mode {
            Mode::Text => self.filter(bytes),
            Mode::Joint => self.cuts.filter(bytes, |_| Ok(())),
            _ => Ok(()),
        }
    }

    fn filter(&mut self, bytes: &[u8]) -> Result<()> {
        self.cuts.filter(bytes, |kept| self.speller.put(kept))
    }

    fn is_rewriting(&self) -> bool {
        self.cuts.is_touched() && self.cuts.edit.annotation.is_none()
    }

    pub fn begin(&mut self, part: Part) -> Result<()> {
        if let Some(mode) = self.interrupted.take() {
            self.mode = mode;
            return Ok(());
        }
        match part {
            // It may speak of the next record, so it stays even if this one goes.
            Part::Comment => {
                self.interrupted = Some(std::mem::replace(&mut self.mode, Mode::Copy));
                if std::mem::take(&mut self.speller.column) > 0 {
                    self.speller.end_line()?;
                }
            }
            Part::Record => {
                self.cuts.next_document()?;
                self.speller.width = None;
                self.is_annotated = false;
                self.mode = if self.cuts.is_dropped() { Mode::Drop } else { Mode::Copy };
            }
            Part::Annotation => {
                self.interrupted = Some(std::mem::replace(&mut self.mode, Mode::Drop));
                self.put_ranges()?;
            }
            Part::Close if self.is_annotated => {}
            Part::Close => {
                let key = serde_json::json!(self.cuts.edit.annotation);
                (self.speller.out)(format!(", {key}: ").as_bytes())?;
                self.put_ranges()?;
            }
            _ if !self.is_rewriting() => {}
            Part::Text => {
                self.mode = Mode::Text;
                self.speller.open()?;
            }
            Part::Joint => self.mode = Mode::Joint,
            Part::Qualities => {
                self.mode = Mode::Qualities;
                self.cuts.check_end()?;
                self.cuts.rewind()?;
            }
            Part::Rest | Part::AddedSeparator => {
                self.mode = Mode::Copy;
                self.speller.close()?;
            }
        }
        Ok(())
    }

    pub fn end_document(&self) -> Result<()> {
        if self.is_rewriting() { self.cuts.check_end() } else { Ok(()) }
    }

    /// As a list in JSON. A record that has the field twice gets them twice.
    fn put_ranges(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.is_annotated, true) {
            self.cuts.rewind()?;
        }
        let out = &mut self.speller.out;
        out(b"[")?;
        let mut comma = "";
        while let Some(range) = self.cuts.take_range()? {
            out(format!("{comma}[{}, {}]", range.start, range.end).as_bytes())?;
            comma = ", ";
        }
        out(b"]")
    }
}

impl Speller<'_> {
    fn open(&mut self) -> Result<()> {
        (self.out)(if self.format == Format::Jsonl { b"\"" } else { b"" })
    }

    fn put(&mut self, bytes: &[u8]) -> Result<()> {
        match self.format {
            Format::Jsonl => self.put_escaped(bytes),
            Format::Fasta => self.put_wrapped(bytes),
            _ => (self.out)(bytes),
        }
    }

    fn close(&mut self) -> Result<()> {
        match (self.format, std::mem::take(&mut self.column)) {
            (Format::Jsonl, _) => (self.out)(b"\""),
            (Format::Fasta, 0) | (Format::Files, _) => Ok(()),
            _ => self.end_line(),
        }
    }

    /// As the input last ended one.
    fn end_line(&mut self) -> Result<()> {
        (self.out)(if self.crlf { b"\r\n" } else { b"\n" })
    }

    /// A piece may end within a character, so this cannot be left to a crate that takes strings.
    fn put_escaped(&mut self, bytes: &[u8]) -> Result<()> {
        let special = |byte: &u8| matches!(byte, ..b' ' | b'"' | b'\\');
        for run in bytes.split_inclusive(special) {
            let Some((&last, plain)) = run.split_last().filter(|(last, _)| special(last)) else {
                return (self.out)(run);
            };
            (self.out)(plain)?;
            match last {
                b'\n' => (self.out)(b"\\n"),
                b'\t' => (self.out)(b"\\t"),
                b'\r' => (self.out)(b"\\r"),
                b'"' | b'\\' => (self.out)(&[b'\\', last]),
                _ => (self.out)(format!("\\u{last:04x}").as_bytes()),
            }?;
        }
        Ok(())
    }

    /// The first line has been read to its end before one as long can have been written.
    fn put_wrapped(&mut self, mut bytes: &[u8]) -> Result<()> {
        let width = self.width.unwrap_or(u64::MAX);
        while !bytes.is_empty() {
            if self.column == width {
                self.column = 0;
                self.end_line()?;
            }
            let (now, later) =
                bytes.split_at((bytes.len() as u64).min(width - self.column) as usize);
            self.column += now.len() as u64;
            bytes = later;
            (self.out)(now)?;
        }
        Ok(())
    }
}

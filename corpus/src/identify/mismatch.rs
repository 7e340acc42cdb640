//! An input that looks like something else than what it would be read as.

use std::{cell::RefCell, path::Path};

use sufflux_em::{Error, Result};

use super::{
    foreign::{DECOMPRESS_ADVICE, Foreign},
    name::FileName,
    sniff::{Content, HEAD_BYTES, LONG_HEAD_BYTES, is_ascii_text, is_binary},
};
use crate::{
    decompress,
    errors::{bad_input, label},
    kind::{Format, Kind},
    notes::{Notes, Topic},
    opened::Opened,
    parse::trim_head,
};

pub struct Mismatch {
    looks_like: String,
    advice: &'static str,
}

impl From<Content> for Mismatch {
    fn from(content: Content) -> Self {
        Self::new(content, content.advice())
    }
}

impl From<Foreign> for Mismatch {
    fn from(foreign: Foreign) -> Self {
        Content::Foreign(foreign).into()
    }
}

impl Mismatch {
    fn new(looks_like: impl ToString, advice: &'static str) -> Self {
        Self { looks_like: looks_like.to_string(), advice }
    }

    /// A mismatch that the parser would fail on is an error here, where the cause is known. The `name` is
    /// given unless that or a flag has chosen the format. `memory` is for a decompressor's window.
    pub fn find(
        opened: &mut Opened,
        name: Option<&FileName>,
        skip_bad: bool,
        memory: u64,
    ) -> Result<Option<Self>> {
        let path = opened.path;
        let format = opened.kind.format;
        let is_new = matches!(format, Format::Csv | Format::Tsv | Format::Json | Format::Wet);
        if format == Format::Files || is_new || opened.is_empty {
            return Ok(None);
        }
        let head = opened.bytes.head(HEAD_BYTES, path)?;
        // One in some thousands of files of tokens begins as JSON or FASTA does.
        let is_chance =
            |content: &Content| content.is_text() && !format.has_records() && is_binary(head);
        let content = match Content::sniff(head).filter(|content| !is_chance(content)) {
            Some(content) if content.format() == Some(format) => return Ok(None),
            Some(Content::Tar) if format == Format::Raw => return Ok(None),
            Some(content) => content,
            None if format.holds_tokens() && is_ascii_text(head) => {
                return Ok(Some(Self::new("text", "see that it belongs among them")));
            }
            None => return Ok(name.and_then(|name| Self::by_name(path, name, head))),
        };
        Ok(match (format, content) {
            // Small tokens look like UTF-16.
            (Format::Tokens(_), Content::Utf16) if !is_ascii_text(head) => None,
            // The parser has its own words for this.
            (_, Content::Utf16) if format.has_records() => None,
            (Format::Lines, _) if content.is_text() => None,
            (Format::Fasta | Format::Fastq | Format::Jsonl, _) if name.is_none() => {
                if content.is_text() && skip_bad {
                    return Ok(None);
                }
                let path = path.display();
                let advice = content.advice();
                return Err(bad_input(format!(
                    "{path}, line 1: it looks like {content}, not {format}; {advice}"
                )));
            }
            (_, Content::Compressed(codec)) if opened.kind.codec.is_some() => {
                Some(Self::new(format!("a second layer of {codec}"), DECOMPRESS_ADVICE))
            }
            (_, Content::Compressed(codec)) => {
                let long_head = opened.bytes.head(LONG_HEAD_BYTES, path)?;
                let inside = decompress::preview(codec, long_head, HEAD_BYTES, memory);
                Some(match Content::sniff(&inside).filter(|&inner| inner != Content::Tar) {
                    Some(inner) => Self::new(format!("{inner} in {codec}"), inner.advice()),
                    None => Self::new(codec, "decompress it or give it that extension"),
                })
            }
            _ => Some(content.into()),
        })
    }

    /// For a file whose first bytes show nothing.
    pub fn by_name(path: &Path, name: &FileName, head: &[u8]) -> Option<Self> {
        let opens_json = trim_head(head).first().is_some_and(|byte| b"[{".contains(byte));
        match &*name.extension {
            "json" if opens_json => Some(Content::Json.into()),
            "parquet" => Some(Content::Parquet.into()),
            _ => Foreign::by_name(path, name).map(Self::from),
        }
    }

    pub fn refusal(self, path: &Path, kind: Kind) -> Error {
        let Self { looks_like, advice } = self;
        let label = label(path);
        let bytes = if kind.codec.is_some() { "compressed bytes" } else { "bytes" };
        bad_input(match kind.format {
            Format::Raw | Format::Jsonl => format!(
                "{label} looks like {looks_like}; {advice}, or give --input-format raw to take its {bytes}"
            ),
            format => format!(
                "{label} looks like {looks_like}, not {format}; {advice}, or name the file itself with \
                 an --input-format, which may be --input-format raw"
            ),
        })
    }

    pub fn warn(self, opened: &Opened, notes: &RefCell<Notes>) {
        let Self { looks_like, advice } = self;
        let label = label(opened.path);
        let format = opened.kind.format;
        notes.borrow_mut().add(Topic::LooksLike(looks_like.clone()), 1, || {
            format!("{label} looks like {looks_like}, but is read as {format}; {advice}")
        });
    }
}

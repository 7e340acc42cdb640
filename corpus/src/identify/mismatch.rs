//! An input that looks like something other than what it would be read as.

use std::{cell::RefCell, path::Path};

use sufflux_em::{Error, Result};

use super::indexes::is_of_other_index;
use crate::{
    errors::{bad_input, label},
    kind::{Format, Kind},
    megatron,
    notes::{Notes, Topic},
    parse::Opened,
    signature::{
        sniff::{HEAD_BYTES, is_ascii_text, is_binary, sniff},
        table::{FileName, FileType, rows},
    },
};

/// What the input looks like.
pub struct Mismatch(pub FileType);

impl Mismatch {
    /// Checks the input's first bytes against the format that it is to be read as. `name` is `None`
    /// if the name or a flag has chosen that format. A mismatch that the parser would fail on is an
    /// error here, where its cause is known.
    pub fn find(
        opened: &mut Opened,
        name: Option<&FileName>,
        skip_bad: bool,
    ) -> Result<Option<Self>> {
        let path = opened.path;
        let format = opened.kind.format;
        if format == Format::Files || opened.is_empty {
            return Ok(None);
        }
        let head = opened.bytes.head(HEAD_BYTES, path)?;
        // By chance, one in some thousands of token files begins like JSON or FASTA.
        let is_chance =
            |content: &FileType| content.is_text && !format.has_records() && is_binary(head);
        let Some(content) = sniff(head).filter(|content| !is_chance(content)) else {
            if format.holds_tokens() && is_ascii_text(head) {
                return Ok(Some(Self(rows::TEXT)));
            }
            return Ok(name.and_then(|name| Self::by_name(path, name, head)));
        };
        let is_harmless = match format {
            _ if content.format == Some(format) => true,
            Format::Raw => content == rows::TAR,
            // Small tokens look like UTF-16.
            Format::Tokens(_) => content == rows::UTF_16 && !is_ascii_text(head),
            // The parser has its own error message for UTF-16.
            _ if content == rows::UTF_16 => true,
            // Any text may be a line, or the name of a table's first column.
            Format::Lines | Format::Tsv => content.is_text,
            Format::Csv => content.is_text && content.format != Some(Format::Jsonl),
            // The parser says what is wrong with JSON that is no array of objects.
            Format::Json => content == rows::OTHER_JSON,
            _ => name.is_none() && content.is_text && skip_bad,
        };
        if is_harmless {
            return Ok(None);
        }
        if name.is_none() && format.has_records() && format != Format::Lines {
            let (path, advice) = (path.display(), content.advice);
            return Err(bad_input(format!(
                "{path}, line 1: it looks like {content}, not {format}; {advice}"
            )));
        }
        Ok(Some(Self(content)))
    }

    /// The mismatch that a file's name shows, where its first bytes show none.
    pub fn by_name(path: &Path, name: &FileName, head: &[u8]) -> Option<Self> {
        let content = match &*name.extension {
            "json" if head.iter().any(|byte| b"[{".contains(byte)) => rows::OTHER_JSON,
            "bin" if megatron::has_index(path, name.codec.is_some()) => rows::MEGATRON,
            _ if is_of_other_index(path) => rows::INDEX,
            _ => name.sure_type()?,
        };
        Some(Self(content))
    }

    pub fn refusal(self, path: &Path, kind: Kind) -> Error {
        let Self(content @ FileType { advice, .. }) = self;
        let label = label(path);
        let bytes = if kind.codec.is_some() { "compressed bytes" } else { "bytes" };
        bad_input(match kind.format {
            Format::Raw | Format::Jsonl => format!(
                "{label} looks like {content}; {advice}, or give --input-format raw to take its {bytes}"
            ),
            format => format!(
                "{label} looks like {content}, not {format}; {advice}, or name the file itself with \
                 an --input-format, which may be --input-format raw"
            ),
        })
    }

    pub fn warn(self, opened: &Opened, notes: &RefCell<Notes>) {
        let Self(content @ FileType { advice, .. }) = self;
        let label = label(opened.path);
        let format = opened.kind.format;
        notes.borrow_mut().add(Topic::LooksLike(content.to_string()), 1, || {
            format!("{label} looks like {content}, but is read as {format}; {advice}")
        });
    }
}

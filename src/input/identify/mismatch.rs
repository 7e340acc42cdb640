//! An input that looks like something else than what it is read as.

use std::{cell::RefCell, path::Path};

use sufflux_em::Result;

use super::{
    name::FileName,
    sniff::{
        CONVERT_ADVICE, Content, DECOMPRESS_ADVICE, HEAD_BYTES, LONG_HEAD_BYTES, TOKENS_ADVICE,
        is_ascii_text,
    },
};
use crate::input::{
    decompress,
    errors::{bad_input, label},
    kind::Format,
    notes::{Notes, Topic},
    opened::Opened,
    parse::trim_head,
};

pub struct Mismatch {
    looks_like: String,
    advice: &'static str,
}

impl Mismatch {
    fn new(looks_like: impl ToString, advice: &'static str) -> Self {
        Self { looks_like: looks_like.to_string(), advice }
    }

    /// Finds one that deserves a warning. One that the parser would fail on is an error here, where
    /// the cause is known. `memory` is for a decompressor's window.
    pub fn find(
        opened: &mut Opened,
        name: &FileName,
        skip_bad: bool,
        memory: u64,
    ) -> Result<Option<Self>> {
        let path = opened.path;
        let format = opened.kind.format;
        if format == Format::Files {
            return Ok(None);
        }
        let head = opened.bytes.head(HEAD_BYTES, path)?;
        let other = Content::sniff(head).filter(|content| content.format() != Some(format));
        let Some(content) = other else {
            return Ok(match format {
                Format::Tokens(_) if is_ascii_text(head) => {
                    Some(Self::new("text", "see that it belongs among them"))
                }
                Format::Raw => Self::guess_by_name(path, name, head),
                _ => None,
            });
        };
        Ok(match (format, content) {
            // Small tokens look like UTF-16.
            (Format::Tokens(_), Content::Utf16) if !is_ascii_text(head) => None,
            // The parser has its own words for this.
            (_, Content::Utf16) if format.has_records() => None,
            (Format::Lines, _) if content.is_text() => None,
            (Format::Fasta | Format::Fastq | Format::Jsonl, _) => {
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
                Some(match Content::sniff(&inside) {
                    Some(inner) => Self::new(format!("{inner} in {codec}"), inner.advice()),
                    None => Self::new(codec, "decompress it or give it that extension"),
                })
            }
            _ => Some(Self::new(content, content.advice())),
        })
    }

    /// For raw bytes whose content shows nothing.
    fn guess_by_name(path: &Path, name: &FileName, head: &[u8]) -> Option<Self> {
        let first_byte = trim_head(head).first()?;
        Some(match &*name.extension {
            "npy" => Self::new("tokens with no NumPy header", TOKENS_ADVICE),
            "bin" if path.with_extension("idx").exists() => {
                Self::new("Megatron's tokens", TOKENS_ADVICE)
            }
            "json" if b"[{".contains(first_byte) => Self::new("JSON", Content::Json.advice()),
            "parquet" => Self::new(Content::Parquet, Content::Parquet.advice()),
            "arrow" => Self::new("Arrow", CONVERT_ADVICE),
            "br" => Self::new("Brotli", DECOMPRESS_ADVICE),
            "lzma" => Self::new("LZMA", DECOMPRESS_ADVICE),
            _ => return None,
        })
    }

    pub fn warn(self, opened: &Opened, notes: &RefCell<Notes>) {
        let Self { looks_like, advice } = self;
        let label = label(opened.path);
        let format = opened.kind.format;
        let silence =
            if format == Format::Raw { " (--input-format raw silences this)" } else { "" };
        notes.borrow_mut().add(Topic::LooksLike(looks_like.clone()), 1, || {
            format!("{label} looks like {looks_like}, but is read as {format}; {advice}{silence}")
        });
    }
}

//! Choosing the format of a file of patterns, where neither a flag nor its name gives one.
//!
//! Such a file holds a pattern on each line, unless its content shows another format. For a corpus,
//! content alone never decides. Here the indexed text can tell syntax from patterns: if the text has no
//! `>`, then lines that begin with `>` are FASTA.

use std::{
    cell::RefCell,
    io::{BufRead, BufReader, Read},
    path::Path,
};

use sufflux_em::{Result, scratch::Traffic};

use super::{
    bounded::Tool,
    decompress::UNLIMITED_MEMORY,
    errors::{bad_input, read_error},
    file::Input,
    identify::{Mismatch, Unopened, is_of_own_index},
    kind::{Format, Kind},
    megatron,
    notes::Notes,
    parse::{self, Part, Preamble, Sink, has_field},
    reading::{InputFormat, Reading},
    signature::{
        sniff::{BYTE_ORDER_MARK, HEAD_BYTES, LONG_HEAD_BYTES, sniff, trim_head},
        table::{FileName, rows},
    },
};

/// A file of patterns whose format has been chosen.
pub struct OpenPatterns<'a> {
    /// The file, with the chosen format in its kind.
    pub input: &'a Input,
    /// Warnings about the choice.
    pub warnings: Vec<String>,
    pub decode: Decode<'a>,
}

/// Gives a sink the documents of a file.
type Decode<'a> = Box<dyn FnOnce(&mut dyn Sink) -> Result<Notes> + 'a>;
/// Says whether the given bytes occur in the indexed text.
type TextContains<'a> = &'a dyn Fn(&[u8]) -> bool;

/// Whether the flags or the name of the file at `path` give it a format other than lines. It is then read
/// like any input, and not by [`open`].
pub fn is_stated(path: &Path, flags: &Reading) -> bool {
    let name = FileName::of(path);
    match flags.format {
        InputFormat::Raw | InputFormat::Lines => false,
        InputFormat::Auto => {
            flags.field_given
                || name.sure().is_some()
                || name.extension == "npy"
                || megatron::is_tokens(path, flags)
                || Tool::of(path, flags).is_some()
        }
        _ => true,
    }
}

/// Chooses the format of `input`, and calls `read` with the open file. The format `raw` means lines of
/// any bytes, which are never decompressed.
pub fn open(
    mut input: Input,
    flags: &Reading,
    text_contains: TextContains,
    read: impl FnOnce(OpenPatterns) -> Result<()>,
) -> Result<()> {
    let traffic = Traffic::default();
    let unread = &input.clone();
    let path = &unread.path;
    let source = unread.open(&traffic, &|| Ok(()), |_| ())?;
    if flags.format == InputFormat::Raw {
        let warnings = flags.unused_flag_warnings(Kind::RAW, false).collect();
        let decode = Box::new(|sink: &mut dyn Sink| read_raw(source, path, sink));
        return read(OpenPatterns { input: &input, warnings, decode });
    }

    // Opening the file as lines only decompresses it.
    let as_lines = Reading { format: InputFormat::Lines, ..Reading::default() };
    let notes = &RefCell::<Notes>::default();
    let mut opened = Unopened::of(unread, &as_lines).open(source, UNLIMITED_MEMORY, notes)?;
    notes.borrow_mut().drop_identification();
    let head = opened.bytes.head(LONG_HEAD_BYTES, path)?;
    let mut warnings = Vec::new();
    opened.kind.format = choose_format(unread, flags, head, text_contains, &mut warnings)?;
    warnings.extend(flags.unused_flag_warnings(opened.kind, false));

    // The query folds the patterns' case later, if the index's text was folded.
    let reading = &Reading { keep_case: true, is_query: true, ..flags.clone() };
    opened.preamble = Preamble::peek(&mut opened, reading)?;
    opened.kind.id_bytes = parse::id_bytes(&mut opened, reading)?;
    input.kind = opened.kind;
    let decode = Box::new(|sink: &mut dyn Sink| {
        parse::parse(opened, reading, sink, notes).map(|_| notes.take())
    });
    read(OpenPatterns { input: &input, warnings, decode })
}

fn choose_format(
    input: &Input,
    flags: &Reading,
    head: &[u8],
    text_contains: TextContains,
    warnings: &mut Vec<String>,
) -> Result<Format> {
    let label = input.label();
    let content = sniff(&head[..head.len().min(HEAD_BYTES)]);
    if let Some(content) = content.filter(|content| !content.is_text) {
        let advice = match content {
            rows::UTF_16 => content.advice,
            _ => "convert it, or give its --input-format, which may be --input-format raw",
        };
        return Err(bad_input(format!(
            "{label} looks like {content}, and not like patterns; {advice}"
        )));
    }
    let name = FileName::of(&input.path);
    if flags.format == InputFormat::Lines {
        return Ok(Format::Lines);
    } else if name.extension == "json" && trim_head(head).starts_with(b"[") {
        return Ok(Format::Json);
    }
    let refuse = |mismatch: Mismatch| Err(mismatch.refusal(&input.path, Kind::RAW));
    let Some(content) = content else {
        let index = is_of_own_index(&input.path, false).then_some(Mismatch(rows::INDEX));
        let mismatch = index.or_else(|| Mismatch::by_name(&input.path, &name, head));
        return mismatch.map_or(Ok(Format::Lines), refuse);
    };
    let Some(format) = content.format else { return refuse(Mismatch(content)) };

    // If the text cannot match the lines as they stand, they must be meant as the format's syntax.
    let line = first_line(head);
    let is_syntax = match format {
        Format::Jsonl => has_field(line, flags) && !text_contains(line),
        Format::Fasta => !text_contains(b">"),
        Format::Fastq => !text_contains(b"@"),
        _ => !text_contains(line),
    };
    let name_agrees = name.likely().any(|likely| likely == content);
    if name_agrees && (is_syntax || format != Format::Jsonl) {
        return Ok(format);
    }
    let advice = content.advice;
    if is_syntax {
        warnings.push(format!(
            "{label} looks like {content}, and is read so; {advice} to say so, or --input-format lines"
        ));
        Ok(format)
    } else if format == Format::Jsonl && text_contains(line) {
        warnings.push(format!(
            "{label} looks like {content}, but is read as lines; {advice}, or --input-format lines"
        ));
        Ok(Format::Lines)
    } else {
        let field = if format.has_fields() { " with its --field" } else { "" };
        Err(bad_input(format!(
            "{label} looks like {content}, but its lines may be the patterns; {advice}{field}, or \
             --input-format lines, or --input-format raw"
        )))
    }
}

fn first_line(head: &[u8]) -> &[u8] {
    let mut lines = trim_head(head).split(|&byte| byte == b'\n');
    lines.next().unwrap_or_default().trim_ascii_end()
}

/// Gives `sink` each line that is not empty, as a document without a name.
fn read_raw(source: impl Read, path: &Path, sink: &mut dyn Sink) -> Result<Notes> {
    sink.begin(Part::Text)?;
    for (number, line) in (1..).zip(BufReader::new(source).split(b'\n')) {
        let line = line.map_err(|cause| read_error(cause, path, &format!("line {number}")))?;
        let mut pattern = &line[..];
        if number == 1 {
            pattern = pattern.strip_prefix(BYTE_ORDER_MARK).unwrap_or(pattern);
        }
        pattern = pattern.strip_suffix(b"\r").unwrap_or(pattern);
        if !pattern.is_empty() {
            sink.text(pattern)?;
            sink.document(&[])?;
        }
    }
    Ok(Notes::default())
}

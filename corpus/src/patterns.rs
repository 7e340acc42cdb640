//! The patterns in a file: its lines, or the documents of FASTA, FASTQ or JSON Lines.

use std::{
    cell::RefCell,
    io::{BufRead, BufReader, Read},
    path::Path,
};

use sufflux_em::{Result, scratch::Traffic};

use super::{
    decompress::UNLIMITED_MEMORY,
    errors::{bad_input, read_error, without_optional_advice},
    file::Input,
    identify::{
        FileName, Mismatch, Unopened,
        foreign::Foreign,
        sniff::{Content, HEAD_BYTES, LONG_HEAD_BYTES},
    },
    kind::{Format, Kind},
    notes::Notes,
    parse::{self, BYTE_ORDER_MARK, Sink, has_field, trim_head},
    reading::{InputFormat, Reading},
};

/// Who takes the patterns.
pub trait PatternConsumer {
    /// Whether the text has these bytes. If so, they may be meant as a pattern, and not as syntax.
    fn text_contains(&self, bytes: &[u8]) -> bool;
    /// Takes the next pattern.
    fn take(&mut self, pattern: &[u8]) -> Result<()>;
    fn warn(&self, warning: &str);
}

/// The format `raw` means lines of any bytes, which are never decoded.
pub fn read(path: &Path, reading: &Reading, consumer: &mut dyn PatternConsumer) -> Result<()> {
    let input = Input::at(path.into())?;
    let traffic = Traffic::default();
    let source = input.open(&traffic, &|| Ok(()), |_| ())?;
    if reading.format == InputFormat::Raw {
        return read_raw(source, path, consumer);
    }

    // Opened as lines, it is only decompressed. Patterns have their own rules for the format.
    let as_lines = Reading { format: InputFormat::Lines, ..Reading::default() };
    let notes = RefCell::<Notes>::default();
    let mut opened = Unopened::of(&input, &as_lines).open(source, UNLIMITED_MEMORY, &notes)?;
    notes.borrow_mut().drop_identification();
    let head = opened.bytes.head(LONG_HEAD_BYTES, path)?;
    let format = choose_format(&input, reading, head, consumer)?;
    opened.kind.format = format;

    // The index folds their case, if that of its text was folded.
    let keeping_case = Reading { keep_case: true, ..reading.clone() };
    let mut sink =
        PatternSink { pattern: Vec::new(), skips_blank: format == Format::Lines, consumer };
    // Queries have no --skip-bad.
    parse::parse(opened, &keeping_case, &mut sink, None, &notes)
        .map_err(|error| error.reword(without_optional_advice))?;
    for warning in notes.borrow().warnings().chain(reading.unused_flag_warnings(format, false)) {
        consumer.warn(&warning);
    }
    Ok(())
}

/// Unlike a text's, the content of patterns can choose a format: where the text lacks its syntax,
/// so that the lines could not match.
fn choose_format(
    input: &Input,
    reading: &Reading,
    head: &[u8],
    consumer: &dyn PatternConsumer,
) -> Result<Format> {
    let label = input.label();
    let content = Content::sniff(&head[..head.len().min(HEAD_BYTES)]);
    if let Some(content) = content.filter(|content| !content.is_text()) {
        let advice = match content {
            Content::Utf16 => content.advice(),
            _ => "convert it, or give --input-format raw",
        };
        return Err(bad_input(format!(
            "{label} looks like {content}, and not like patterns; {advice}"
        )));
    }
    let presumed = Unopened::of(input, reading).presumed_kind().format;
    if presumed.has_records() {
        return Ok(presumed);
    }
    let name = FileName::of(&input.path);
    let refuse = |mismatch: Mismatch| Err(mismatch.refusal(&input.path, Kind::RAW));
    let Some(content) = content else {
        let index = Foreign::of_index(&input.path, false).map(Mismatch::from);
        let mismatch = index.or_else(|| Mismatch::by_name(&input.path, &name, head));
        return mismatch.map_or(Ok(Format::Lines), refuse);
    };
    let Some(format) = content.format() else { return refuse(content.into()) };

    let is_syntax = match format {
        Format::Jsonl => {
            let line = first_line(head);
            has_field(line, reading) && !consumer.text_contains(line)
        }
        Format::Fasta => !consumer.text_contains(b">"),
        _ => !consumer.text_contains(b"@"),
    };
    let name_agrees = name.likely() == Some(content);
    if name_agrees && (is_syntax || format != Format::Jsonl) {
        return Ok(format);
    }
    let advice = content.advice();
    if is_syntax {
        consumer.warn(&format!(
            "{label} looks like {content}, and is read so; {advice} to say so, or --input-format lines"
        ));
        Ok(format)
    } else if format == Format::Jsonl && consumer.text_contains(first_line(head)) {
        consumer.warn(&format!(
            "{label} looks like {content}, but is read as lines; {advice}, or --input-format lines"
        ));
        Ok(Format::Lines)
    } else {
        let field = if format == Format::Jsonl { " with its --field" } else { "" };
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

/// Passes on each document as a pattern.
struct PatternSink<'a> {
    pattern: Vec<u8>,
    skips_blank: bool,
    consumer: &'a mut dyn PatternConsumer,
}

impl Sink for PatternSink<'_> {
    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        self.pattern.extend(bytes);
        Ok(())
    }

    fn document(&mut self, name: &[u8]) -> Result<()> {
        let with_separator = std::mem::take(&mut self.pattern);
        match &with_separator[..with_separator.len() - 1] {
            line if self.skips_blank && line.trim_ascii().is_empty() => Ok(()),
            [] => Err(bad_input(format!("the pattern {} is empty", name.escape_ascii()))),
            pattern => self.consumer.take(pattern),
        }
    }
}

fn read_raw(source: impl Read, path: &Path, consumer: &mut dyn PatternConsumer) -> Result<()> {
    for (number, line) in (1..).zip(BufReader::new(source).split(b'\n')) {
        let line = line.map_err(|cause| read_error(cause, path, &format!("line {number}")))?;
        let mut pattern = &line[..];
        if number == 1 {
            pattern = pattern.strip_prefix(BYTE_ORDER_MARK).unwrap_or(pattern);
        }
        pattern = pattern.strip_suffix(b"\r").unwrap_or(pattern);
        if !pattern.is_empty() {
            consumer.take(pattern)?;
        }
    }
    Ok(())
}

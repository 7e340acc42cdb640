//! The patterns in a file: its lines, or the documents of FASTA, FASTQ or JSON Lines.

use std::{
    cell::RefCell,
    io::{BufRead, BufReader, Read},
    path::Path,
};

use sufflux_em::{Error, ErrorKind, Result, scratch::Traffic};

use super::{
    Format, Input, InputFormat, Name, Notes, Reading, Sink, UNLIMITED,
    codec::explain,
    identify::HEAD,
    looks::{self, Look},
    parse,
};

/// How far to look for the end of a first line of JSON.
const LONGEST_FIRST_LINE: usize = 1 << 20;

/// Who takes the patterns.
pub trait Asker {
    /// Whether the text has these bytes. If so, they may be meant as a pattern, and not as syntax.
    fn finds(&self, bytes: &[u8]) -> bool;
    fn ask(&mut self, pattern: &[u8]) -> Result<()>;
    fn warn(&self, warning: &str);
}

/// The format `raw` means lines of any bytes, which are never decoded.
pub fn read(path: &Path, reading: &Reading, asker: &mut dyn Asker) -> Result<()> {
    let (input, traffic) = (Input::at(path.into())?, Traffic::default());
    let notes = RefCell::<Notes>::default();
    let as_lines = Reading { format: InputFormat::Lines, ..Reading::default() };
    let source = input.open(&traffic, &|| Ok(()), |_| ())?;
    if reading.format == InputFormat::Raw {
        return read_raw(source, path, asker);
    }
    let mut opened = input.subject(&as_lines).open(source, UNLIMITED, &notes)?;
    notes.borrow_mut().forget_identity();
    let head =
        opened.bytes.peek(LONGEST_FIRST_LINE).map_err(|cause| explain(cause, path, "the start"))?;
    let format = choose(&input, reading, head, asker)?;
    opened.kind.format = format;

    // The index folds them, if its text was folded.
    let unfolded = &Reading { keep_case: true, ..reading.clone() };
    let sink = &mut Collector { pattern: Vec::new(), skips_empty: format == Format::Lines, asker };
    parse::parse(opened, unfolded, sink, None, &notes)
        .map_err(|error| error.reword(|cause| cause.trim_end_matches(parse::SKIP_ADVICE).into()))?;
    notes
        .borrow()
        .warnings()
        .chain(reading.idle_flags(format))
        .for_each(|warning| asker.warn(&warning));
    Ok(())
}

fn choose(input: &Input, reading: &Reading, head: &[u8], asker: &dyn Asker) -> Result<Format> {
    let (label, look) = (input.label(), Look::of(&head[..head.len().min(HEAD)]));
    if let Some(look) = look.filter(|look| !look.is_text()) {
        let advice = if look == Look::Utf16 {
            look.advice()
        } else {
            "convert it, or give --input-format raw"
        };
        return Err(Error::new(
            ErrorKind::Input,
            format!("{label} looks like {look}, and not like patterns; {advice}"),
        ));
    }
    let stated = input.subject(reading).presumed().format;
    if stated.has_records() {
        return Ok(stated);
    }
    let Some((look, format)) = look.and_then(|look| Some((look, look.format()?))) else {
        return Ok(Format::Lines);
    };
    let first_line = looks::content(head)
        .split(|&byte| byte == b'\n')
        .next()
        .unwrap_or_default()
        .trim_ascii_end();
    let is_syntax = match format {
        Format::Jsonl => parse::has_field(first_line, &reading.field) && !asker.finds(first_line),
        Format::Fasta => !asker.finds(b">"),
        _ => !asker.finds(b"@"),
    };
    let is_named = Name::of(&input.path, reading.rules).likely() == Some(look);
    if is_named && (is_syntax || format != Format::Jsonl) {
        return Ok(format);
    }
    asker.warn(&match is_syntax {
        true => format!(
            "{label} looks like {look}, and is read so; {} to say so, or --input-format lines",
            look.advice()
        ),
        false => format!(
            "{label} looks like {look}, but is read as lines; {}, or --input-format lines",
            look.advice()
        ),
    });
    Ok(if is_syntax { format } else { Format::Lines })
}

struct Collector<'a> {
    pattern: Vec<u8>,
    skips_empty: bool,
    asker: &'a mut dyn Asker,
}

impl Sink for Collector<'_> {
    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        self.pattern.extend(bytes);
        Ok(())
    }

    fn document(&mut self, name: &[u8]) -> Result<()> {
        let with_separator = std::mem::take(&mut self.pattern);
        match &with_separator[..with_separator.len() - 1] {
            [] if self.skips_empty => Ok(()),
            [] => Err(Error::new(
                ErrorKind::Input,
                format!("the pattern {} is empty", name.escape_ascii()),
            )),
            pattern => self.asker.ask(pattern),
        }
    }
}

fn read_raw(source: impl Read, path: &Path, asker: &mut dyn Asker) -> Result<()> {
    for (number, line) in (1..).zip(BufReader::new(source).split(b'\n')) {
        let line = line.map_err(|cause| explain(cause, path, &format!("line {number}")))?;
        let line =
            line.strip_prefix(looks::BYTE_ORDER_MARK).filter(|_| number == 1).unwrap_or(&line);
        match line.strip_suffix(b"\r").unwrap_or(line) {
            [] => {}
            line => asker.ask(line)?,
        }
    }
    Ok(())
}

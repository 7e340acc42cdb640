//! What the start of a table says: its delimiter, its columns, and whether its cells are quoted.

use std::path::Path;

use sufflux_em::Result;

use super::row::{QUOTE, Row, after_blank_lines};
use crate::{
    errors::{bad_input, label},
    kind::Format,
    lookahead::Lookahead,
    parse::{
        scanner::{LONE_RETURN, WIDE_ENCODING, is_wide_encoding},
        whole::Text,
    },
    reading::Reading,
    signature::sniff::BYTE_ORDER_MARK,
};

/// The bytes whose rows show whether a TSV file has quoting.
const SAMPLE_BYTES: usize = 64 << 10;
const LONGEST_HEADER: usize = 1 << 20;
/// The delimiters that a CSV file may have without naming one, the likeliest first.
const CSV_DELIMITERS: &[u8] = b",;\t";
/// The bytes of the header that an error shows.
const SHOWN_BYTES: usize = 200;

const FIELD_ADVICE: &str = "the header must be the first row. Name the text's column with --field, or give \
                            --input-format raw for the file's bytes";
pub const NOT_UTF8: &str =
    "it is not UTF-8, but perhaps Windows-1252; convert it, or save it as \"CSV UTF-8\"";

/// What a quote at the start of a cell means. Some programs quote the cells of TSV, and others never do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Quoting {
    /// The quote opens a quoted cell.
    Always,
    /// The quote is text.
    Never,
    /// The first rows do not tell. The quote opens a quoted cell if the row is sound that way.
    WhereSound,
}

#[derive(Clone)]
pub struct Header {
    pub delimiter: u8,
    pub quoting: Quoting,
    pub columns: usize,
    /// The columns of `--field`, `--id-field` and `--annotate`.
    pub text_columns: Vec<usize>,
    pub id_column: Option<usize>,
    pub annotation_column: Option<usize>,
    /// The offset in the file after the last column's name.
    pub end: usize,
}

impl Header {
    /// Looks at the start of a file, and consumes nothing. A blank file has no header.
    pub fn peek(
        bytes: &mut Lookahead,
        path: &Path,
        format: Format,
        reading: &Reading,
    ) -> Result<Option<Self>> {
        let mut len = SAMPLE_BYTES;
        let head = bytes.head(len, path)?;
        if head.len() == len && !head.contains(&b'\n') {
            len = LONGEST_HEADER;
        }
        let head = bytes.head(len, path)?;
        let rest = head.strip_prefix(BYTE_ORDER_MARK).unwrap_or(head);
        if rest.trim_ascii().is_empty() && head.len() < len {
            return Ok(None);
        }
        let (delimiters, rest) = match rest {
            // Excel's way to name the delimiter.
            [b's', b'e', b'p', b'=', delimiter, b'\r', b'\n', rest @ ..]
            | [b's', b'e', b'p', b'=', delimiter, b'\n', rest @ ..]
                if delimiter.is_ascii() =>
            {
                (std::slice::from_ref(delimiter), rest)
            }
            _ if format == Format::Tsv => (&b"\t"[..], rest),
            _ => (CSV_DELIMITERS, rest),
        };
        let read = |&delimiter: &u8| {
            let rest = after_blank_lines(rest, delimiter);
            let start = head.len() - rest.len();
            Self::read(head, start, head.len() < len, delimiter, format, reading).map_err(|cause| {
                let line = 1 + memchr::memchr_iter(b'\n', &head[..start]).count();
                bad_input(format!("{}, line {line}: {cause}", label(path)))
            })
        };
        // The delimiter is the first with which the header has the text's columns.
        let first = read(&delimiters[0]);
        first.or_else(|error| delimiters[1..].iter().flat_map(read).next().ok_or(error)).map(Some)
    }

    /// Reads the header at `head[start..]`. `is_whole_file` says whether nothing follows `head`.
    fn read(
        head: &[u8],
        start: usize,
        is_whole_file: bool,
        delimiter: u8,
        format: Format,
        reading: &Reading,
    ) -> Result<Self, String> {
        if is_wide_encoding(head) {
            return Err(WIDE_ENCODING.into());
        }
        let rest = &head[start..];
        let first_line = rest.split(|&byte| byte == b'\n').next().unwrap_or_default();
        if first_line.trim_ascii_end().contains(&b'\r') {
            return Err(LONE_RETURN.into());
        }
        let mut row = Row::new(delimiter, true, usize::MAX);
        let (bytes, verdict) = row.split(rest);
        if bytes.len() == rest.len() && !is_whole_file {
            return Err(format!("the header does not end within {} bytes", head.len()));
        }
        let shown = String::from_utf8_lossy(&first_line[..first_line.len().min(SHOWN_BYTES)]);
        verdict.map_err(|cause| format!("in the header {}, {cause}", shown.trim_end()))?;
        str::from_utf8(bytes).map_err(|_| NOT_UTF8)?;

        let mut names = Text::default();
        (0..row.count).for_each(|column| row.push_cell(bytes, column, &mut names));
        let find = |name: &str| {
            let is_it = |&column: &usize| {
                names.bytes(bytes)[names.spans[column].text.clone()] == *name.as_bytes()
            };
            (0..row.count).filter(is_it).collect::<Vec<_>>()
        };
        let require = |name: &str, advice: &str| match find(name)[..] {
            [column] => Ok(column),
            [] => Err(format!(
                "there is no column \"{name}\" in the header {}; {advice}",
                shown.trim_end()
            )),
            _ => Err(format!("the column \"{name}\" is there twice")),
        };
        let text_columns = reading.fields.iter().map(|name| require(name, FIELD_ADVICE));
        let text_columns = text_columns.collect::<Result<_, _>>()?;
        let id_column = match &reading.id_field {
            Some(name) => Some(require(name, "see --id-field")?),
            None => reading.naming_field().and_then(|name| find(name).pop()),
        };
        let mut sample = &rest[bytes.len()..];
        if !is_whole_file {
            sample = &sample[..memchr::memrchr(b'\n', sample).map_or(0, |at| at + 1)];
        }
        Ok(Self {
            delimiter,
            quoting: match format {
                Format::Tsv => quoting_of(sample, is_whole_file, delimiter, row.count),
                _ => Quoting::Always,
            },
            columns: row.count,
            text_columns,
            id_column,
            annotation_column: reading.annotation.as_ref().and_then(|name| find(name).pop()),
            end: start + row.cells[row.count - 1].end,
        })
    }
}

/// The quoting that the first rows of a TSV file show.
fn quoting_of(sample: &[u8], is_whole_file: bool, delimiter: u8, columns: usize) -> Quoting {
    let mut row = Row::new(delimiter, true, columns);
    let mut has_unsound_row = false;
    let mut has_needed_quotes = false;
    let mut rest = after_blank_lines(sample, delimiter);
    while !rest.is_empty() {
        let (bytes, verdict) = row.split(rest);
        rest = after_blank_lines(&rest[bytes.len()..], delimiter);
        if verdict.is_ok() && row.count == columns {
            let is_special = |byte: &u8| [QUOTE, delimiter, b'\n'].contains(byte);
            let needs_quotes = |cell: &[u8]| cell[1..cell.len() - 1].iter().any(is_special);
            has_needed_quotes |= row.quoted_cells(bytes).any(needs_quotes);
        } else {
            // The sample may end within a quoted cell.
            has_unsound_row |= is_whole_file || !rest.is_empty();
        }
    }
    let is_row = |line: &[u8]| {
        let cells = 1 + memchr::memchr_iter(delimiter, line).count();
        cells == columns || after_blank_lines(line, delimiter).is_empty()
    };
    if has_unsound_row && sample.split(|&byte| byte == b'\n').all(is_row) {
        Quoting::Never
    } else if has_needed_quotes {
        Quoting::Always
    } else {
        Quoting::WhereSound
    }
}

//! JSON Lines and JSON arrays. [`lines`] and [`array`](mod@array) find each record, and jiter parses it whole.

mod array;
mod cursor;
mod field;
mod lines;
mod object;
mod token_lists;

use sufflux_em::{Result, files::paths::is_standard_input};

pub(super) use self::token_lists::TokenLists;
use self::{
    array::ItemEnd,
    field::{ID_BYTES, Wanted},
    lines::JsonLines,
    object::ObjectReader,
};
use super::{
    opened::Opened,
    records::{Name, Records},
    scanner::Scanner,
};
use crate::{
    errors::{bad_input, label},
    field::{FieldPath, Step},
    kind::{Format, Kind},
    piece::Covered,
    reading::Reading,
    signature::sniff::trim_head,
};

/// The lengths of the heads that are searched for the text's field, until one shows what the field holds.
const HEAD_LENGTHS: [usize; 3] = [4 << 10, 64 << 10, 1 << 20];

pub fn parse(
    scanner: &mut Scanner,
    kind: Kind,
    reading: &Reading,
    records: Records,
) -> Result<Covered> {
    let wanted = if kind.id_bytes.is_some() { Wanted::TokenIds } else { Wanted::Strings };
    let reader = ObjectReader::new(reading, wanted);
    if kind.format == Format::Json {
        array::parse(scanner, reader, records)
    } else {
        records.take_all(scanner, &mut JsonLines(reader))
    }
}

/// Whether the first line of `head` is an object with text or token ids in the fields.
pub fn has_field(head: &[u8], reading: &Reading) -> bool {
    let line = records_in(head, Format::Jsonl).next().unwrap_or_default();
    let holds = |wanted| ObjectReader::new(reading, wanted).read(line, 0, &mut Name::default());
    holds(Wanted::Strings).is_ok() || holds(Wanted::TokenIds).is_ok()
}

/// The bytes of a symbol, if the text's field in the first records is a list of token ids. It consumes nothing.
pub fn id_bytes(opened: &mut Opened, reading: &Reading) -> Result<Option<usize>> {
    let (path, format) = (opened.path, opened.kind.format);
    if !matches!(format, Format::Jsonl | Format::Json) {
        return Ok(None);
    }
    let mut reader = ObjectReader::new(reading, Wanted::Strings);
    let mut has_numbers = vec![false; reading.fields.len()];
    for len in HEAD_LENGTHS {
        // One head more is searched after the first number, in case that lies in a bad record.
        let is_last = has_numbers.contains(&true);
        for record in records_in(opened.bytes.head(len, path)?, format) {
            // The parser will report what is wrong, and the last record may be cut off.
            reader.read(record, 0, &mut Name::default()).ok();
            if reader.seen().any(|seen| seen.string) {
                return Ok(None);
            }
            has_numbers.iter_mut().zip(reader.seen()).for_each(|(has, seen)| *has |= seen.number);
        }
        if is_last {
            break;
        }
    }
    let Some((field, _)) = reading.fields.iter().zip(has_numbers).find(|&(_, has)| has) else {
        return Ok(None);
    };
    let cause = if reading.fields.len() > 1 {
        "those must be the only --field"
    } else if FieldPath::of(field).0.iter().rev().skip(1).any(|&step| step == Step::Each) {
        "a record must have them in one list, and not within another list"
    } else if is_standard_input(path) || path.metadata().is_ok_and(|file| !file.is_file()) {
        "a stream cannot be looked at before it is read; save it as a file"
    } else if reading.tokenizer.is_some() {
        "--tokenizer is for text"
    } else {
        return Ok(Some(ID_BYTES));
    };
    let input = label(path);
    Err(bad_input(format!("{input}: the field \"{field}\" holds token ids, but {cause}")))
}

/// The records in the first bytes of a file. The last may be cut off.
fn records_in(head: &[u8], format: Format) -> impl Iterator<Item = &[u8]> {
    let mut rest = trim_head(head);
    std::iter::from_fn(move || {
        let end = if format == Format::Json {
            // The opening bracket, or a comma.
            rest.split_off_first()?;
            ItemEnd::default().find(rest)
        } else {
            rest = rest.trim_ascii_start();
            memchr::memchr(b'\n', rest)
        };
        rest.split_off(..end.unwrap_or(rest.len())).filter(|record| !record.is_empty())
    })
}

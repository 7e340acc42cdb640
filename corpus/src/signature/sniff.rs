//! What a file's first bytes say of it.

use super::table::{FileType, rows};
use crate::{codec::Codec, header::Container};

/// How many decompressed bytes a decision rests on: enough for a few lines, and for any magic
/// number.
pub const HEAD_BYTES: usize = 4096;
/// How far to look for the end of a first line.
pub const LONG_HEAD_BYTES: usize = 1 << 20;
/// A few tokens may be printable ASCII by chance, but hardly this many bytes.
const MIN_ASCII_BYTES: usize = 64;
/// How many bytes must look like UTF-16. With eight characters, a stray zero byte or two are not
/// enough.
const UTF16_BYTES: usize = 16;

pub const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";
const TAR_MAGIC_OFFSET: usize = 257;
const TAR_MAGICS: [&[u8]; 2] = [b"ustar\0", b"ustar  \0"];

/// A first line is the header of a table if it has a column of such a name.
const TEXT_COLUMNS: [&str; 4] = ["text", "content", "question", "sequence"];
/// No word of prose stands alone on a line with this many letters.
const LONGER_THAN_A_WORD: usize = 30;

/// What an input that begins with `head` looks like. It finds only what plain text is unlikely to resemble.
pub fn sniff(head: &[u8]) -> Option<FileType> {
    // Arrow's continuation mark, the length of the schema, and the offset of the schema's root.
    let is_arrow_stream = matches!(head, [0xFF, 0xFF, 0xFF, 0xFF, _, _, _, 0, 4..=32, 0, 0, 0, ..]);
    (Codec::sniff(head).map(FileType::compressed))
        .or_else(|| (Container::sniff(head) == Some(Container::LlmC)).then_some(rows::LLM_C))
        .or_else(|| is_tar(head).then_some(rows::TAR))
        .or_else(|| FileType::by_magic(head))
        .or_else(|| is_arrow_stream.then_some(rows::ARROW))
        .or_else(|| is_utf16(head).then_some(rows::UTF_16))
        .or_else(|| sniff_sequences(head))
        .or_else(|| sniff_json(head))
        .or_else(|| is_table(head).then_some(rows::CSV))
}

/// What follows a byte-order mark and blank space.
pub fn trim_head(head: &[u8]) -> &[u8] {
    head.strip_prefix(BYTE_ORDER_MARK).unwrap_or(head).trim_ascii_start()
}

/// Besides letters, a sequence has `*` for a stop, and `-` or `.` for a gap.
#[inline(always)]
pub fn is_letter(byte: u8) -> bool {
    byte.is_ascii_alphabetic() | (byte == b'*') | (byte == b'-') | (byte == b'.')
}

/// The bytes from the start of the second line that is not blank.
pub fn second_line(head: &[u8]) -> Option<&[u8]> {
    let text = trim_head(head);
    let first_line_end = memchr::memchr2(b'\n', b'\r', text)?;
    let rest = text[first_line_end..].trim_ascii_start();
    if rest.is_empty() { None } else { Some(rest) }
}

/// The lines that are neither blank nor comments of FASTA.
pub fn sequence_lines(head: &[u8]) -> impl Iterator<Item = &[u8]> {
    let lines = trim_head(head).split(|byte| b"\r\n".contains(byte)).map(<[u8]>::trim_ascii);
    lines.filter(|line| line.first().is_some_and(|first| !b";#".contains(first)))
}

fn is_printable(byte: &u8) -> bool {
    byte.is_ascii_graphic() || byte.is_ascii_whitespace()
}

/// Whether `head` is printable ASCII alone, and too long to be tokens by chance.
pub fn is_ascii_text(head: &[u8]) -> bool {
    head.len() >= MIN_ASCII_BYTES && head.iter().all(is_printable)
}

/// Whether `head` has more control characters than any text has. Among random bytes, one in nine is
/// a control character.
pub fn is_binary(head: &[u8]) -> bool {
    const BYTES_FOR_A_CONTROL: usize = 32;
    let is_control = |byte: &&u8| byte.is_ascii_control() && !byte.is_ascii_whitespace();
    head.iter().filter(is_control).count() * BYTES_FOR_A_CONTROL > head.len()
}

/// Whether `head` begins text or a known format. Padding and an archive's own index do not.
pub fn may_be_data(head: &[u8]) -> bool {
    match sniff(head) {
        Some(content) => !(content.is_text && is_binary(head)),
        None => head.trim_ascii().len() >= MIN_ASCII_BYTES && !is_binary(head),
    }
}

fn is_utf16(head: &[u8]) -> bool {
    let Some(start) = head.first_chunk::<UTF16_BYTES>() else { return false };
    let (units, _) = start.as_chunks::<2>();
    // Any bytes may begin with a byte order mark, so the rest must decode too. One error is
    // allowed, since the head may end within a surrogate pair.
    let decodes = |read: fn([u8; 2]) -> u16| {
        let units = head.as_chunks().0.iter().copied().map(read);
        char::decode_utf16(units).filter(Result::is_err).count() <= 1
    };
    let has_byte_order_mark = match units[0] {
        [0xFF, 0xFE] => decodes(u16::from_le_bytes),
        [0xFE, 0xFF] => decodes(u16::from_be_bytes),
        _ => false,
    };
    let is_little_endian_ascii = units.iter().all(|[low, high]| is_printable(low) && *high == 0);
    let is_big_endian_ascii = units.iter().all(|[high, low]| is_printable(low) && *high == 0);
    has_byte_order_mark || is_little_endian_ascii || is_big_endian_ascii
}

fn is_tar(head: &[u8]) -> bool {
    let rest = head.get(TAR_MAGIC_OFFSET..).unwrap_or_default();
    TAR_MAGICS.iter().any(|magic| rest.starts_with(magic))
}

/// The cells of the first line, if the line is complete and can be the header of a table.
pub fn column_names(head: &[u8]) -> Vec<&[u8]> {
    let head = trim_head(head);
    let Some(end) = memchr::memchr2(b'\n', b'\r', head) else { return Vec::new() };
    let cells = || head[..end].split(|byte| b",;\t".contains(byte));
    // Prose has a space after a comma.
    if cells().any(|cell| cell.starts_with(b" ")) {
        return Vec::new();
    }
    let unquoted = cells().map(|cell| {
        cell.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(cell)
    });
    unquoted.collect()
}

/// Whether the first line names a column of text and at least one more. A single word may begin any text.
fn is_table(head: &[u8]) -> bool {
    let names = column_names(head);
    let is_text =
        |name: &&[u8]| TEXT_COLUMNS.iter().any(|text| name.eq_ignore_ascii_case(text.as_bytes()));
    names.len() > 1 && names.iter().any(is_text)
}

/// Whether a line is bases, perhaps in numbered groups, or else letters that are no word of prose.
fn is_sequence(line: &[u8]) -> bool {
    let is_among_bases = |byte: &u8| b"ACGTUN-.0123456789 \t".contains(&byte.to_ascii_uppercase());
    let is_no_word = line.len() >= LONGER_THAN_A_WORD || !line.iter().any(u8::is_ascii_lowercase);
    line.iter().all(is_among_bases) || is_no_word && line.iter().copied().all(is_letter)
}

/// Looks for a header and a sequence. In FASTQ, the `+` must be the next line that is no sequence.
fn sniff_sequences(head: &[u8]) -> Option<FileType> {
    let has_letter = |line: &[u8]| line.iter().any(u8::is_ascii_alphabetic);
    let mut lines = sequence_lines(head);
    match lines.next()?[0] {
        b'>' => {
            let first = lines.find(|line| line[0] != b'>' && has_letter(line))?;
            is_sequence(first).then_some(rows::FASTA)
        }
        b'@' => {
            let first = lines.next()?;
            let next = lines.find(|line| !is_sequence(line));
            let is_read =
                has_letter(first) && is_sequence(first) && next.is_none_or(|line| line[0] == b'+');
            // The first read may be empty or bad.
            (is_read || first == b"+" || next == Some(b"+")).then_some(rows::FASTQ)
        }
        _ => None,
    }
}

fn sniff_json(head: &[u8]) -> Option<FileType> {
    let text = trim_head(head);
    let (first, rest) = text.split_first()?;
    match (first, rest.trim_ascii_start().first()?) {
        (b'{', b'"' | b'}') => {
            let first_line = memchr::memchr(b'\n', text).map(|end| text[..end].trim_ascii_end());
            let is_one_line = first_line.is_none_or(|line| line.ends_with(b"}"));
            Some(if is_one_line { rows::JSON_LINES } else { rows::OTHER_JSON })
        }
        (b'[', b'{') => Some(rows::JSON_ARRAY),
        (b'[', b'"') => Some(rows::OTHER_JSON),
        _ => None,
    }
}

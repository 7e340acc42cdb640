//! Hints from a build's last sort, which has each row's key at hand and compares it with the next
//! key.

use std::hint::select_unpredictable;

use bytemuck::Pod;
use sufflux_em::cpu;

use super::hint::LcpHint;
use crate::{
    check::Row,
    record::{endings::SuffixEnding, format::SuffixFormat},
    sort_io::keys::{Keys, SortedKeys},
    text::shared_bytes,
};

/// The number of symbols that are compared if the whole text is in memory. It is the usual length
/// of a key of DNA.
const COMPARED: usize = 32;

/// Sets a hint for each of `rows`, in the array of a text of `n` symbols. The array's last row has
/// no next row, and gets 0.
pub fn hints_from_keys(rows: &[Row], keys: &Keys, n: u64, hints: &mut [LcpHint]) {
    hints[rows.len() - 1] = LcpHint::default();
    match keys.sorted {
        SortedKeys::Records { records, next, format } => {
            from_records(rows, records, keys.next.zip(next), format, n, hints)
        }
        SortedKeys::Bytes(text) => from_text(rows, keys.next, text, hints),
        SortedKeys::Tokens(text) => from_text(rows, keys.next, text, hints),
    }
}

fn from_text<S: Pod>(rows: &[Row], after: Option<Row>, text: &[S], hints: &mut [LcpHint]) {
    let key = |row: Row| {
        let suffix = &text[row.position as usize..];
        bytemuck::cast_slice(&suffix[..suffix.len().min(COMPARED)])
    };
    let hint = |row: Row, next: Row| {
        let shared = shared_bytes::at_start(key(row), key(next)) / size_of::<S>();
        LcpHint::new(shared as u64, COMPARED, row, next)
    };
    for (pair, to) in rows.windows(2).zip(hints.iter_mut()) {
        *to = hint(pair[0], pair[1]);
    }
    if let Some(next) = after {
        let last = rows.len() - 1;
        hints[last] = hint(rows[last], next);
    }
}

/// The number of leading bits that `a` and `b` have in common.
#[inline(always)]
fn same_bits(a: &[u64], b: &[u64]) -> u64 {
    let mut same_bits = 64 * a.len() as u64;
    for word in (0..a.len()).rev() {
        let here = 64 * word as u64 + u64::from((a[word] ^ b[word]).leading_zeros());
        same_bits = select_unpredictable(a[word] == b[word], same_bits, here);
    }
    same_bits
}

/// The leading bits that two records have in common once their endings are removed.
fn same_plain_bits(ending: &SuffixEnding, a: &[u64], b: &[u64]) -> u64 {
    let plain = |record: &[u64]| {
        let mut copy = [0; SuffixFormat::WIDEST_WITH_ENDING];
        copy[..record.len()].copy_from_slice(record);
        ending.remove(&mut copy[..record.len()]);
        copy
    };
    same_bits(&plain(a), &plain(b))
}

/// Sets the hints from the rows' `records`. `after` is the row after `rows`, with its record.
fn from_records(
    rows: &[Row],
    records: &[u64],
    after: Option<(Row, &[u64])>,
    format: &SuffixFormat,
    n: u64,
    hints: &mut [LcpHint],
) {
    // Multiplying by `inverse` replaces the division, and is exact for the few bits of a record.
    let inverse = (1u64 << 32).div_ceil(format.symbol_bits as u64);
    let seen = format.key_symbols;
    cpu::for_width(
        format.width,
        #[inline(always)]
        |width| {
            let hint = |a: &[u64], b: &[u64], row: Row, next: Row| {
                let same_bits = match &format.ending {
                    Some(ending) if ending.may_concern(a) => same_plain_bits(ending, a, b),
                    _ => same_bits(&a[..width], &b[..width]),
                };
                let mut shared = (same_bits * inverse) >> 32;
                match &format.cut {
                    // Keys that are cut alike do not tell whether their rare symbols are the same.
                    Some(cut) if shared >= seen as u64 && cut.is_alike(a, b) => {}
                    Some(cut) => shared = shared.min(cut.uncut(a)).min(cut.uncut(b)),
                    // Keys are padded past the end of the text. Only the smaller suffix can end
                    // within the shared part.
                    None => shared = shared.min(n - row.position),
                }
                LcpHint::new(shared, seen, row, next)
            };
            let neighbours = records.chunks_exact(width).zip(records[width..].chunks_exact(width));
            for (index, (record, next)) in neighbours.enumerate() {
                hints[index] = hint(record, next, rows[index], rows[index + 1]);
            }
            if let Some((next_row, next)) = after {
                let last = rows.len() - 1;
                hints[last] = hint(&records[last * width..], next, rows[last], next_row);
            }
        },
    );
}

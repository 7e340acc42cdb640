//! Hints from a build's last sort, which has each row's key at hand and compares it with the next
//! key.

use bytemuck::Pod;

use super::hint::LcpHint;
use crate::{check::Row, sort_io::keys::Keys, text::shared_bytes};

/// The number of symbols that are compared if the whole text is in memory. It is the usual length
/// of a key of DNA.
const COMPARED: usize = 32;

/// Sets a hint for each of `rows`. The array's last row has no next row, and gets 0.
pub fn hints_from_keys(rows: &[Row], keys: &Keys, hints: &mut [LcpHint]) {
    hints[rows.len() - 1] = LcpHint::default();
    match *keys {
        Keys::Unknown => unreachable!("a sink that takes hints says so"),
        Keys::Compared { shared, seen, next_preceding } => {
            let nexts = rows[1..].iter().map(Row::symbol_before).chain([next_preceding]);
            for (((row, next), &shared), to) in rows.iter().zip(nexts).zip(shared).zip(hints) {
                *to = LcpHint::new(shared.into(), seen, row.symbol_before(), next);
            }
        }
        Keys::Bytes { text, next } => from_text(rows, next, text, hints),
        Keys::Tokens { text, next } => from_text(rows, next, text, hints),
    }
}

fn from_text<S: Pod>(rows: &[Row], after: Option<Row>, text: &[S], hints: &mut [LcpHint]) {
    let key = |row: Row| {
        let suffix = &text[row.position as usize..];
        bytemuck::cast_slice(&suffix[..suffix.len().min(COMPARED)])
    };
    let hint = |row: Row, next: Row| {
        let shared = shared_bytes::at_start(key(row), key(next)) / size_of::<S>();
        LcpHint::new(shared as u64, COMPARED, row.symbol_before(), next.symbol_before())
    };
    for (pair, to) in rows.windows(2).zip(hints.iter_mut()) {
        *to = hint(pair[0], pair[1]);
    }
    if let Some(next) = after {
        let last = rows.len() - 1;
        hints[last] = hint(rows[last], next);
    }
}

//! Suffix arrays from divsufsort, which shares no code with sufflux or its dependencies.

pub fn suffix_array(text: &[u8]) -> Vec<u64> {
    let mut rows = vec![0; text.len()];
    divsufsort::sort_in_place(text, &mut rows);
    rows.into_iter().map(|position| position as u64).collect()
}

pub fn encode(rows: &[u64], width: usize) -> Vec<u8> {
    rows.iter().flat_map(|row| row.to_le_bytes().into_iter().take(width)).collect()
}

/// Names the first wrong row, where `assert_eq!` would print megabytes.
#[track_caller]
pub fn assert_rows(array: &[u8], rows: &[u64], width: usize, what: &str) {
    assert_eq!(array.len(), rows.len() * width, "{what}: the array's size");
    for (row, (entry, expected)) in array.chunks(width).zip(rows).enumerate() {
        let found = entry.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte));
        assert_eq!(found, *expected, "{what}: row {row} of {}", rows.len());
    }
}

/// The LCP array, by Kasai's algorithm.
pub fn kasai(text: &[u8], array: &[u64]) -> Vec<u64> {
    let mut rows = vec![0; text.len()];
    for (row, &position) in array.iter().enumerate() {
        rows[position as usize] = row;
    }
    let mut lengths = vec![0; text.len()];
    let mut shared = 0usize;
    for (position, row) in rows.into_iter().enumerate() {
        let other = if row == 0 { text.len() } else { array[row - 1] as usize };
        shared = shared.min(text.len() - other);
        let rests = text[position + shared..].iter().zip(&text[other + shared..]);
        shared += rests.take_while(|(a, b)| a == b).count();
        lengths[row] = shared as u64;
        shared = shared.saturating_sub(1);
    }
    lengths
}

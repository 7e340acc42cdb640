//! Where messages lie in a buffer that holds them back to back.

use std::ops::Range;

/// Consecutive ranges of the given lengths.
pub(super) fn spans(lengths: &[u64]) -> Vec<Range<usize>> {
    let mut spans = Vec::with_capacity(lengths.len());
    let mut start = 0;
    for &len in lengths {
        let end = start + len as usize;
        spans.push(start..end);
        start = end;
    }
    spans
}

pub(super) fn total<'a>(lengths: impl IntoIterator<Item = &'a u64>) -> usize {
    lengths.into_iter().sum::<u64>() as usize
}

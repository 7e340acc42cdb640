//! Sorting networks for up to 16 vectors.
//!
//! The vectors are the rows of a matrix, which is sorted column after column: position `p` is row
//! `p % ROWS` of lane `p / ROWS`. Most comparators join near positions, so they take whole rows and
//! need no shuffle. One transposition at the end gives the order of memory.

use super::simd::Simd;
use crate::words::limit::LIMIT;

/// The most vectors that one network sorts.
pub const MAX_ROWS: usize = 16;

/// Sorts at most `MAX_ROWS * S::LANES` words.
#[inline(always)]
pub fn sort<S: Simd>(simd: S, words: &mut [u64]) {
    let len = words.len();
    if len <= S::LANES {
        sort_matrix::<S, 1>(simd, words);
    } else if len <= 2 * S::LANES {
        sort_matrix::<S, 2>(simd, words);
    } else if len <= 4 * S::LANES {
        sort_matrix::<S, 4>(simd, words);
    } else if len <= 8 * S::LANES {
        sort_matrix::<S, 8>(simd, words);
    } else {
        sort_matrix::<S, MAX_ROWS>(simd, words);
    }
}

/// Sorts words that fill at least `ROWS / 2` vectors, and at most `ROWS`.
#[inline(always)]
fn sort_matrix<S: Simd, const ROWS: usize>(simd: S, words: &mut [u64]) {
    assert!((ROWS / 2 * S::LANES..=ROWS * S::LANES).contains(&words.len()));
    let mut rows = [simd.splat(LIMIT); ROWS];
    unroll!(i in ROWS => {
        rows[i] = if i < ROWS / 2 {
            // SAFETY: the first half of the rows is full, as asserted.
            unsafe { simd.load(words.as_ptr().add(i * S::LANES)) }
        } else {
            simd.load_padded(words, i * S::LANES)
        };
    });

    sort_columns(simd, &mut rows);
    merge_columns::<S, ROWS, 1>(simd, &mut rows);
    merge_columns::<S, ROWS, 2>(simd, &mut rows);
    if const { S::LANES == 8 } {
        merge_columns::<S, ROWS, 4>(simd, &mut rows);
    }
    transpose(simd, &mut rows);

    unroll!(i in ROWS => {
        if i < ROWS / 2 {
            // SAFETY: the first half of the rows is full, as asserted.
            unsafe { simd.store(words.as_mut_ptr().add(i * S::LANES), rows[i]) }
        } else {
            simd.store_clipped(words, i * S::LANES, rows[i]);
        }
    });
}

/// Batcher's odd-even merge sort, on all columns at once.
#[inline(always)]
fn sort_columns<S: Simd, const ROWS: usize>(simd: S, rows: &mut [S::Vector; ROWS]) {
    macro_rules! merge {
        ($run:literal: $($gap:literal)*) => {$(
            unroll!(i in ROWS => {
                let j = i + $gap;
                let starts_pair = (i & $gap == 0) == ($gap == $run);
                if j < ROWS && starts_pair && i / (2 * $run) == j / (2 * $run) {
                    (rows[i], rows[j]) = simd.min_max(rows[i], rows[j]);
                }
            });
        )*};
    }
    merge!(1: 1);
    merge!(2: 2 1);
    merge!(4: 4 2 1);
    merge!(8: 8 4 2 1);
}

/// A bitonic merge of each pair of neighbouring sorted runs, which are `RUN` columns long.
#[inline(always)]
fn merge_columns<S: Simd, const ROWS: usize, const RUN: usize>(
    simd: S,
    rows: &mut [S::Vector; ROWS],
) {
    // Each position meets its mirror image in the other run.
    let mirror = 2 * RUN - 1;
    unroll!(i in ROWS.div_ceil(2) => {
        let j = ROWS - 1 - i;
        let a = rows[i];
        let b = simd.swap_lanes(rows[j], mirror);
        rows[j] = simd.swap_lanes(simd.max_or_min(a, b, RUN), mirror);
        rows[i] = simd.min_or_max(a, b, RUN);
    });
    // Then the distance halves, first between lanes and then between rows.
    unroll!(step in RUN.ilog2() => {
        order_lanes(simd, rows, RUN >> (step + 1));
    });
    unroll!(step in ROWS.ilog2() => {
        order_rows(simd, rows, ROWS >> (step + 1));
    });
}

#[inline(always)]
fn order_lanes<S: Simd, const ROWS: usize>(simd: S, rows: &mut [S::Vector; ROWS], gap: usize) {
    unroll!(i in ROWS => {
        rows[i] = simd.min_or_max(rows[i], simd.swap_lanes(rows[i], gap), gap);
    });
}

#[inline(always)]
fn order_rows<S: Simd, const ROWS: usize>(simd: S, rows: &mut [S::Vector; ROWS], gap: usize) {
    unroll!(pair in ROWS / 2 => {
        let i = pair / gap * 2 * gap + pair % gap;
        (rows[i], rows[i + gap]) = simd.min_max(rows[i], rows[i + gap]);
    });
}

/// Turns the order by columns into the order by rows.
#[inline(always)]
fn transpose<S: Simd, const ROWS: usize>(simd: S, rows: &mut [S::Vector; ROWS]) {
    // A perfect shuffle of a block rotates the bits of (row, lane) left by one. Blocks no taller
    // than they are wide take the fewest shuffles, and their rows then only need renumbering.
    let height = ROWS.min(S::LANES);
    unroll!(_round in if ROWS < S::LANES { ROWS.ilog2() } else { S::LANES.ilog2() } => {
        shuffle_blocks(simd, rows, height);
    });
    let blocks = *rows;
    unroll!(i in ROWS => {
        rows[i % height * (ROWS / height) + i / height] = blocks[i];
    });
}

/// Interleaves the upper and the lower half of each block of `height` rows.
#[inline(always)]
fn shuffle_blocks<S: Simd, const ROWS: usize>(
    simd: S,
    rows: &mut [S::Vector; ROWS],
    height: usize,
) {
    let old = *rows;
    let half = height / 2;
    unroll!(pair in ROWS / 2 => {
        let i = pair / half * height + pair % half;
        (rows[2 * pair], rows[2 * pair + 1]) = simd.interleave(old[i], old[i + half]);
    });
}

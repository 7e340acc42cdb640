//! A vectorised quicksort.
//!
//! `quicksort` splits a slice with `partition` until a piece fits in registers, where `network`
//! sorts it without a branch on the data. All three are written once against the trait in `simd`,
//! which `avx512` and `avx2` implement.

/// `for $i in 0..$end`, for a constant `$end` of at most 16, with the body written out. An array of
/// vectors stays in registers only if every index is a constant, and the optimiser does not always
/// unroll loops this large.
macro_rules! unroll {
    ($i:ident in $end:expr => $body:block) => {
        const { assert!($end <= 16) };
        unroll!(@each $i, $end, $body, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
    };
    (@each $i:ident, $end:expr, $body:block, $($n:literal)*) => {
        $(if const { $n < $end } {
            let $i: usize = $n;
            $body
        })*
    };
}

mod avx2;
mod avx512;
mod network;
mod partition;
mod quicksort;
mod simd;
#[cfg(test)]
mod tests;

use avx2::Avx2;
use avx512::Avx512;
use simd::Simd;

/// Up to this length AVX2 is faster than AVX-512. Its vectors reach less far into the neighbouring
/// words, where they would wait for earlier stores.
const NARROW_LEN: usize = 16;

#[inline]
pub fn sort(words: &mut [u64]) {
    if words.len() > NARROW_LEN
        && let Some(simd) = Avx512::detect()
    {
        simd.sort(words);
    } else if let Some(simd) = Avx2::detect() {
        simd.sort(words);
    } else {
        words.sort_unstable();
    }
}

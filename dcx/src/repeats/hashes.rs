//! The hashes of all k-grams of some symbols, and the least hash in each window.
//!
//! Both come from a few passes that the compiler vectorises. A pass combines four values that each stand for
//! some consecutive items, into one value that stands for up to four times as many. The four may overlap.

use std::array::from_fn;

/// The values that are handled at once. A slice of values needs this many more than it uses.
pub(super) const LANES: usize = 32;

/// The symbols that are read at once. Most spans have more.
const FEW_LANES: usize = 16;

/// The values that a pass combines.
const RADIX: usize = 4;
/// 2^32 divided by the golden ratio. This factor and `mix` decide the spans' keys, and so which wave a window
/// belongs to. They are part of the state's format.
const FACTOR: u32 = 0x9E37_79B1;

/// The offsets of the four values that a pass combines, if each stands for `have` items and `wanted` are needed.
#[inline(always)]
fn offsets(have: usize, wanted: usize) -> [usize; RADIX] {
    from_fn(|index| (index * have).min(wanted - have))
}

#[inline(always)]
fn mix([a, b, c, d]: [u32; RADIX], seed: u32) -> u32 {
    // A rotation by whole bytes is one vector instruction.
    let sum = a
        .wrapping_add(b.rotate_left(8))
        .wrapping_add(c.rotate_left(16).wrapping_add(d.rotate_left(24)));
    sum.wrapping_add(seed).wrapping_mul(FACTOR)
}

#[inline(always)]
fn least([a, b, c, d]: [u32; RADIX]) -> u32 {
    a.min(b).min(c.min(d))
}

#[inline(always)]
fn lanes(values: &[u32], start: usize) -> &[u32; LANES] {
    values[start..].first_chunk().expect("values are followed by LANES more")
}

#[inline(always)]
fn combined(
    values: &[u32],
    start: usize,
    [a, b, c, d]: [usize; RADIX],
    combine: impl Fn([u32; RADIX]) -> u32,
) -> [u32; LANES] {
    let (a, b) = (lanes(values, start + a), lanes(values, start + b));
    let (c, d) = (lanes(values, start + c), lanes(values, start + d));
    let mut result = [0; LANES];
    for lane in 0..LANES {
        result[lane] = combine([a[lane], b[lane], c[lane], d[lane]]);
    }
    result
}

/// Makes each of the first `count` values stand for `wanted` items. They now stand for `have` each.
#[inline(always)]
fn widen(
    values: &mut [u32],
    count: usize,
    mut have: usize,
    wanted: usize,
    combine: impl Fn([u32; RADIX]) -> u32 + Copy,
) {
    while have < wanted {
        let offsets = offsets(have, wanted);
        have += offsets[RADIX - 1];
        for start in (0..count + wanted - have).step_by(LANES) {
            let result = combined(values, start, offsets, combine);
            values[start..][..LANES].copy_from_slice(&result);
        }
    }
}

/// Sets `hashes[i]` to the hash of the `gram` symbols from symbol `i` on. `hashes` has `LANES` more values than
/// there are symbols.
#[inline(always)]
pub(super) fn hash_grams(
    symbols: &[u8],
    symbol_bytes: usize,
    gram: usize,
    level: u32,
    hashes: &mut [u32],
) {
    let seed = FACTOR.wrapping_mul(level + 1);
    // Four bytes fill a word between them. Tokens overlap there, so each is spread over the word first.
    let spread = |token: u32| token.wrapping_mul(FACTOR);
    match symbol_bytes {
        1 => hash_symbols(symbols.as_chunks().0, |[byte]| byte.into(), gram, seed, hashes),
        2 => hash_symbols(
            symbols.as_chunks().0,
            |token| spread(u16::from_le_bytes(token).into()),
            gram,
            seed,
            hashes,
        ),
        _ => hash_symbols(
            symbols.as_chunks().0,
            |token| spread(u32::from_le_bytes(token)),
            gram,
            seed,
            hashes,
        ),
    }
}

#[inline(always)]
fn hash_symbols<const BYTES: usize>(
    symbols: &[[u8; BYTES]],
    value: impl Fn([u8; BYTES]) -> u32,
    gram: usize,
    seed: u32,
    hashes: &mut [u32],
) {
    let offsets = offsets(1, gram);
    let have = offsets[RADIX - 1] + 1;
    let count = symbols.len() + 1 - have;
    let [a, b, c, d] = offsets.map(|offset| &symbols[offset..][..count]);
    let hash = |a, b, c, d| mix([value(a), value(b), value(c), value(d)], seed);
    if count < FEW_LANES {
        (0..count).for_each(|at| hashes[at] = hash(a[at], b[at], c[at], d[at]));
    }
    // The symbols have no slack, so the last turn overlaps the turn before.
    for start in (0..count)
        .step_by(FEW_LANES)
        .filter_map(|start| Some(start.min(count.checked_sub(FEW_LANES)?)))
    {
        let (a, b) = (&a[start..][..FEW_LANES], &b[start..][..FEW_LANES]);
        let (c, d) = (&c[start..][..FEW_LANES], &d[start..][..FEW_LANES]);
        let mut result = [0; FEW_LANES];
        for lane in 0..FEW_LANES {
            result[lane] = hash(a[lane], b[lane], c[lane], d[lane]);
        }
        hashes[start..][..FEW_LANES].copy_from_slice(&result);
    }
    widen(hashes, symbols.len() + 1 - gram, have, gram, |values| mix(values, seed));
}

/// Sets each of the first `windows` values of `minima` to the least of `grams` consecutive hashes.
#[inline(always)]
pub(super) fn slide(hashes: &[u32], windows: usize, grams: usize, minima: &mut [u32]) {
    let offsets = offsets(1, grams);
    let have = offsets[RADIX - 1] + 1;
    for start in (0..windows + grams - have).step_by(LANES) {
        minima[start..][..LANES].copy_from_slice(&combined(hashes, start, offsets, least));
    }
    widen(minima, windows, have, grams, least);
}

/// The first index in `start..end` whose value is `wanted`, or else `end`.
#[inline(always)]
pub(super) fn find(
    values: &[u32],
    start: usize,
    end: usize,
    wanted: impl Fn(u32) -> bool,
) -> usize {
    let mut start = start;
    while start < end {
        let mut found = 0u32;
        for (lane, &value) in lanes(values, start).iter().enumerate() {
            found |= u32::from(wanted(value)) << lane;
        }
        if found != 0 {
            return end.min(start + found.trailing_zeros() as usize);
        }
        start += LANES;
    }
    end
}

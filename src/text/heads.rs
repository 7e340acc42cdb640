//! The head of a suffix: its first 32 bits. Heads decide most of what a scan asks of a position.

use sufflux_em::cpu;

use super::bits;

/// Fills `heads` with those of the symbols from `first` on. `packed` must hold 64 bytes more
/// than they span.
pub fn read(packed: &[u64], bits: usize, first: usize, heads: &mut [u32]) {
    cpu::tuned(
        #[inline(always)]
        || {
            for (index, head) in heads.iter_mut().enumerate() {
                *head = (bits::word_at(packed, (first + index) * bits) >> 32) as u32;
            }
        },
    )
}

/// Lists the indices below `count` of the symbols from `first` on whose head is within `least`
/// and `greatest`, and returns how many there are. `found` has room for `count` and 16 more.
pub fn select(
    packed: &[u64],
    bits: usize,
    first: usize,
    count: usize,
    (least, greatest): (u32, u32),
    found: &mut [u32],
) -> usize {
    cpu::tuned(
        #[inline(always)]
        || {
            let mut len = 0;
            for index in 0..count {
                let head = (bits::word_at(packed, (first + index) * bits) >> 32) as u32;
                found[len] = index as u32;
                len += usize::from(head.wrapping_sub(least) <= greatest - least);
            }
            len
        },
    )
}

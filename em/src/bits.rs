//! Packed arrays of small numbers. The most significant bit comes first, so any 64 bits of a packed
//! text compare as its symbols do. The buffers are words, but are read and written as bytes. With
//! values of 3 bits:
//!
//! ```text
//! │     byte 0      │     byte 1      │
//! │ a a a b b b c c │ c d d d e e e f │ …
//!   ▲ bit 0           ▲ bit 8
//! ```

/// The words that a buffer needs after its packed bits, for reads and writes that run past them.
pub const SLACK: usize = 3;

/// The words that hold `count` values of `bits` each.
#[inline]
pub fn words_for(count: usize, bits: usize) -> usize {
    (count * bits).div_ceil(64)
}

/// The 64 bits from bit `at` on.
#[inline(always)]
pub fn word_at(packed: &[u64], at: usize) -> u64 {
    let bytes: &[u8] = bytemuck::cast_slice(packed);
    let bytes = &bytes[at / 8..at / 8 + 9];
    u64::from_be_bytes(bytemuck::pod_read_unaligned(&bytes[..8])) << (at % 8)
        | u64::from(bytes[8]) >> (8 - at % 8)
}

/// Fills `words` with the `len` bits from bit `at` on, and then with zeros.
#[inline(always)]
pub fn read_words(packed: &[u64], at: usize, len: usize, words: &mut [u64]) {
    let bytes = &bytemuck::cast_slice::<_, u8>(packed)[at / 8..][..=8 * words.len()];
    for (index, word) in words.iter_mut().enumerate() {
        let high = u64::from_be_bytes(bytemuck::pod_read_unaligned(&bytes[8 * index..][..8]));
        let whole = high << (at % 8) | u64::from(bytes[8 * index + 8]) >> (8 - at % 8);
        *word = whole & !u64::MAX.unbounded_shr(len.saturating_sub(64 * index) as u32);
    }
}

/// At least 57 bits from bit `at` on, at the top of a word.
#[inline(always)]
pub fn short_at(packed: &[u64], at: usize) -> u64 {
    let bytes: &[u8] = bytemuck::cast_slice(packed);
    u64::from_be_bytes(bytemuck::pod_read_unaligned(&bytes[at / 8..at / 8 + 8])) << (at % 8)
}

/// The value at `index`, where each value has `bits` bits, at most 57.
#[inline(always)]
pub fn get(packed: &[u64], index: usize, bits: usize) -> u64 {
    short_at(packed, index * bits) >> (64 - bits)
}

/// Whether the `len` bits from bit `a` on equal those from bit `b` on.
#[inline(always)]
pub fn are_equal(packed: &[u64], a: usize, b: usize, len: usize) -> bool {
    let differences = |at: usize| {
        (word_at(packed, a + at) ^ word_at(packed, b + at)) >> (64 - (len - at).min(64))
    };
    (0..len).step_by(64).all(|at| differences(at) == 0)
}

/// Stores `value` at `index`, where all bits must still be zero.
pub fn merge(packed: &mut [u64], index: usize, bits: usize, value: u64) {
    let at = index * bits;
    let word = value << (64 - bits);
    packed[at / 64] |= (word >> (at % 64)).to_be();
    packed[at / 64 + 1] |= (word << 1 << (63 - at % 64)).to_be();
}

/// Copies `len` bits from bit `from` of `source` to bit `to` of `into`, where all bits must still
/// be zero.
pub fn merge_bits(into: &mut [u64], to: usize, source: &[u64], from: usize, len: usize) {
    let head_len = len.min(to.next_multiple_of(64) - to);
    let leading = |at: usize, len: usize| word_at(source, at) & !(u64::MAX >> len);
    into[to / 64] |= (leading(from, head_len) >> (to % 64)).to_be();

    let (from, len) = (from + head_len, len - head_len);
    let (whole, rest) = into[to.div_ceil(64)..].split_at_mut(len / 64);
    let shift = from % 64;
    let words = &source[from / 64..][..=whole.len()];
    for (slot, (high, low)) in whole.iter_mut().zip(words.iter().zip(&words[1..])) {
        *slot = (u64::from_be(*high) << shift | u64::from_be(*low) >> 1 >> (63 - shift)).to_be();
    }
    if len % 64 > 0 {
        rest[0] |= leading(from + len / 64 * 64, len % 64).to_be();
    }
}

/// Copies `len` bits from bit `from` of `source` to bit `to` of `into`. The bits before `to` stay,
/// and the slack after the copy becomes garbage. Both slices need `SLACK`.
#[inline(always)]
pub fn append(into: &mut [u64], to: usize, source: &[u64], from: usize, len: usize) {
    /// After the first word, bytes are copied this many at a time. Few copies need a second turn.
    const AT_ONCE: usize = 16;
    if len == 0 {
        return;
    }
    let kept = to % 8;
    let turns = (kept + len).saturating_sub(64).div_ceil(8 * AT_ONCE).max(1);
    let bytes = &mut bytemuck::cast_slice_mut::<_, u8>(into)[to / 8..][..8 + turns * AT_ONCE];
    let (first, rest) = bytes.split_at_mut(8);
    let word = u64::from(first[0]) << 56 & !(u64::MAX >> kept) | word_at(source, from) >> kept;
    first.copy_from_slice(&word.to_be_bytes());

    // Each byte takes its bits from two neighbouring bytes, and a word shifts eight bytes at once.
    let from = from + 64 - kept;
    let source = &bytemuck::cast_slice::<_, u8>(source)[from / 8..][..=turns * AT_ONCE];
    let shift = from % 8;
    let own_bits = u64::from_ne_bytes([u8::MAX << shift; 8]);
    let pairs = source.as_chunks::<AT_ONCE>().0.iter().zip(source[1..].as_chunks::<AT_ONCE>().0);
    for (to, (&own, &next)) in rest.as_chunks_mut::<AT_ONCE>().0.iter_mut().zip(pairs) {
        let [own, next]: [[u64; AT_ONCE / 8]; 2] = [own, next].map(bytemuck::cast);
        let word = |at: usize| own[at] << shift & own_bits | next[at] >> (8 - shift) & !own_bits;
        *to = bytemuck::cast([word(0), word(1)]);
    }
}

/// The most bits of a value that is packed at once.
pub const MOST_PACKED: usize = 56;

/// Appends values to a packed array.
#[derive(Clone, Copy, Default)]
pub struct Packer {
    /// The number of bits so far.
    pub len: usize,
    /// The bits of the last, incomplete byte, at the top.
    held: u64,
}

impl Packer {
    /// Appends a value of 1 to `MOST_PACKED` bits to `into`, which needs `SLACK`.
    #[inline(always)]
    pub fn push(&mut self, into: &mut [u64], value: u64, bits: usize) {
        let Self { len, held } = self;
        *held |= value << (64 - bits - *len % 8);
        bytemuck::cast_slice_mut(into)[*len / 8..*len / 8 + 8].copy_from_slice(&held.to_be_bytes());
        *held <<= (*len % 8 + bits) & MOST_PACKED;
        *len += bits;
    }

    /// Pushes all `values`, which have `bits` bits each. With 8 bits or more, a value shares its first byte
    /// with only the value before. So one loop, which the compiler vectorises, makes each value's word in
    /// `room`, and another loop stores the words.
    #[inline(always)]
    pub fn extend(&mut self, into: &mut [u64], values: &[u64], bits: usize, room: &mut [u64]) {
        if bits < 8 {
            return values.iter().for_each(|&value| self.push(into, value, bits));
        }
        let (Some(&first), Some(&last)) = (values.first(), values.last()) else { return };
        let end = self.len + values.len() * bits;
        let held_before = |value: u64, at: usize| value << 1 << (63 - at % 8);
        let placed = |value: u64, at: usize| value << (64 - bits - at % 8);
        let room = &mut room[..values.len()];
        room[0] = (self.held | placed(first, self.len)).to_be();
        let mut at = self.len;
        for ((word, &before), &value) in room[1..].iter_mut().zip(values).zip(&values[1..]) {
            at += bits;
            *word = (held_before(before, at) | placed(value, at)).to_be();
        }
        let bytes = &mut bytemuck::cast_slice_mut::<_, u8>(into)[..end / 8 + 8];
        let mut at = self.len;
        for &word in &*room {
            // SAFETY: `at` is less than `end`, and `bytes` has eight bytes from there.
            unsafe { bytes.as_mut_ptr().add(at / 8).cast::<u64>().write_unaligned(word) };
            at += bits;
        }
        *self = Self { len: end, held: held_before(last, end) };
    }
}

/// Packs values of `bits` bits each, at most `MOST_PACKED`, and returns the words used. The unused
/// bits of the last word are zero.
#[inline(always)]
pub fn pack(values: impl IntoIterator<Item = u64>, bits: usize, into: &mut [u64]) -> usize {
    let mut packer = Packer::default();
    values.into_iter().for_each(|value| packer.push(into, value, bits));
    let words = packer.len.div_ceil(64);
    bytemuck::cast_slice_mut::<_, u8>(into)[packer.len.div_ceil(8)..words * 8].fill(0);
    words
}

/// Sets a bit of `bitmap` for each of `flags`, which are 0 or 1. See `each_one` for the bits' order.
#[inline(always)]
pub fn gather_flags(flags: &[u8], bitmap: &mut [u64]) {
    /// Multiplying a word by this gathers the lowest bits of its eight bytes in the top byte.
    const GATHER_BITS: u64 = 0x0102_0408_1020_4080;
    for (word, flags) in bitmap.iter_mut().zip(flags.as_chunks::<64>().0) {
        let byte =
            |flags: &[u8; 8]| (u64::from_le_bytes(*flags).wrapping_mul(GATHER_BITS) >> 56) as u8;
        *word = u64::from_le_bytes(std::array::from_fn(|at| byte(&flags.as_chunks().0[at])));
    }
}

/// Calls `visit` with the index of each set bit, ascending. Unlike a packed array, `bitmap` has its
/// first bit in a word's least significant place.
#[inline(always)]
pub fn each_one(bitmap: &[u64], mut visit: impl FnMut(usize)) {
    for (index, &word) in bitmap.iter().enumerate() {
        for bit in crate::ones(word) {
            visit(index * 64 + bit);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merging_changes_only_the_bits_asked_for() {
        let mut rng = fastrand::Rng::with_seed(5);
        let source: Vec<_> = (0..6 + SLACK).map(|_| rng.u64(..)).collect();
        for _ in 0..2000 {
            let (to, from, len) = (rng.usize(..130), rng.usize(..130), rng.usize(..200));
            let mut merged = [0; 6 + SLACK];
            merge_bits(&mut merged, to, &source, from, len);
            for at in 0..6 * 64 {
                let is_copied = (to..to + len).contains(&at);
                let expected = if is_copied { get(&source, at - to + from, 1) } else { 0 };
                assert_eq!(get(&merged, at, 1), expected);
            }
        }
    }

    #[test]
    fn appending_keeps_the_bits_before() {
        let mut rng = fastrand::Rng::with_seed(7);
        let [source, before] = [(); 2].map(|()| [(); 7 + SLACK].map(|()| rng.u64(..)));
        for _ in 0..2000 {
            let (to, from, len) = (rng.usize(..130), rng.usize(..130), rng.usize(..300));
            let mut joined = before;
            append(&mut joined, to, &source, from, len);
            let expected =
                |at| if at < to { get(&before, at, 1) } else { get(&source, at - to + from, 1) };
            assert!((0..to + len).all(|at| get(&joined, at, 1) == expected(at)));
        }
    }

    #[test]
    fn values_survive_packing_and_moving() {
        let mut rng = fastrand::Rng::with_seed(3);
        for bits in 1..=56 {
            let values: Vec<_> = (0..100).map(|_| rng.u64(..1 << bits)).collect();
            let mut packed = vec![u64::MAX; 100];
            let mut moved = vec![0; 110];
            assert_eq!(pack(values.iter().copied(), bits, &mut packed), words_for(100, bits));
            merge_bits(&mut moved, 5 * bits, &packed, 3 * bits, 90 * bits);
            merge(&mut moved, 4, bits, values[2]);
            for index in 0..100 {
                assert_eq!(get(&packed, index, bits), values[index]);
                let expected = if (4..95).contains(&index) { values[index - 2] } else { 0 };
                assert_eq!(get(&moved, index, bits), expected);
            }
        }
    }
}

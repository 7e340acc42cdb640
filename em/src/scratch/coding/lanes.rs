//! Bit-packing numbers into eight lanes side by side, so that one vector instruction serves all
//! lanes.
//!
//! Number `i` goes to lane `i % 8`, least significant bit first. A **row** is one word of each
//! lane. After the last whole row, each lane has only the bytes that it needs. With 24-bit numbers,
//! for example, number 16 begins in the first row and ends in the second:
//!
//! ```text
//!           lane 0                       lane 1
//!          63     48 47   24 23    0    63     48 47   24 23    0
//! row 0   | low of 16 |  8   |   0  |  | low of 17 |  9   |   1  |  ...
//! ```

pub(crate) const LANES: usize = 8;

type Row = [u64; LANES];

/// The words that `count` numbers of `bits` bits each take when packed.
pub(super) fn words(count: usize, bits: usize) -> usize {
    (count.div_ceil(LANES) * bits).div_ceil(8)
}

/// Packs the low `bits` bits of each number; its other bits must be 0. The length of `numbers` is a
/// multiple of `LANES`, and `out` has exactly the length that `words` gives.
#[inline(always)]
pub(super) fn pack(numbers: &[u64], bits: usize, out: &mut [u64]) {
    let lane_bits = numbers.len() / LANES * bits;
    let (rows, rest) = out.split_at_mut(lane_bits / 64 * LANES);
    let mut rows = rows.as_chunks_mut::<LANES>().0.iter_mut();
    let mut held: Row = [0; LANES];
    let mut used = 0;
    for numbers in numbers.as_chunks::<LANES>().0 {
        for lane in 0..LANES {
            held[lane] |= numbers[lane] << used;
        }
        if used + bits >= 64
            && let Some(row) = rows.next()
        {
            *row = held;
            held = numbers.map(|number| number >> 1 >> (63 - used));
        }
        used = (used + bits) % 64;
    }
    let bytes = rest.len();
    for (lane, to) in
        held.iter().zip(bytemuck::cast_slice_mut::<_, u8>(rest).chunks_mut(bytes.max(1)))
    {
        to.copy_from_slice(&lane.to_le_bytes()[..bytes]);
    }
}

/// The reverse of `pack`, except that the bits above the low `bits` of each number are garbage.
#[inline(always)]
pub(super) fn unpack(packed: &[u64], bits: usize, numbers: &mut [u64]) {
    let lane_bits = numbers.len() / LANES * bits;
    let (rows, rest) = packed.split_at(lane_bits / 64 * LANES);
    let rows = rows.as_chunks::<LANES>().0;
    let mut last: Row = [0; LANES];
    for (lane, from) in
        last.iter_mut().zip(bytemuck::cast_slice::<_, u8>(rest).chunks(rest.len().max(1)))
    {
        bytemuck::bytes_of_mut(lane)[..from.len()].copy_from_slice(from);
    }
    let mut rows = rows.iter();
    let mut held = *rows.next().unwrap_or(&last);
    let mut used = 0;
    for numbers in numbers.as_chunks_mut::<LANES>().0 {
        let mut row = held.map(|word| word >> used);
        if used + bits >= 64 {
            held = *rows.next().unwrap_or(&last);
            for lane in 0..LANES {
                row[lane] |= held[lane] << 1 << (63 - used);
            }
        }
        *numbers = row;
        used = (used + bits) % 64;
    }
}

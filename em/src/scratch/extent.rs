//! An extent: some records of one bucket, as they lie on disk.
//!
//! | word | holds |
//! |---|---|
//! | 0 | the checksum of the rest |
//! | 1 | the record count (32 bits), the zstd frame's bytes (24), whether there are deltas (1), the form |
//! | 2 | the first record's last word, from which deltas start |
//! | 3.. | raw: the records; packed: a column for each word; zstd: a frame |

use serde::{Deserialize, Serialize};
use zstd::zstd_safe::DCtx;

use super::{
    compress::Zstd,
    pack::{self, Column},
};
use crate::cpu;

const HEADER: usize = 3;

// The fields of word 1.
const FRAME_BYTES_SHIFT: u32 = 32;
const FRAME_BYTES_MASK: u64 = 0xFF_FFFF;
const DELTAS: u64 = 1 << 56;
const PACKED: u64 = 1 << 57;
const ZSTD: u64 = 1 << 58;

/// Extents begin and end at multiples of this many words.
pub(super) const UNIT: usize = 8;

/// What the spill knows of a record.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Shape {
    /// In words.
    pub width: usize,
    /// Adjacent bits of the last word that tend to count down from one record to the next, such
    /// as a complemented position. They are stored as differences where that is shorter.
    pub countdown: u64,
}

impl Shape {
    /// With no countdown.
    pub(crate) fn plain(width: usize) -> Self {
        Self { width, countdown: 0 }
    }
}

/// How one word of the records varies.
#[derive(Clone, Copy, Default)]
struct Variation {
    /// The bits in which any two records differ.
    bits: u64,
    /// The records in which it differs from the one before.
    changes: usize,
}

/// The most words that an extent of so many words of records takes, with a word to spare.
pub(super) fn bound(words: usize) -> usize {
    (HEADER + words + 1).next_multiple_of(UNIT)
}

/// Writes all but the checksum, and returns the length. It leaves `records` changed.
pub(super) fn encode(shape: Shape, records: &mut [u64], zstd: &mut Zstd, out: &mut [u64]) -> usize {
    let width = shape.width;
    let count = records.len() / shape.width;
    out[2] = records[width - 1];
    let mut variations = vec![Variation::default(); width];
    let delta_bits = measure(shape, records, &mut variations);
    let has_deltas = use_deltas(shape, records, delta_bits, &mut variations[width - 1]);
    let column = |word: usize| {
        let Variation { bits, changes } = variations[word];
        Column::new(records[word], bits, count, changes)
    };
    let packed: usize = (0..width).map(|word| column(word).words()).sum();
    let body = &mut out[HEADER..];
    let room = bytemuck::cast_slice_mut(&mut body[..packed.min(records.len())]);
    let frame = zstd.compress(bytemuck::cast_slice(records), room);
    let (form, len) = if let Some(bytes) = frame {
        (ZSTD | (bytes as u64) << FRAME_BYTES_SHIFT, bytes.div_ceil(8))
    } else if packed < records.len() {
        let mut at = 0;
        for word in 0..width {
            let column = column(word);
            column.pack(pack::instruction_set(), &records[word..], width, &mut body[at..]);
            at += column.words();
        }
        (PACKED, packed)
    } else {
        body[..records.len()].copy_from_slice(records);
        (0, records.len())
    };
    out[1] = count as u64 | form | if has_deltas { DELTAS } else { 0 };
    let padded = (HEADER + len).next_multiple_of(UNIT);
    out[HEADER + len..padded].fill(0);
    padded
}

/// By how much the bits of `field` count down from one word to the next.
#[inline(always)]
fn delta(field: u64, before: u64, word: u64) -> u64 {
    (before & field).wrapping_sub(word & field) & field
}

/// Finds how each word varies, and returns the bits that the deltas of the countdown take.
fn measure(shape: Shape, records: &[u64], variations: &mut [Variation]) -> u64 {
    /// Where the width divides this, each lane keeps to one word of the records, so that the
    /// loop is a plain vector loop.
    const LANES: usize = 24;
    let Shape { width, countdown: field } = shape;
    let earlier = &records[..records.len() - width];
    let later = &records[width..];
    let whole = if LANES.is_multiple_of(width) { later.len() / LANES * LANES } else { 0 };
    let (bits, changes, deltas) = cpu::vectorised(
        cpu::best(),
        #[inline(always)]
        || {
            let mut bits = [0; LANES];
            let mut changes = [0; LANES];
            let mut deltas = [0; LANES];
            let (earlier, _) = earlier[..whole].as_chunks::<LANES>();
            let (later, _) = later.as_chunks::<LANES>();
            for (earlier, later) in earlier.iter().zip(later) {
                for lane in 0..LANES {
                    bits[lane] |= earlier[lane] ^ later[lane];
                    changes[lane] += usize::from(earlier[lane] != later[lane]);
                    deltas[lane] |= delta(field, earlier[lane], later[lane]);
                }
            }
            (bits, changes, deltas)
        },
    );
    // Only the last word has the countdown, so its figure is the one that remains.
    let mut delta_bits = 0;
    for (word, variation) in variations.iter_mut().enumerate() {
        delta_bits = 0;
        for lane in (word..LANES).step_by(width) {
            variation.bits |= bits[lane];
            variation.changes += changes[lane];
            delta_bits |= deltas[lane];
        }
        for (&a, &b) in earlier.iter().zip(later).skip(whole + word).step_by(width) {
            variation.bits |= a ^ b;
            variation.changes += usize::from(a != b);
            delta_bits |= delta(field, a, b);
        }
    }
    delta_bits
}

/// Turns the countdown into deltas, and says so, where fewer bits of the `last` word vary then.
fn use_deltas(shape: Shape, records: &mut [u64], delta_bits: u64, last: &mut Variation) -> bool {
    let Shape { width, countdown: field } = shape;
    if delta_bits.count_ones() >= (last.bits & field).count_ones() {
        return false;
    }
    last.bits = last.bits & !field | delta_bits;
    // Deltas may repeat, but that is not counted on.
    last.changes = records.len() / width - 1;
    let mut at = width - 1;
    let mut before = records[at];
    while at < records.len() {
        let word = records[at];
        records[at] = word & !field | delta(field, before, word);
        before = word;
        at += width;
    }
    true
}

pub(super) fn record_count(extent: &[u64]) -> usize {
    extent[1] as u32 as usize
}

/// Fills `records` from an extent that passed its checksum and is followed by a spare word.
pub(super) fn decode(
    shape: Shape,
    extent: &[u64],
    zstd: &mut Option<DCtx<'static>>,
    records: &mut [u64],
) -> Option<()> {
    let form = extent[1];
    let mut body = &extent[HEADER..];
    if form & ZSTD != 0 {
        let frame =
            &bytemuck::cast_slice(body)[..(form >> FRAME_BYTES_SHIFT & FRAME_BYTES_MASK) as usize];
        let room: &mut [u8] = bytemuck::cast_slice_mut(records);
        zstd.get_or_insert_with(DCtx::create).decompress(room, frame).ok()?;
    } else if form & PACKED != 0 {
        for word in 0..shape.width {
            let column = Column::open(body, record_count(extent));
            column.unpack(pack::instruction_set(), body, shape.width, &mut records[word..]);
            body = &body[column.words()..];
        }
    } else {
        records.copy_from_slice(&body[..records.len()]);
    }
    if form & DELTAS != 0 {
        let field = shape.countdown;
        let mut value = extent[2] & shape.countdown;
        for word in records[shape.width - 1..].iter_mut().step_by(shape.width) {
            value = value.wrapping_sub(*word & field);
            *word = *word & !field | value & field;
        }
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scratch::Compress;

    fn round_trip(shape: Shape, records: &[u64], zstd: bool) -> usize {
        let mut extent = vec![u64::MAX; bound(records.len())];
        let mut context = Zstd::new(if zstd { Compress::Zstd } else { Compress::None });
        let len = encode(shape, &mut records.to_vec(), &mut context, &mut extent);
        let mut back = vec![0; record_count(&extent) * shape.width];
        decode(shape, &extent, &mut None, &mut back).unwrap();
        assert_eq!(back, records);
        len
    }

    #[test]
    fn any_records_come_back() {
        let mut rng = fastrand::Rng::with_seed(2);
        for case in 0..1000 {
            let shape = Shape { width: rng.usize(1..7), countdown: 0xFFFF << rng.u32(..49) };
            let mask = rng.u64(..) >> rng.u32(..64);
            let words = shape.width * rng.usize(1..200);
            let records: Vec<_> = (0..words).map(|_| rng.u64(..) & mask).collect();
            round_trip(shape, &records, case % 2 == 0);
        }
    }

    #[test]
    fn a_shared_prefix_and_close_positions_take_no_room() {
        let shape = Shape { width: 2, countdown: u64::MAX << 8 };
        let record = |i: u64| [(0xABCD << 48) | (i % 256), !((1 << 40) + i * 3) << 8];
        let records: Vec<_> = (0..6400).flat_map(record).collect();
        // Eight bits of key and two of delta.
        assert_eq!(round_trip(shape, &records, false), (HEADER + 4 + 1000).next_multiple_of(UNIT));
        assert!(round_trip(shape, &records, true) < 1000);
    }
}

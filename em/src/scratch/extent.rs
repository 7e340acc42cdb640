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

/// The most words that an extent of so many words of records takes, with a word to spare.
pub(super) fn bound(words: usize) -> usize {
    (HEADER + words + 1).next_multiple_of(UNIT)
}

/// Writes all but the checksum, and returns the length. It leaves `records` changed.
pub(super) fn encode(shape: Shape, records: &mut [u64], zstd: &mut Zstd, out: &mut [u64]) -> usize {
    let (width, count) = (shape.width, records.len() / shape.width);
    out[2] = records[width - 1];
    let mut varying = vec![(0, 0); width];
    let deltas = if survey(shape, records, &mut varying) { DELTAS } else { 0 };
    let column = |word: usize| Column::new(records[word], varying[word].0, count, varying[word].1);
    let packed: usize = (0..width).map(|word| column(word).words()).sum();
    let body = &mut out[HEADER..];
    let room = bytemuck::cast_slice_mut(&mut body[..packed.min(records.len())]);
    let frame = zstd.compress(bytemuck::cast_slice(records), room);
    let (form, len) = if let Some(bytes) = frame {
        (ZSTD | (bytes as u64) << 32, bytes.div_ceil(8))
    } else if packed < records.len() {
        let mut at = 0;
        for word in 0..width {
            column(word).pack(pack::level(), &records[word..], width, &mut body[at..]);
            at += column(word).words();
        }
        (PACKED, packed)
    } else {
        body[..records.len()].copy_from_slice(records);
        (0, records.len())
    };
    out[1] = count as u64 | form | deltas;
    let padded = (HEADER + len).next_multiple_of(UNIT);
    out[HEADER + len..padded].fill(0);
    padded
}

/// Finds for each word the bits that vary, and how often it changes. Turns the countdown into
/// deltas, and says so, where fewer bits vary then.
fn survey(shape: Shape, records: &mut [u64], varying: &mut [(u64, usize)]) -> bool {
    let (field, width, count) = (shape.countdown, shape.width, records.len() / shape.width);
    let delta = move |before: u64, word: u64| (before & field).wrapping_sub(word & field) & field;
    // Lanes keep to one word of the records each, so that this is a plain vector loop.
    const LANES: usize = 24;
    let (mut bits, mut changes, mut steps) = ([0; LANES], [0; LANES], [0; LANES]);
    let (earlier, later) = (&records[..records.len() - width], &records[width..]);
    let whole = if LANES.is_multiple_of(width) { later.len() / LANES * LANES } else { 0 };
    cpu::vectorised(
        cpu::best(),
        #[inline(always)]
        || {
            let (mut b, mut c, mut s) = (bits, changes, steps);
            for (earlier, later) in
                earlier[..whole].as_chunks::<LANES>().0.iter().zip(later.as_chunks::<LANES>().0)
            {
                for lane in 0..LANES {
                    b[lane] |= earlier[lane] ^ later[lane];
                    c[lane] += usize::from(earlier[lane] != later[lane]);
                    s[lane] |= delta(earlier[lane], later[lane]);
                }
            }
            (bits, changes, steps) = (b, c, s);
        },
    );
    let mut step = 0;
    for (word, (varying, changed)) in varying.iter_mut().enumerate() {
        step = 0;
        for lane in (word..LANES).step_by(width) {
            (*varying, *changed, step) =
                (*varying | bits[lane], *changed + changes[lane], step | steps[lane]);
        }
        for (&a, &b) in earlier.iter().zip(later).skip(whole + word).step_by(width) {
            (*varying, *changed, step) =
                (*varying | a ^ b, *changed + usize::from(a != b), step | delta(a, b));
        }
    }
    let last = &mut varying[width - 1];
    if step.count_ones() >= (last.0 & field).count_ones() {
        return false;
    }
    // Deltas may repeat, but that is not counted on.
    *last = (last.0 & !field | step, count - 1);
    let (mut before, mut at) = (records[width - 1], width - 1);
    while at < records.len() {
        let word = records[at];
        records[at] = word & !field | delta(before, word);
        (before, at) = (word, at + width);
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
    let (form, mut body) = (extent[1], &extent[HEADER..]);
    if form & ZSTD != 0 {
        let frame = &bytemuck::cast_slice(body)[..(form >> 32 & 0xFF_FFFF) as usize];
        let room: &mut [u8] = bytemuck::cast_slice_mut(records);
        zstd.get_or_insert_with(DCtx::create).decompress(room, frame).ok()?;
    } else if form & PACKED != 0 {
        for word in 0..shape.width {
            let column = Column::open(body, record_count(extent));
            column.unpack(pack::level(), body, shape.width, &mut records[word..]);
            body = &body[column.words()..];
        }
    } else {
        records.copy_from_slice(&body[..records.len()]);
    }
    if form & DELTAS != 0 {
        let (field, mut value) = (shape.countdown, extent[2] & shape.countdown);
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

//! An extent: some records of one bucket, as they lie on disk.
//!
//! | word | holds |
//! |---|---|
//! | 0 | the checksum of the rest |
//! | 1 | the record count (32 bits), the zstd frame's bytes (24), whether there are deltas (1), the form |
//! | 2 | the first record's last word, from which deltas start; if tight, the least countdown |
//! | 3.. | raw: the records; packed: a column for each word; tight: see `tight`; zstd: a frame |

use std::time::Instant;

use serde::{Deserialize, Serialize};
use zstd::zstd_safe::{CCtx, DCtx};

use super::{Compress, Scratch, gather, pack::Column, tight};
use crate::{Budget, Buffer, Result, cpu};

const HEADER: usize = 3;

// The fields of word 1.
const FRAME_BYTES_SHIFT: u32 = 32;
const FRAME_BYTES_MASK: u64 = 0xFF_FFFF;
const DELTAS: u64 = 1 << 56;
const PACKED: u64 = 1 << 57;
const ZSTD: u64 = 1 << 58;
const TIGHT: u64 = 1 << 59;

/// zstd's fastest regular level, since it competes with a disk.
const ZSTD_LEVEL: i32 = 1;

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

/// Writes records as they are, with no checksum, to exactly the words that that takes.
pub(super) fn store_raw(shape: Shape, records: &[u64], out: &mut [u64]) {
    out[1] = (records.len() / shape.width) as u64;
    out[HEADER..][..records.len()].copy_from_slice(records);
}

/// One writer's means of making extents.
pub(super) struct Encoder<'a> {
    shape: Shape,
    scratch: &'a Scratch,
    zstd: Option<CCtx<'static>>,
    /// For sorting an extent.
    indices: Buffer,
    variations: Vec<Variation>,
}

impl<'a> Encoder<'a> {
    /// For extents of up to so many words of records.
    pub(super) fn open(
        scratch: &'a Scratch,
        budget: &Budget,
        shape: Shape,
        words: usize,
    ) -> Result<Self> {
        let indices = budget.reserve("an extent's order", words / shape.width)?;
        let variations = vec![Variation::default(); shape.width];
        Ok(Self { shape, scratch, zstd: None, indices, variations })
    }

    /// Writes all but the checksum, and returns the length. It leaves `records` changed.
    pub(super) fn encode(&mut self, records: &mut [u64], out: &mut [u64]) -> usize {
        let Self { shape, .. } = *self;
        let width = shape.width;
        let count = records.len() / width;
        let (header, body) = out.split_at_mut(HEADER);
        self.variations.fill(Variation::default());
        let delta_bits = measure(shape, records, &mut self.variations);
        let plain_last = self.variations[width - 1];
        let has_deltas = count_deltas(shape, count, delta_bits, &mut self.variations[width - 1]);
        let packed: usize = self.columns(records).map(Column::words).sum();
        let room = packed.min(records.len());

        let (form, len) =
            if let Some((base, len)) = self.tighten(records, plain_last, &mut body[..room]) {
                header[2] = base;
                (TIGHT, len)
            } else {
                header[2] = records[width - 1];
                if has_deltas {
                    make_deltas(shape, records);
                }
                let (form, len) = self.pack(records, packed, body);
                (if has_deltas { form | DELTAS } else { form }, len)
            };
        header[1] = count as u64 | form;
        let padded = (HEADER + len).next_multiple_of(UNIT);
        body[len..padded - HEADER].fill(0);
        padded
    }

    fn columns(&self, records: &[u64]) -> impl Iterator<Item = Column> {
        let count = records.len() / self.shape.width;
        let column =
            move |(&first, &Variation { bits, changes })| Column::new(first, bits, count, changes);
        records.iter().zip(&self.variations).map(column)
    }

    /// Codes records tightly, if that is wanted and fits `room`. Returns the countdown's base and the
    /// length.
    fn tighten(
        &mut self,
        records: &[u64],
        last: Variation,
        room: &mut [u64],
    ) -> Option<(u64, usize)> {
        if !self.scratch.wants_tight() {
            return None;
        }
        let began = Instant::now();
        let Self { shape, .. } = *self;
        let varying =
            self.variations[..shape.width - 1].iter().chain([&last]).map(|word| word.bits);
        let indices = &mut self.indices[..records.len() / shape.width];
        let base = tight::base(shape, records);
        let len = tight::encode(shape, records, varying, base, indices, room);
        self.scratch.0.pace.spend(began.elapsed());
        Some((base, len?))
    }

    /// Returns the form and the length, given the words that the `packed` columns take.
    fn pack(&mut self, records: &[u64], packed: usize, body: &mut [u64]) -> (u64, usize) {
        if self.scratch.0.compress == Compress::Zstd {
            let room: &mut [u8] = bytemuck::cast_slice_mut(&mut body[..packed.min(records.len())]);
            let zstd = self.zstd.get_or_insert_with(CCtx::create);
            if let Ok(bytes) = zstd.compress(room, bytemuck::cast_slice(records), ZSTD_LEVEL) {
                return (ZSTD | (bytes as u64) << FRAME_BYTES_SHIFT, bytes.div_ceil(8));
            }
        }
        if packed >= records.len() {
            body[..records.len()].copy_from_slice(records);
            return (0, records.len());
        }
        let mut at = 0;
        for (word, column) in self.columns(records).enumerate() {
            column.pack(
                gather::instruction_set(),
                &records[word..],
                self.shape.width,
                &mut body[at..],
            );
            at += column.words();
        }
        (PACKED, packed)
    }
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

/// Says whether fewer bits of the `last` word vary with deltas for a countdown, and if so makes that
/// its variation.
fn count_deltas(shape: Shape, count: usize, delta_bits: u64, last: &mut Variation) -> bool {
    if delta_bits.count_ones() >= (last.bits & shape.countdown).count_ones() {
        return false;
    }
    // Deltas may repeat, but that is not counted on.
    *last = Variation { bits: last.bits & !shape.countdown | delta_bits, changes: count - 1 };
    true
}

fn make_deltas(shape: Shape, records: &mut [u64]) {
    let Shape { width, countdown: field } = shape;
    let mut at = width - 1;
    let mut before = records[at];
    while at < records.len() {
        let word = records[at];
        records[at] = word & !field | delta(field, before, word);
        before = word;
        at += width;
    }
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
    } else if form & TIGHT != 0 {
        tight::decode(shape, body, extent[2], records);
    } else if form & PACKED != 0 {
        for word in 0..shape.width {
            let column = Column::open(body, record_count(extent));
            column.unpack(gather::instruction_set(), body, shape.width, &mut records[word..]);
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

    /// Returns the extent's length.
    fn round_trip(shape: Shape, records: &[u64], compress: Compress) -> usize {
        let scratch = Scratch::new(None, vec![".".into()], compress, u64::MAX);
        let budget = Budget::new(1 << 20).unwrap();
        let mut encoder = Encoder::open(&scratch, &budget, shape, records.len()).unwrap();
        let mut extent = vec![u64::MAX; bound(records.len()) + 1];
        let len = encoder.encode(&mut records.to_vec(), &mut extent);
        let mut back = vec![0; record_count(&extent) * shape.width];
        decode(shape, &extent[..=len], &mut None, &mut back).unwrap();
        let mut expected: Vec<_> = records.chunks(shape.width).collect();
        if extent[1] & TIGHT != 0 {
            expected.sort_unstable();
        }
        assert_eq!(back, expected.concat());
        len
    }

    #[test]
    fn any_records_come_back() {
        let mut rng = fastrand::Rng::with_seed(2);
        let mut tighter = 0;
        for _ in 0..1000 {
            let countdown = if rng.bool() { 0xFFFF << rng.u32(..64) } else { 0 };
            let shape = Shape { width: rng.usize(1..7), countdown };
            let mask = rng.u64(..) >> rng.u32(..64) | rng.u64(..2).wrapping_neg();
            let values: Vec<_> = (0..1 << rng.u32(..10)).map(|_| rng.u64(..) & mask).collect();
            let words = shape.width * rng.usize(1..400);
            let records: Vec<_> = (0..words).map(|_| values[rng.usize(..values.len())]).collect();
            let [packed, zstd, tight] = [Compress::None, Compress::Zstd, Compress::Tight]
                .map(|compress| round_trip(shape, &records, compress));
            assert!(zstd <= packed && tight <= packed);
            tighter += usize::from(tight < packed);
        }
        assert!(tighter > 300, "{tighter}");
    }

    #[test]
    fn a_shared_prefix_and_close_positions_take_no_room() {
        let shape = Shape { width: 2, countdown: u64::MAX << 8 };
        let record = |i: u64| [(0xABCD << 48) | (i % 256), !((1 << 40) + i * 3) << 8];
        let records: Vec<_> = (0..6400).flat_map(record).collect();
        // Eight bits of key and two of delta.
        let packed = (HEADER + 4 + 1000).next_multiple_of(UNIT);
        assert_eq!(round_trip(shape, &records, Compress::None), packed);
        assert!(round_trip(shape, &records, Compress::Zstd) < 1000);
    }

    #[test]
    fn a_key_that_repeats_is_stored_once_if_tight() {
        let shape = Shape { width: 3, countdown: u64::MAX };
        let mut rng = fastrand::Rng::with_seed(3);
        let keys: Vec<_> = (0..64).map(|_| [rng.u64(..), rng.u64(..)]).collect();
        let record = |i: u64| keys[rng.usize(..64)].into_iter().chain([!i]);
        let records: Vec<_> = (0..4096).flat_map(record).collect();
        assert!(round_trip(shape, &records, Compress::None) > 2 * 4096);
        // The keys, and for each record a byte and at most twelve bits of its position.
        assert!(round_trip(shape, &records, Compress::Tight) < 2 * 64 + 4096 * 20 / 64);
    }
}

//! An extent: a batch of one bucket's records, as it is stored on disk or sent to another rank.
//!
//! | word | holds |
//! |---|---|
//! | 0 | the checksum of the other words |
//! | 1 | the number of records and the coding, as drawn below |
//! | 2 | the first record's last word, from which deltas start; if tight, the least countdown; with strings, the words of their stored bytes |
//! | 3 | only if records have tails: the number of items below the bytes of a zstd frame, followed by the words of all tails or by that frame |
//! | the rest | raw: the records; packed: see `pack`; strings: their bytes, and then as packed; tight: see `tight`; zstd: a frame |
//!
//! ```text
//!  63 62    61       60       59      58       57        56    55         32 31       0
//! |  0  | STRINGS | PACKED | TIGHT | ZSTD | PACKED_V1 | DELTAS | frame bytes | records |
//! ```
//!
//! An extent with none of the five coding flags is raw.

use zstd::zstd_safe::{CCtx, DCtx};

use super::{
    columns::{self, Columns},
    pack_v1,
    strings::{SHORTENED, Strings},
    tight,
};
use crate::{
    Budget, Buffer, Result, bits,
    record::shape::{Amount, Shape},
};

const HEADER: usize = 3;

// The fields of word 1.
const FRAME_BYTES_SHIFT: u32 = 32;
const FRAME_BYTES_MASK: u64 = 0xFF_FFFF;
const DELTAS: u64 = 1 << 56;
const PACKED_V1: u64 = 1 << 57;
const ZSTD: u64 = 1 << 58;
const TIGHT: u64 = 1 << 59;
const PACKED: u64 = 1 << 60;
const STRINGS: u64 = 1 << 61;

/// zstd's fastest regular level, since it competes with a disk.
const ZSTD_LEVEL: i32 = 1;

/// Extents begin and end at multiples of this many words.
pub(crate) const UNIT: usize = 8;

/// The greatest length of an extent that holds `words` words of records and of their tails, with the
/// tails' slack. The length includes a spare word, which a decoder may read.
pub(crate) fn bound(words: usize) -> usize {
    (HEADER + words + 1).next_multiple_of(UNIT)
}

/// The inverse of `bound`: the most words of records whose extent is sure to fit in `words` words.
pub(crate) fn capacity(words: usize) -> usize {
    (words / UNIT * UNIT).saturating_sub(HEADER + 1)
}

/// The coding to try on an extent. If it saves nothing over packing, the extent is packed, and if
/// packing saves nothing either, the extent is left raw.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Coding {
    Packed,
    Zstd,
    /// This coding changes the order of the records, so it is not tried on records with tails.
    Tight,
}

/// Writes a raw extent into `out`, with no checksum and no padding. The records have no tails.
pub(crate) fn store_raw(shape: Shape, records: &[u64], out: &mut [u64]) {
    out[1] = (records.len() / shape.width) as u64;
    out[HEADER..][..records.len()].copy_from_slice(records);
}

/// The buffers for packing or unpacking extents with up to `words` words of records.
fn packing_buffers(
    budget: &Budget,
    shape: Shape,
    words: usize,
) -> Result<(Columns, Option<Strings>)> {
    if !shape.has_string {
        return Ok((Columns::reserve(budget, shape, words)?, None));
    }
    let count = words / shape.width;
    let columns = Columns::reserve(budget, SHORTENED, count * SHORTENED.width)?;
    Ok((columns, Some(Strings::reserve(budget, shape.width, count)?)))
}

/// Codes extents. Each writer has its own, with the buffers that coding needs.
pub(crate) struct Encoder {
    shape: Shape,
    zstd: Option<CCtx<'static>>,
    columns: Columns,
    strings: Option<Strings>,
    /// The order of an extent's records, which the tight coding sorts.
    indices: Buffer,
}

/// How an extent's records were coded.
struct Coded {
    /// The flags in word 1 of the extent, and word 2.
    form: u64,
    parameter: u64,
    /// The words that the records take.
    len: usize,
}

impl Encoder {
    /// Opens an encoder for extents with up to `words` words of records.
    pub(crate) fn open(budget: &Budget, shape: Shape, words: usize) -> Result<Self> {
        let (columns, strings) = packing_buffers(budget, shape, words)?;
        let indices = budget.reserve("an extent's order", words / shape.width)?;
        Ok(Self { shape, zstd: None, columns, strings, indices })
    }

    /// Writes an extent into `out`, except for its checksum, and returns its length in words.
    /// `tails` has `Shape::tail_words` words.
    pub(crate) fn encode(
        &mut self,
        records: &mut [u64],
        tails: &[u64],
        coding: Coding,
        out: &mut [u64],
    ) -> usize {
        let mut start = HEADER;
        if self.shape.has_tail() {
            start +=
                self.encode_tails(self.shape.items_in(records), tails, coding, &mut out[start..]);
        }
        let body = &mut out[start..][..records.len()];
        let coded = match self.shape.has_string {
            true => self.encode_strings(records, body),
            false => self.encode_numbers(records, coding, body),
        };
        let Coded { form, parameter, len } = coded.unwrap_or_else(|| {
            body.copy_from_slice(records);
            Coded { form: 0, parameter: 0, len: records.len() }
        });
        out[1] = (records.len() / self.shape.width) as u64 | form;
        out[2] = parameter;
        let padded = (start + len).next_multiple_of(UNIT);
        out[start + len..padded].fill(0);
        padded
    }

    /// Writes the number of `items` and their `tails`, and returns the words used. zstd finds repeats
    /// only in items of whole bytes.
    fn encode_tails(
        &mut self,
        items: usize,
        tails: &[u64],
        coding: Coding,
        out: &mut [u64],
    ) -> usize {
        let tails = &tails[..tails.len() - bits::SLACK];
        let (head, body) = out[..=tails.len()].split_at_mut(1);
        let compress = || {
            let zstd = self.zstd.get_or_insert_with(CCtx::create);
            zstd.compress(
                bytemuck::cast_slice_mut::<_, u8>(body),
                bytemuck::cast_slice(tails),
                ZSTD_LEVEL,
            )
            .ok()
        };
        let is_worth_trying = coding != Coding::Packed && self.shape.has_byte_items();
        let frame_bytes = is_worth_trying.then(compress).flatten().unwrap_or(0);
        head[0] = (frame_bytes as u64) << FRAME_BYTES_SHIFT | items as u64;
        if frame_bytes > 0 {
            return 1 + frame_bytes.div_ceil(8);
        }
        body.copy_from_slice(tails);
        1 + tails.len()
    }

    /// Codes records that begin with strings, if that takes less than all of `body`.
    fn encode_strings(&mut self, records: &[u64], body: &mut [u64]) -> Option<Coded> {
        let strings = self.strings.as_mut()?;
        let stored = strings.take(records);
        let (bytes, rest) = body.split_at_mut(stored.len());
        bytes.copy_from_slice(stored);
        self.columns.take(strings.shortened(records.len() / self.shape.width));
        let packed = self.columns.packed_words();
        self.columns.pack(rest.get_mut(..packed)?);
        Some(Coded { form: STRINGS, parameter: bytes.len() as u64, len: bytes.len() + packed })
    }

    /// Codes records with no strings, if that takes less than all of `body`.
    fn encode_numbers(
        &mut self,
        records: &mut [u64],
        coding: Coding,
        body: &mut [u64],
    ) -> Option<Coded> {
        self.columns.take(records);
        let packed = self.columns.packed_words();
        let to_beat = &mut body[..packed.min(records.len())];
        let first = records[self.shape.width - 1];
        if coding == Coding::Tight
            && !self.shape.has_tail()
            && let Some((base, len)) = self.tighten(records, to_beat)
        {
            Some(Coded { form: TIGHT, parameter: base, len })
        } else if coding == Coding::Zstd
            && let Some(bytes) = self.compress(records, to_beat)
        {
            let form = ZSTD | DELTAS | (bytes as u64) << FRAME_BYTES_SHIFT;
            Some(Coded { form, parameter: first, len: bytes.div_ceil(8) })
        } else if packed < records.len() {
            self.columns.pack(to_beat);
            let form = if self.columns.has_deltas() { PACKED | DELTAS } else { PACKED };
            Some(Coded { form, parameter: first, len: packed })
        } else {
            None
        }
    }

    /// Writes the tight coding into `room`, if it fits. Returns the least countdown and the length
    /// in words.
    fn tighten(&mut self, records: &[u64], room: &mut [u64]) -> Option<(u64, usize)> {
        let indices = &mut self.indices[..records.len() / self.shape.width];
        let coded = tight::encode(self.shape, records, indices, &mut self.columns, room);
        if coded.is_none() {
            self.columns.take(records);
        }
        coded
    }

    /// Writes a zstd frame into `room`, if it fits. Returns the frame's length in bytes.
    fn compress(&mut self, records: &mut [u64], room: &mut [u64]) -> Option<usize> {
        // Differences of positions compress better than positions.
        let Shape { width, countdown, .. } = self.shape;
        let first = records[width - 1];
        columns::make_deltas(countdown, records[width - 1..].iter_mut().step_by(width));
        let zstd = self.zstd.get_or_insert_with(CCtx::create);
        let room: &mut [u8] = bytemuck::cast_slice_mut(room);
        let bytes = zstd.compress(room, bytemuck::cast_slice(records), ZSTD_LEVEL).ok();
        columns::count_down(countdown, first, records[width - 1..].iter_mut().step_by(width));
        bytes
    }
}

pub(crate) fn record_count(extent: &[u64]) -> usize {
    extent[1] as u32 as usize
}

/// The size of the records in `extent`.
pub(crate) fn amount(shape: &Shape, extent: &[u64]) -> Amount {
    let items = if shape.has_tail() { u64::from(extent[HEADER] as u32) } else { 0 };
    Amount { records: record_count(extent) as u64, items }
}

/// Decodes extents. Each reader has its own.
pub(crate) struct Decoder {
    shape: Shape,
    zstd: Option<DCtx<'static>>,
    columns: Columns,
    strings: Option<Strings>,
    /// Room for tails that zstd has compressed.
    tails: Buffer,
}

impl Decoder {
    /// Opens a decoder for extents with up to `words` words of records.
    pub(crate) fn open(budget: &Budget, shape: Shape, words: usize) -> Result<Self> {
        let (columns, strings) = packing_buffers(budget, shape, words)?;
        let tails =
            budget.reserve("an extent's tails", if shape.has_byte_items() { words } else { 0 })?;
        Ok(Self { shape, zstd: None, columns, strings, tails })
    }

    /// Fills `records` from an extent that has passed its checksum and is followed by a spare word.
    /// Returns the records' tails in `Shape::tail_words` words, or `None` if zstd rejects a frame.
    pub(crate) fn decode<'a>(
        &'a mut self,
        extent: &'a [u64],
        records: &mut [u64],
    ) -> Option<&'a [u64]> {
        if !self.shape.has_tail() {
            return self.decode_records(extent, &extent[HEADER..], records).map(|()| &[][..]);
        }
        let len = self.shape.tail_words(amount(&self.shape, extent).items as usize);
        let frame_bytes = (extent[HEADER] >> FRAME_BYTES_SHIFT) as usize;
        let body = &extent[HEADER + 1..];
        if frame_bytes == 0 {
            self.decode_records(extent, &body[len - bits::SLACK..], records)?;
            // The records are the tails' slack.
            return Some(&body[..len]);
        }
        self.decode_records(extent, &body[frame_bytes.div_ceil(8)..], records)?;
        let frame = &bytemuck::cast_slice(body)[..frame_bytes];
        self.zstd
            .get_or_insert_with(DCtx::create)
            .decompress(self.tails.cast_mut::<u8>(), frame)
            .ok()?;
        Some(&self.tails[..len])
    }

    /// Fills `records` from `body`, which is the part of `extent` after its tails.
    fn decode_records(&mut self, extent: &[u64], body: &[u64], records: &mut [u64]) -> Option<()> {
        let Shape { width, countdown, .. } = self.shape;
        let form = extent[1];
        let first = (form & DELTAS != 0).then_some(extent[2]);
        if form & PACKED != 0 {
            self.columns.unpack(body, first, records);
            return Some(());
        }
        if let Some(strings) = self.strings.as_mut().filter(|_| form & STRINGS != 0) {
            let (stored, packed) = body.split_at(extent[2] as usize);
            self.columns.unpack(packed, None, strings.shortened(records.len() / width));
            strings.put_back(stored, records);
            return Some(());
        }
        if form & TIGHT != 0 {
            tight::decode(self.shape, body, extent[2], records);
        } else if form & ZSTD != 0 {
            let frame = &bytemuck::cast_slice(body)
                [..(form >> FRAME_BYTES_SHIFT & FRAME_BYTES_MASK) as usize];
            let room: &mut [u8] = bytemuck::cast_slice_mut(records);
            self.zstd.get_or_insert_with(DCtx::create).decompress(room, frame).ok()?;
        } else if form & PACKED_V1 != 0 {
            pack_v1::unpack(body, width, records);
        } else {
            records.copy_from_slice(&body[..records.len()]);
        }
        if let Some(first) = first {
            columns::count_down(countdown, first, records[width - 1..].iter_mut().step_by(width));
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Checks that `records` survive a coding, and returns the extent's length.
    fn round_trip(shape: Shape, records: &[u64], coding: Coding) -> usize {
        let budget = Budget::new(1 << 20).unwrap();
        let mut encoder = Encoder::open(&budget, shape, records.len()).unwrap();
        let mut extent = vec![u64::MAX; bound(records.len()) + 1];
        let len = encoder.encode(&mut records.to_vec(), &[], coding, &mut extent);
        let mut back = vec![0; record_count(&extent) * shape.width];
        let mut decoder = Decoder::open(&budget, shape, records.len()).unwrap();
        decoder.decode(&extent[..=len], &mut back).unwrap();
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
            let shape = Shape { countdown, ..Shape::plain(rng.usize(1..7)) };
            let mask = rng.u64(..) >> rng.u32(..64) | rng.u64(..2).wrapping_neg();
            let values: Vec<_> = (0..1 << rng.u32(..10)).map(|_| rng.u64(..) & mask).collect();
            let words = shape.width * rng.usize(1..400);
            let records: Vec<_> = (0..words).map(|_| values[rng.usize(..values.len())]).collect();
            let [packed, zstd, tight] = [Coding::Packed, Coding::Zstd, Coding::Tight]
                .map(|coding| round_trip(shape, &records, coding));
            assert!(zstd <= packed && tight <= packed);
            tighter += usize::from(tight < packed);
        }
        assert!(tighter > 300, "{tighter}");
    }

    #[test]
    fn strings_lose_their_padding_and_their_common_prefixes() {
        let mut rng = fastrand::Rng::with_seed(4);
        for words in (1..=8).flat_map(|words| [words; 20]) {
            let shape = Shape { has_string: true, ..Shape::plain(words + Shape::NUMBER_WORDS) };
            let count = rng.usize(1..400);
            let mut string = vec![0u8; 8 * words];
            let mut records = Vec::new();
            let mut new_bytes = 0;
            for _ in 0..count {
                let shared = rng.usize(..=string.len());
                let len = rng.usize(shared..=string.len());
                string[shared..len].fill_with(|| rng.u8(..4));
                string[len..].fill(0);
                new_bytes += len - shared;
                records.extend(string.as_chunks().0.iter().map(|&word| u64::from_be_bytes(word)));
                records.extend([7, rng.u64(..16)]);
            }
            // Each record also takes under three bytes, for two lengths and its last word.
            let most = (new_bytes + 3 * count) / 8 + 3 * UNIT;
            assert!(round_trip(shape, &records, Coding::Packed) <= most);
        }
    }

    #[test]
    fn a_shared_prefix_and_close_positions_take_no_room() {
        let shape = Shape { countdown: u64::MAX << 8, ..Shape::plain(2) };
        let record = |i: u64| [(0xABCD << 48) | (i % 256), !((1 << 40) + i * 3) << 8];
        let records: Vec<_> = (0..6400).flat_map(record).collect();
        // Eight bits of key and two of delta.
        let packed = (HEADER + 4 + 1000).next_multiple_of(UNIT);
        assert_eq!(round_trip(shape, &records, Coding::Packed), packed);
        assert!(round_trip(shape, &records, Coding::Zstd) < 1000);
    }

    #[test]
    fn a_key_that_repeats_is_stored_once_if_tight() {
        let shape = Shape { countdown: u64::MAX, ..Shape::plain(3) };
        let mut rng = fastrand::Rng::with_seed(3);
        let keys: Vec<_> = (0..64).map(|_| [rng.u64(..), rng.u64(..)]).collect();
        let record = |i: u64| keys[rng.usize(..64)].into_iter().chain([!i]);
        let records: Vec<_> = (0..4096).flat_map(record).collect();
        assert!(round_trip(shape, &records, Coding::Packed) > 2 * 4096);
        // The keys, and for each record a byte and at most twelve bits of its position.
        assert!(round_trip(shape, &records, Coding::Tight) < 2 * 64 + 4096 * 20 / 64);
    }
}

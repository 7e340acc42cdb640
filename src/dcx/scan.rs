//! Making records from chunks: what both sorts' sources share, and the source of the samples.

use sufflux_em::{
    Budget, Buffer, Result,
    comm::ProcessRank,
    cpu,
    router::{BATCH, Emit},
    scratch::BlockFile,
    sort::{Pick, Prefix, RecordSource, Scan},
};

use super::{record::SampleFormat, runs::Endings, sample, sample::Sample};
use crate::text::{ChunkReader, Text, bits};

/// What both sources read.
#[derive(Clone, Copy)]
pub struct Level<'a> {
    pub text: &'a Text,

    pub sample: &'a Sample,
    pub depth: usize,
    pub rank: ProcessRank,
}

/// The indices below `count` that a random pick takes.
pub fn random_indices(rate: f64, seed: u64, count: usize) -> impl Iterator<Item = usize> {
    let (mut rng, scale) = (fastrand::Rng::with_seed(seed), 1.0 / (-rate).ln_1p());
    let mut gap = move || ((1.0 - rng.f64()).ln() * scale) as usize;
    let first = gap();
    let next = move |&at: &usize| Some(at.saturating_add(gap()).saturating_add(1));
    std::iter::successors(Some(first), next).take_while(move |&at| at < count)
}

/// Places a value with some bits after it in a record's last two words, with no long shift.
#[derive(Clone, Copy)]
pub struct Tail {
    factor: u64,
    down: u8,
    up: u8,
}

impl Tail {
    /// Values have at most 63 bits.
    pub fn new(after: u8) -> Self {
        Self {
            factor: 1u64.unbounded_shl(after.into()),
            down: 64u8.saturating_sub(after).min(63),
            up: after.saturating_sub(64),
        }
    }

    #[inline(always)]
    pub fn low(self, value: u64) -> u64 {
        value.wrapping_mul(self.factor)
    }

    #[inline(always)]
    pub fn high(self, value: u64) -> u64 {
        value >> self.down << self.up
    }
}

/// Writes the key that begins at bit `at`, and the last two words' other fields.
#[inline(always)]
pub fn fill(record: &mut [u64], packed: &[u64], at: usize, key: &Prefix, tail: [u64; 2]) {
    let width = record.len();
    let bytes = &bytemuck::cast_slice::<u64, u8>(packed)[at / 8..at / 8 + width * 8 + 1];
    for index in 0..width {
        let word = u64::from_be_bytes(bytemuck::pod_read_unaligned(&bytes[index * 8..][..8]));
        let word = word << (at % 8) | u64::from(bytes[index * 8 + 8]) >> (8 - at % 8);
        record[index] =
            word & key.mask(index) | if index + 2 >= width { tail[index + 2 - width] } else { 0 };
    }
}

/// The samples of a level, to be named.
pub struct Samples<'a> {
    pub level: Level<'a>,
    pub stored: BlockFile,
    pub format: &'a SampleFormat,
    /// The minimizers' bitmaps.
    pub marks: Option<BlockFile>,
}

struct SampleScan<'a> {
    source: &'a Samples<'a>,
    reader: ChunkReader<'a>,
    bitmap: Buffer,
    offsets: Buffer,
    batch: Buffer,
}

impl Samples<'_> {
    /// The words that a scan reserves.
    pub fn words(Level { text, sample, .. }: &Level, format: &SampleFormat) -> usize {
        text.reader_words() + sample::bitmap_words(text) + sample.most + BATCH * format.width
    }
}

impl RecordSource for Samples<'_> {
    fn parts(&self) -> u64 {
        self.level.text.chunks.slots(self.level.rank)
    }

    fn open(&self, budget: &Budget) -> Result<Box<dyn Scan + '_>> {
        let Level { text, sample, rank, .. } = self.level;
        Ok(Box::new(SampleScan {
            source: self,
            reader: ChunkReader::open(text, &self.stored, rank, budget)?,
            bitmap: budget.reserve("marks", sample::bitmap_words(text))?,
            offsets: budget.reserve("sample offsets", sample.most)?,
            batch: budget.reserve("records", BATCH * self.format.width)?,
        }))
    }
}

impl Scan for SampleScan<'_> {
    fn part(&mut self, slot: u64, pick: Pick, emit: Emit) -> Result<()> {
        let (Level { text, sample, .. }, format) = (self.source.level, self.source.format);
        let chunk = self.reader.read(slot)?;
        if let Some(marks) = &self.source.marks {
            marks.get(slot, &mut self.bitmap)?;
        } else if let Some(cover) = sample.cover() {
            self.bitmap.fill(0);
            cover.mark(chunk.span.start, chunk.len(), &mut self.bitmap);
        }
        // Pairs of an offset and an index among the chunk's samples.
        let picked = self.offsets.cast_mut::<[u32; 2]>();
        let (least, greatest) = if let Pick::Between { least, greatest, .. } = pick {
            (least, greatest)
        } else {
            (0, u64::MAX)
        };
        // The first word may also hold the ending and a part of the label.
        let key = format.key.mask(0) & u64::MAX << 8;
        let (least, greatest) = (least & key, greatest | !key);
        let (packed, bits, bitmap) = (chunk.packed, text.bits, &self.bitmap[..]);
        let mut count = cpu::tuned(
            #[inline(always)]
            || {
                let (mut count, mut index) = (0, 0);
                bits::each_one(
                    bitmap,
                    #[inline(always)]
                    |offset| {
                        let first = bits::short_at(packed, (offset + 1) * bits);
                        picked[count] = [offset as u32, index];
                        count += usize::from(first.wrapping_sub(least) <= greatest - least);
                        index += 1;
                    },
                );
                count
            },
        );
        if let Pick::Random { rate, seed } = pick {
            count = random_indices(rate, seed, count)
                .enumerate()
                .map(|(to, from)| picked[to] = picked[from])
                .count();
        }

        let label = !sample.addresses(text).first(chunk.number) & format.label.mask();
        let (mut endings, above, key) =
            (Endings::new(text, format, &chunk), Tail::new(format.label.bits), format.key);
        for picked in picked[..count].chunks(BATCH) {
            let batch = &mut self.batch[..picked.len() * format.width];
            cpu::for_width(
                format.width,
                #[inline(always)]
                |width| {
                    for (&[offset, index], record) in
                        picked.iter().zip(batch.chunks_exact_mut(width))
                    {
                        let (at, label) = ((offset as usize + 1) * bits, label - u64::from(index));
                        let ending = endings.of(offset as usize, bits::word_at(packed, at));
                        fill(
                            record,
                            packed,
                            at,
                            &key,
                            [above.high(ending), above.low(ending) | label],
                        );
                    }
                },
            );
            emit(batch)?;
        }
        Ok(())
    }
}

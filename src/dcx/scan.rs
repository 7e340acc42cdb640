//! Making records from chunks: the sources of the two sorts.

use std::ops::Range;

use sufflux_em::{
    Budget, Buffer, Result, cpu,
    scratch::Shelf,
    sort::{Pick, Scan, Source},
    spread::{BATCH, Emit},
};

use super::{
    ranks::{RankReader, StoredRanks},
    record::{SampleFormat, SuffixFormat},
    sample::{self, Sample},
};
use crate::text::{Chunk, ChunkReader, Text, bits, heads};

/// Offsets are picked from this many at a time.
const BLOCK: usize = 2048;

/// What both sources read.
#[derive(Clone, Copy)]
pub struct Level<'a> {
    pub text: &'a Text,
    pub stored: &'a Shelf,
    pub sample: &'a Sample,
    pub rank: usize,
}

/// The indices below `count` that a random pick takes.
fn random_indices(rate: f64, seed: u64, count: usize) -> impl Iterator<Item = usize> {
    let (mut rng, scale) = (fastrand::Rng::with_seed(seed), 1.0 / (-rate).ln_1p());
    let mut gap = move || ((1.0 - rng.f64()).ln() * scale) as usize;
    let first = gap();
    let next = move |&at: &usize| Some(at.saturating_add(gap()).saturating_add(1));
    std::iter::successors(Some(first), next).take_while(move |&at| at < count)
}

/// Writes the key that begins at bit `at`, and the last 128 bits.
#[inline(always)]
fn fill(record: &mut [u64], packed: &[u64], at: usize, masks: &[u64], tail: u128) {
    let width = record.len();
    let words = &packed[at / 64..][..width + 1];
    for (index, (word, mask)) in record.iter_mut().zip(&masks[..width]).enumerate() {
        let pair = u128::from(u64::from_be(words[index])) << 64
            | u128::from(u64::from_be(words[index + 1]));
        let end = match width - index {
            1 => tail as u64,
            2 => (tail >> 64) as u64,
            _ => 0,
        };
        *word = (pair << (at % 64) >> 64) as u64 & mask | end;
    }
}

/// The samples of a level, to be named.
pub struct Samples<'a> {
    pub level: Level<'a>,
    pub format: &'a SampleFormat,
    /// The minimizers' bitmaps.
    pub marks: Option<Shelf>,
}

struct SampleScan<'a> {
    source: &'a Samples<'a>,
    reader: ChunkReader<'a>,
    bitmap: Buffer,
    offsets: Buffer,
    batch: Buffer,
}

impl Source for Samples<'_> {
    fn parts(&self) -> u64 {
        self.level.text.chunks.slots(self.level.rank)
    }

    fn words(&self) -> usize {
        let Level { text, sample, .. } = self.level;
        text.reader_words() + sample::bitmap_words(text) + sample.most + BATCH * self.format.width
    }

    fn open(&self, budget: &Budget) -> Result<Box<dyn Scan + '_>> {
        let Level { text, stored, sample, rank } = self.level;
        Ok(Box::new(SampleScan {
            source: self,
            reader: ChunkReader::open(text, stored, rank, budget)?,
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
        let (picked, mut count) = (self.offsets.cast_mut::<[u32; 2]>(), 0);
        let (least, greatest) = if let Pick::Between(least, greatest) = pick {
            (least, greatest)
        } else {
            (0, u64::MAX)
        };
        // The first word may also hold the length and a part of the label.
        let (key, mut index) = (format.key_masks[0], 0);
        let (least, greatest) = (least & key, greatest | !key);
        cpu::tuned(
            #[inline(always)]
            || {
                bits::each_one(&self.bitmap, |offset| {
                    let first = bits::word_at(chunk.packed, (offset + 1) * text.bits);
                    picked[count] = [offset as u32, index];
                    count += usize::from(first.wrapping_sub(least) <= greatest - least);
                    index += 1;
                });
            },
        );
        if let Pick::Random { rate, seed } = pick {
            count = random_indices(rate, seed, count)
                .enumerate()
                .map(|(to, from)| picked[to] = picked[from])
                .count();
        }

        let (address, left) =
            (sample.addresses(text).first(chunk.number), text.n() - chunk.span.start);
        for picked in picked[..count].chunks(BATCH) {
            let batch = &mut self.batch[..picked.len() * format.width];
            cpu::for_width(
                format.width,
                #[inline(always)]
                |width| {
                    for (&[offset, index], record) in
                        picked.iter().zip(batch.chunks_exact_mut(width))
                    {
                        let length = (left - u64::from(offset)).min(format.key_symbols as u64 + 1);
                        let label = !(address + u64::from(index)) & format.label.mask();
                        let tail =
                            u128::from(length) << (format.label.bits % 64) | u128::from(label);
                        fill(
                            record,
                            chunk.packed,
                            (offset as usize + 1) * text.bits,
                            &format.key_masks,
                            tail,
                        );
                    }
                },
            );
            emit(batch)?;
        }
        Ok(())
    }
}

/// All suffixes of a level, once its samples have their ranks.
pub struct Suffixes<'a> {
    pub level: Level<'a>,
    pub format: &'a SuffixFormat,
    pub ranks: StoredRanks,
}

struct SuffixScan<'a> {
    source: &'a Suffixes<'a>,
    reader: ChunkReader<'a>,
    ranks: RankReader<'a>,
    batch: Buffer,
}

impl Source for Suffixes<'_> {
    fn parts(&self) -> u64 {
        self.level.text.chunks.slots(self.level.rank)
    }

    fn words(&self) -> usize {
        self.level.text.reader_words() + RankReader::words(&self.level) + BATCH * self.format.width
    }

    fn open(&self, budget: &Budget) -> Result<Box<dyn Scan + '_>> {
        let Level { text, stored, rank, .. } = self.level;
        Ok(Box::new(SuffixScan {
            source: self,
            reader: ChunkReader::open(text, stored, rank, budget)?,
            ranks: RankReader::open(self.level, &self.ranks, budget)?,
            batch: budget.reserve("records", BATCH * self.format.width)?,
        }))
    }
}

impl Scan for SuffixScan<'_> {
    fn part(&mut self, slot: u64, pick: Pick, emit: Emit) -> Result<()> {
        let (text, format) = (self.source.level.text, self.source.format);
        let chunk = self.reader.read(slot)?;
        self.ranks.read(slot, &chunk)?;
        let maker = Maker { level: &self.source.level, format, chunk: &chunk, ranks: &self.ranks };
        let mut picked = [0; BLOCK + 16];
        for (run, label) in chunk.runs() {
            for start in run.clone().step_by(BLOCK) {
                let block = start..run.end.min(start + BLOCK);
                let count =
                    pick_offsets(&chunk, text.bits, format.key_masks[0], block, pick, &mut picked);
                for picked in picked[..count].chunks(BATCH) {
                    let batch = &mut self.batch[..picked.len() * format.width];
                    maker.make(start, label + (start - run.start) as u64, picked, batch);
                    emit(batch)?;
                }
            }
        }
        Ok(())
    }
}

/// Lists the picked offsets of a block, less its first, and returns how many there are.
fn pick_offsets(
    chunk: &Chunk,
    bits: usize,
    key: u64,
    block: Range<usize>,
    pick: Pick,
    picked: &mut [u32],
) -> usize {
    match pick {
        Pick::Random { rate, seed } => {
            let seed = sufflux_em::checksum(seed, &block.start.to_le_bytes());
            random_indices(rate, seed, block.len())
                .zip(picked)
                .map(|(at, to)| *to = at as u32)
                .count()
        }
        Pick::Between(least, greatest) => {
            let heads = (((least & key) >> 32) as u32, ((greatest | !key) >> 32) as u32);
            heads::select(chunk.packed, bits, block.start + 1, block.len(), heads, picked)
        }
    }
}

struct Maker<'a> {
    level: &'a Level<'a>,
    format: &'a SuffixFormat,
    chunk: &'a Chunk<'a>,
    ranks: &'a RankReader<'a>,
}

impl Maker<'_> {
    /// Makes the records of the offsets `start + picked`, where `start` has the given label.
    fn make(&self, start: usize, label: u64, picked: &[u32], batch: &mut [u64]) {
        let Self { level, format, chunk, ranks } = *self;
        let (bits, cover) = (level.text.bits, level.sample.cover());
        let (before_bits, before_mask) = (u32::from(format.before.bits), format.before.mask());
        let label_end = u32::from(format.label.bits) + before_bits;
        let residue = cover.map_or(0, |cover| chunk.span.start % cover.period as u64) as u32;
        cpu::for_width(
            format.width,
            #[inline(always)]
            |width| {
                for (&at, record) in picked.iter().zip(batch.chunks_exact_mut(width)) {
                    let offset = start + at as usize;
                    let label = !(label + u64::from(at)) & format.label.mask();
                    let before = bits::get(chunk.packed, offset, bits) & before_mask;
                    let first = ranks.first_after(offset);
                    let above = match cover {
                        Some(cover) => ((residue + offset as u32) % cover.period as u32).into(),
                        None => ranks.get(first),
                    };
                    let tail = match label_end < 64 {
                        true => {
                            u128::from(above) << (label_end % 64)
                                | u128::from(label << before_bits | before)
                        }
                        false => {
                            u128::from(above) << label_end
                                | u128::from(label) << before_bits
                                | u128::from(before)
                        }
                    };
                    fill(record, chunk.packed, (offset + 1) * bits, &format.key_masks, tail);
                    if cover.is_some() {
                        for word in format.ranks_start / 64..width {
                            let shift = (word * 64) as isize - format.ranks_start as isize;
                            record[word] |= ranks.word(first, shift) & format.rank_masks[word];
                        }
                    }
                }
            },
        )
    }
}

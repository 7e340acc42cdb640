//! Making the records of the samples from chunks: the source of the sort that names them.

use bytemuck::{Pod, Zeroable};
use sufflux_em::{
    Budget, Buffer, Result, cpu,
    router::{BATCH, Emit},
    scratch::BlockFile,
    sort::{Pick, Prefix, RecordSource, Scan},
};

use crate::{
    level::Level,
    record::{
        cuts::CutKey,
        endings::{ENDING_BITS, SampleEndings},
        field::{Field, TailField, fill},
        format::SampleFormat,
    },
    sample::{
        marks,
        narrow::{self, RareSymbols},
    },
    sort_io::source::{LevelSource, SourceFiles, SourceNeeds, random_indices},
    text::{ChunkReader, bits},
};

/// At most this many of the last bits from `bits::short_at` are not from the text.
const UNREAD_BITS: u32 = 8;

/// The source of the records of a level's samples.
pub struct SampleRecords<'a> {
    pub level: &'a Level,
    pub format: &'a SampleFormat,
    /// The chunks of the level's `key_text`.
    pub blocks: BlockFile,
    /// Each chunk's bitmap of samples, if the level has minimizers.
    pub marks: Option<BlockFile>,
}

struct SampleScan<'a> {
    source: &'a SampleRecords<'a>,
    reader: ChunkReader<'a>,
    bitmap: Buffer,
    picked: Buffer,
    batch: Buffer,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct PickedSample {
    offset: u32,
    /// The sample's index among the chunk's samples.
    index: u32,
}

impl SampleRecords<'_> {
    pub fn needs(level: &Level, format: &SampleFormat) -> SourceNeeds {
        let Level { text, sample, .. } = level;
        let words = level.key_text().reader_words()
            + marks::samples_words(text)
            + sample.most
            + BATCH * format.width;
        SourceNeeds { rows: sample.count, width: format.width, words, tails: None }
    }
}

impl LevelSource for SampleRecords<'_> {
    fn needs(&self) -> SourceNeeds {
        Self::needs(self.level, self.format)
    }

    fn files(&mut self) -> SourceFiles<'_> {
        SourceFiles { keys: &mut self.blocks, others: self.marks.iter_mut().collect() }
    }
}

impl RecordSource for SampleRecords<'_> {
    fn parts(&self) -> u64 {
        self.level.slots()
    }

    fn open(&self, budget: &Budget) -> Result<Box<dyn Scan + '_>> {
        let Level { text, sample, owner, .. } = self.level;
        Ok(Box::new(SampleScan {
            source: self,
            reader: ChunkReader::open(&self.level.key_text(), &self.blocks, *owner, budget)?,
            bitmap: budget.reserve("marks", marks::samples_words(text))?,
            picked: budget.reserve("sample offsets", sample.most)?,
            batch: budget.reserve("records", BATCH * self.format.width)?,
        }))
    }
}

impl Scan for SampleScan<'_> {
    fn part(&mut self, slot: u64, pick: Pick, emit: Emit) -> Result<()> {
        let SampleRecords { level, format, blocks, marks } = self.source;
        if matches!(pick, Pick::Between { .. }) {
            marks.iter().chain([blocks]).for_each(|file| file.read_ahead(slot, level.slots()));
        }
        let chunk = self.reader.read(slot)?;
        self.bitmap.fill(0);
        if let Some(marks) = marks {
            marks.get(slot, &mut self.bitmap)?;
        } else if let Some(cover) = level.sample.cover() {
            cover.mark(chunk.span.start, chunk.len(), &mut self.bitmap);
        }
        let packed = chunk.packed;
        let bits = level.key_text().bits;
        let picked = self.picked.cast_mut();
        let count = pick_samples(packed, bits, &self.bitmap, format, pick, picked);

        // A complemented label counts down.
        let first_label = !level.sample_addresses().first(chunk.number) & format.label.mask();
        let mut endings = SampleEndings::new(level, format.key_symbols, &chunk);
        let ending_field = TailField::new(format.label.bits);
        let key = format.key;
        for picked in picked[..count].chunks(BATCH) {
            let batch = &mut self.batch[..picked.len() * format.width];
            if let Some(cut) = format.cut {
                let rare = RareSymbols::of(cut.narrow, &chunk);
                let samples = NarrowSamples {
                    format,
                    cut,
                    packed,
                    rare,
                    symbol_bits: level.text.bits,
                    first_label,
                };
                samples.make(picked, &mut endings, batch);
                emit(batch)?;
                continue;
            }
            cpu::for_width(
                format.width,
                #[inline(always)]
                |width| {
                    for (&PickedSample { offset, index }, record) in
                        picked.iter().zip(batch.chunks_exact_mut(width))
                    {
                        let at = (offset as usize + 1) * bits;
                        let label = first_label - u64::from(index);
                        let ending = endings.of(offset as usize);
                        let tail = [ending_field.high(ending), ending_field.low(ending) | label];
                        fill(record, packed, at, &key, tail);
                    }
                },
            );
            emit(batch)?;
        }
        Ok(())
    }
}

/// Makes the records of samples in a narrow chunk.
struct NarrowSamples<'a> {
    format: &'a SampleFormat,
    cut: CutKey,
    packed: &'a [u64],
    rare: RareSymbols<'a>,
    /// The bits of a symbol's full code.
    symbol_bits: usize,
    first_label: u64,
}

impl NarrowSamples<'_> {
    fn make(&self, picked: &[PickedSample], endings: &mut SampleEndings, batch: &mut [u64]) {
        let Self { format, cut, packed, rare, symbol_bits, first_label } = *self;
        let ending_field = Field::new(format.width, format.label.bits.into(), ENDING_BITS);
        let cut_key = Prefix::new(cut.symbols * narrow::BITS);
        let mut runs = rare.after(picked[0].offset as usize + 1).peekable();
        cpu::for_width(
            format.width,
            #[inline(always)]
            |width| {
                for (&PickedSample { offset, index }, record) in
                    picked.iter().zip(batch.chunks_exact_mut(width))
                {
                    let at = offset as usize + 1;
                    while runs.next_if(|run| run.end <= at).is_some() {}
                    let rare_code =
                        runs.peek().filter(|run| run.start <= at).and_then(|run| run.code);
                    let mut first = u64::from(rare_code.unwrap_or(
                        cut.narrow.common[bits::get(packed, at, narrow::BITS) as usize],
                    ));
                    fill(record, packed, (at + 1) * narrow::BITS, &cut_key, [0, 0]);
                    for word in record.iter_mut() {
                        (*word, first) =
                            (first << (64 - symbol_bits) | *word >> symbol_bits, *word);
                    }
                    record[width - 1] |= first_label - u64::from(index);

                    runs.next_if(|run| run.end <= at + 1);
                    match runs.peek().filter(|run| run.start <= at + cut.symbols) {
                        Some(&run) => cut.cut(record, at + 1, run),
                        None => {
                            cut.mark_whole(record);
                            ending_field.put(record, endings.of(offset as usize));
                        }
                    }
                }
            },
        );
    }
}

/// Lists in `picked` the samples of a chunk's `bitmap` that `pick` takes, and returns their number.
fn pick_samples(
    packed: &[u64],
    bits: usize,
    bitmap: &[u64],
    format: &SampleFormat,
    pick: Pick,
    picked: &mut [PickedSample],
) -> usize {
    // A record's first word may also hold the ending and a part of the label.
    let key = format.key.mask(0) & u64::MAX << UNREAD_BITS;
    let bounds = match pick {
        // A narrow sample's record begins with a full code, so its bounds do not apply to the
        // narrow text.
        Pick::Between { least, greatest, .. } if format.cut.is_none() => {
            least & key..=greatest | !key
        }
        _ => 0..=u64::MAX,
    };
    let (least, greatest) = bounds.into_inner();
    let count = cpu::tuned(
        #[inline(always)]
        || {
            let mut count = 0;
            let mut index = 0;
            bits::each_one(
                bitmap,
                #[inline(always)]
                |offset| {
                    let first = bits::short_at(packed, (offset + 1) * bits);
                    picked[count] = PickedSample { offset: offset as u32, index };
                    count += usize::from(first.wrapping_sub(least) <= greatest - least);
                    index += 1;
                },
            );
            count
        },
    );
    let Pick::Random { rate, seed } = pick else { return count };
    let mut kept = 0;
    for index in random_indices(rate, seed, count) {
        picked[kept] = picked[index];
        kept += 1;
    }
    kept
}

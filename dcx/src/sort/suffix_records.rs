//! Making the records of all suffixes from chunks and their ranks: the source of a last sort
//! that does not induce.

use sufflux_em::{
    Budget, Buffer, Result,
    router::{BATCH, Emit},
    scratch::BlockFile,
    sort::{Pick, RecordSource, Scan},
};

use super::{
    chunk_suffixes::{ChunkSuffixes, OFFSETS_AT_ONCE},
    finisher::Finisher,
    ties::CoverTies,
};
use crate::{
    level::Level,
    record::format::SuffixFormat,
    recurse::{rank_reader::RankReader, ranks::StoredRanks},
    sort_io::source::{LevelSource, SourceFiles, SourceNeeds},
    text::{ChunkReader, Segment, heads::HEAD_LANES},
};

/// If the heads pick more offsets than this at once, the offsets lie in a run that spans many
/// waves. It then pays to look at the ranks before making records.
const TRIMMED_ABOVE: usize = OFFSETS_AT_ONCE / 4;

/// The source of the records of all of a level's suffixes. The samples must have their ranks.
pub struct SuffixRecords<'a> {
    pub level: &'a Level,
    pub format: &'a SuffixFormat,
    /// The chunks of the level's `key_text`.
    pub blocks: BlockFile,
    pub ranks: StoredRanks,
    pub ties: Option<&'a CoverTies>,
}

struct SuffixScan<'a> {
    source: &'a SuffixRecords<'a>,
    reader: ChunkReader<'a>,
    ranks: RankReader<'a>,
    batch: Buffer,
}

impl SuffixRecords<'_> {
    pub fn needs(level: &Level, format: &SuffixFormat) -> SourceNeeds {
        SourceNeeds {
            rows: level.text.n(),
            width: format.width,
            words: level.key_text().reader_words()
                + RankReader::words(level)
                + BATCH * format.width,
            tails: None,
        }
    }
}

impl LevelSource for SuffixRecords<'_> {
    fn needs(&self) -> SourceNeeds {
        Self::needs(self.level, self.format)
    }

    fn files(&mut self) -> SourceFiles<'_> {
        SourceFiles { keys: &mut self.blocks, others: self.ranks.files_mut().collect() }
    }
}

impl RecordSource for SuffixRecords<'_> {
    fn parts(&self) -> u64 {
        self.level.slots()
    }

    fn open(&self, budget: &Budget) -> Result<Box<dyn Scan + '_>> {
        Ok(Box::new(SuffixScan {
            source: self,
            reader: ChunkReader::open(
                &self.level.key_text(),
                &self.blocks,
                self.level.owner,
                budget,
            )?,
            ranks: RankReader::open(self.level, &self.ranks, budget)?,
            batch: budget.reserve("records", BATCH * self.format.width)?,
        }))
    }
}

impl Scan for SuffixScan<'_> {
    fn part(&mut self, slot: u64, pick: Pick, emit: Emit) -> Result<()> {
        let SuffixRecords { level, format, ties, .. } = *self.source;
        if matches!(pick, Pick::Between { .. }) {
            let files = self.source.ranks.files().chain([&self.source.blocks]);
            files.for_each(|file| file.read_ahead(slot, level.slots()));
        }
        let chunk = self.reader.read(slot)?;
        self.ranks.read(slot, &chunk)?;
        let suffixes = ChunkSuffixes { level, format, chunk: &chunk, ranks: &self.ranks };
        let mut finisher = Finisher::new(level, format, &chunk);
        let mut picked = [0; OFFSETS_AT_ONCE + HEAD_LANES];
        for Segment { offsets, label } in chunk.segments() {
            for start in offsets.clone().step_by(OFFSETS_AT_ONCE) {
                let mut count = suffixes.pick(
                    start..offsets.end.min(start + OFFSETS_AT_ONCE),
                    pick,
                    &finisher,
                    &mut picked,
                );
                if let (Some(ties), Pick::Between { lower, upper, .. }) = (ties, pick) {
                    for (edge, is_upper) in [(lower, false), (upper, true)] {
                        if let Some(edge) = edge.filter(|_| count > TRIMMED_ABOVE) {
                            count =
                                suffixes.trim(ties, edge, is_upper, start, &mut picked[..count]);
                        }
                    }
                }
                for picked in picked[..count].chunks(BATCH) {
                    suffixes.make(
                        start,
                        label + (start - offsets.start) as u64,
                        picked,
                        &mut self.batch,
                    );
                    let batch = &mut self.batch[..picked.len() * format.width];
                    finisher.finish(start, picked, batch);
                    emit(batch)?;
                }
            }
        }
        Ok(())
    }
}

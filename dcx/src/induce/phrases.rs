//! Scattering a level's phrases to the blocks of their samples' ranks.

use serde::{Deserialize, Serialize};
use sufflux_em::{
    Buffer, Error, ErrorKind, RankContext, Record, Result, Worker, cpu,
    router::{BATCH, Batch, BucketRouter},
    scatter::{Home, SavedScatter, Scatter},
    scratch::BlockFile,
};

use super::{
    blocks::Blocks,
    chunk_phrases::{ChunkPhrase, PhraseFinder},
    splitter_rows::SplitterRows,
};
use crate::{
    level::Level,
    record::{group::GroupFormat, phrase::PhraseRecord},
    recurse::{rank_reader::RankReader, ranks::StoredRanks},
    text::{Chunk, ChunkReader, Text, bits},
};

/// The words for the tails of a batch of phrases.
const TAIL_WORDS: usize = 2 * BATCH;

/// The files from which a level's phrases are made.
pub struct PhraseFiles {
    /// The chunks of the level's `key_text`.
    pub chunks: BlockFile,
    /// Each chunk's bitmap of samples.
    pub marks: BlockFile,
    pub ranks: StoredRanks,
}

/// A level's phrases, in their blocks.
pub struct Phrases {
    pub blocks: Blocks,
    pub scatter: Scatter,
    /// See `splitter_rows`.
    pub(super) splitter_rows: BlockFile,
}

/// What the journal keeps of phrases on disk. They take the place of the level's `text`.
#[derive(Serialize, Deserialize)]
pub struct SavedPhrases {
    pub text: Text,
    blocks: Blocks,
    scatter: SavedScatter,
}

fn splitters_file(entry: &str) -> String {
    format!("{entry}~splitters")
}

impl Phrases {
    /// Collective.
    pub fn scatter(
        ctx: &RankContext,
        level: &Level,
        format: &GroupFormat,
        files: &PhraseFiles,
        blocks: Blocks,
        home: Home,
    ) -> Result<Self> {
        let shape = PhraseRecord::shape(format.symbol_bits, format.key_symbols);
        let phrases = Self {
            blocks,
            scatter: Scatter::create_wide(
                ctx,
                home,
                shape,
                blocks.space(level.owner),
                1 << blocks.bits,
            )?,
            splitter_rows: match home {
                Home::Entry(entry) => {
                    BlockFile::create(&ctx.scratch, &splitters_file(entry), level.slots())?
                }
                Home::Memory { .. } => BlockFile::unnamed(&ctx.scratch, level.slots())?,
            },
        };
        ctx.route(|worker| phrases.send(worker, level, format, files))?;
        if ctx.comm.any(phrases.scatter.overflowed())? {
            let message = "the phrases do not fit the scratch space; raise --max-scratch";
            return Err(Error::new(ErrorKind::Scratch, message));
        }
        Ok(phrases)
    }

    pub fn save(&self, text: Text) -> Result<SavedPhrases> {
        Ok(SavedPhrases { text, blocks: self.blocks, scatter: self.scatter.save()? })
    }

    /// Opens the phrases of the journal's `entry`. Collective.
    pub fn reopen(ctx: &RankContext, entry: &str, saved: &SavedPhrases) -> Result<Self> {
        Ok(Self {
            blocks: saved.blocks,
            scatter: Scatter::reopen(ctx, entry, &saved.scatter)?,
            splitter_rows: BlockFile::open(&ctx.scratch, &splitters_file(entry))?,
        })
    }

    fn send(
        &self,
        worker: &Worker,
        level: &Level,
        format: &GroupFormat,
        files: &PhraseFiles,
    ) -> Result<()> {
        let budget = &worker.budget;
        let mut chunks = ChunkReader::open(&level.key_text(), &files.chunks, level.owner, budget)?;
        let mut ranks = RankReader::open(level, &files.ranks, budget)?;
        let mut finder = PhraseFinder::open(level, format, &files.marks, budget)?;
        let mut splitter_rows = SplitterRows::open(&level.text, format, budget)?;
        let mut sender = PhraseSender {
            format,
            blocks: self.blocks,
            index_bits: self.blocks.space(level.owner).index_bits,
            records: budget.reserve("phrases", BATCH * PhraseRecord::WIDTH)?,
            tails: budget.reserve("phrases' symbols", TAIL_WORDS)?,
            count: 0,
            tail_bits: 0,
            router: self.scatter.sender(worker)?,
        };
        while let Some(slot) = worker.claim(level.slots())? {
            let all_files = files.ranks.files().chain([&files.chunks, &files.marks]);
            all_files.for_each(|file| file.read_ahead(slot, level.slots()));
            let chunk = &chunks.read(slot)?;
            ranks.read(slot, chunk)?;
            cpu::tuned(
                #[inline(always)]
                || {
                    finder.each(
                        slot,
                        chunk,
                        ranks.view(),
                        #[inline(always)]
                        |mut phrase| {
                            if splitter_rows.draws(phrase.rank) {
                                phrase.form = phrase.form.drawn();
                                splitter_rows.add(chunk, &phrase);
                            }
                            sender.add(chunk, &phrase)
                        },
                    )
                },
            )?;
            splitter_rows.store(&self.splitter_rows, slot)?;
        }
        sender.flush()?;
        sender.router.finish()
    }
}

/// Makes the records of phrases, and routes them a batch at a time.
struct PhraseSender<'a> {
    format: &'a GroupFormat,
    blocks: Blocks,
    index_bits: usize,
    records: Buffer,
    tails: Buffer,
    count: usize,
    tail_bits: usize,
    router: BucketRouter<'a>,
}

impl PhraseSender<'_> {
    #[inline(always)]
    fn add(&mut self, chunk: &Chunk, phrase: &ChunkPhrase) -> Result<()> {
        let ChunkPhrase { first, sample, label, rank, form, is_extra } = *phrase;
        let symbol_bits = self.format.symbol_bits;
        let lead = self.format.lead();
        let skipped = (sample - first).saturating_sub(self.format.minimizer.window);
        let len = lead + sample - first - skipped + form.root();
        if self.count == BATCH
            || (self.tail_bits + len * symbol_bits) / 64 + bits::SLACK >= TAIL_WORDS
        {
            self.flush()?;
        }
        // Indices in the chunk's block are one more than offsets.
        let mut from = first + 1 - lead;
        let mut left = len;
        if skipped > 0 {
            self.add_symbols(chunk, from, lead);
            from += lead + skipped;
            left -= lead;
        }
        self.add_symbols(chunk, from, left);
        self.records.cast_mut()[self.count] = PhraseRecord {
            address: self.blocks.address(rank, self.index_bits),
            form,
            skipped: skipped as u16,
            is_extra: is_extra.into(),
            label_and_len: PhraseRecord::label_and_len(label, len),
        };
        self.count += 1;
        Ok(())
    }

    #[inline(always)]
    fn add_symbols(&mut self, chunk: &Chunk, from: usize, count: usize) {
        let symbol_bits = self.format.symbol_bits;
        bits::append(
            &mut self.tails,
            self.tail_bits,
            chunk.packed,
            from * symbol_bits,
            count * symbol_bits,
        );
        self.tail_bits += count * symbol_bits;
    }

    #[inline(never)]
    fn flush(&mut self) -> Result<()> {
        self.tail_bits = 0;
        let records = &self.records[..std::mem::take(&mut self.count) * PhraseRecord::WIDTH];
        self.router.push_batch(Batch::new(records, &self.tails))
    }
}

//! Finding a level's minimizers. Each chunk gets the two bitmaps of `Minimizer::mark`, which are
//! called its **marks**. If the text has a narrow copy, the same pass makes it.

use sufflux_em::{RankContext, Result, Worker, scratch::BlockFile};

use super::{
    excerpt::Excerpt,
    minimizer::Minimizer,
    narrow::{self, Narrow, Narrower, RareRunCount},
    runs,
    scheme::{Sample, Scheme},
    triggers::Triggers,
};
use crate::text::{Chunk, ChunkReader, Text};

/// How many of a rank's chunks are read to estimate how often rare symbols occur, or to choose triggers.
const PROBED_CHUNKS: u64 = 48;

/// The words of a chunk's bitmap `moves`: a bit for each offset, and one word more.
pub fn moves_words(text: &Text) -> usize {
    text.chunks.size() / 64 + 1
}

/// The words of a chunk's bitmap `samples`. A chunk may own a sample that lies a window or a run
/// beyond the chunk's end.
pub fn samples_words(text: &Text) -> usize {
    (text.chunks.size() + runs::shortest_sampled(text)).div_ceil(64)
}

pub fn moves_file(entry: &str) -> String {
    format!("{entry}~moves")
}

pub fn samples_file(entry: &str) -> String {
    format!("{entry}~samples")
}

pub fn narrow_file(entry: &str) -> String {
    format!("{entry}~narrow")
}

/// What a worker has found: its samples in all, and the maxima over its chunks.
#[derive(Clone, Copy, Default)]
struct MarkCounts {
    samples: u64,
    triggered: u64,
    most_samples: u64,
    most_list_words: u64,
}

struct MarkFiles {
    moves: BlockFile,
    samples: BlockFile,
    narrow: Option<BlockFile>,
}

/// Calls `visit` with a few of this rank's chunks, or with their `narrow` copies.
fn probe(
    ctx: &RankContext,
    text: &Text,
    blocks: &BlockFile,
    narrow: Option<Narrow>,
    mut visit: impl FnMut(&Chunk),
) -> Result<()> {
    let rank = ctx.comm.rank();
    let slots = text.chunks.slots(rank);
    let mut reader = ChunkReader::open(text, blocks, rank, &ctx.budget)?;
    let narrower = narrow.map(|narrow| Narrower::new(narrow, text));
    let copy_words = narrower.as_ref().map_or(0, |narrower| narrower.narrow_text().reader_words());
    let mut copy = ctx.budget.reserve("a narrow chunk", copy_words)?;
    for slot in (0..slots).step_by(slots.div_ceil(PROBED_CHUNKS).max(1) as usize) {
        let chunk = reader.read(slot)?;
        match &narrower {
            Some(narrower) => visit(&narrower.copy(&chunk, &mut copy)),
            None => visit(&chunk),
        }
    }
    Ok(())
}

/// Triggers for `minimizer` that lie about `spacing` positions apart. Rank 0 chooses them, since its
/// chunks are a random part of the text. Collective.
pub fn choose_triggers(
    ctx: &RankContext,
    text: &Text,
    blocks: &BlockFile,
    minimizer: Minimizer,
    spacing: f64,
) -> Result<Triggers> {
    ctx.comm.on_root(|| {
        let symbol_bits = minimizer.narrow.map_or(text.bits, |_| narrow::BITS);
        let chunks = text.chunks.slots(ctx.comm.rank()).clamp(1, PROBED_CHUNKS) as usize;
        let mut excerpt = Excerpt::open(minimizer, &ctx.budget)?;
        probe(ctx, text, blocks, minimizer.narrow, |chunk| {
            excerpt.add(chunk, symbol_bits, chunks)
        })?;
        Ok(excerpt.choose(spacing))
    })
}

/// Whether rare symbols are sparse enough to leave long keys, judged by a few chunks. Collective.
pub fn suits_narrow(
    ctx: &RankContext,
    text: &Text,
    blocks: &BlockFile,
    narrow: Narrow,
) -> Result<bool> {
    let mut mine = RareRunCount::default();
    probe(ctx, text, blocks, Some(narrow), |chunk| mine.add(text, chunk))?;
    let all = RareRunCount { runs: ctx.comm.sum(mine.runs)?, symbols: ctx.comm.sum(mine.symbols)? };
    Ok(all.is_sparse())
}

/// Finds the minimizers of all chunks, and writes the files of the journal's `entry`. Collective.
pub fn mark(
    ctx: &RankContext,
    text: &Text,
    blocks: &BlockFile,
    minimizer: Minimizer,
    entry: &str,
) -> Result<Sample> {
    let slots = text.chunks.slots(ctx.comm.rank());
    let create = |name: String| BlockFile::create(&ctx.scratch, &name, slots);
    let files = &MarkFiles {
        moves: create(moves_file(entry))?,
        samples: create(samples_file(entry))?,
        narrow: minimizer.narrow.map(|_| create(narrow_file(entry))).transpose()?,
    };
    ctx.watch.expect(slots);
    let counts = ctx.run(|worker| mark_chunks(worker, text, blocks, minimizer, files))?;
    let most =
        |count: fn(&MarkCounts) -> u64| ctx.comm.max(counts.iter().map(count).fold(0, u64::max));
    let count = ctx.comm.sum(counts.iter().map(|counts| counts.samples).sum())?;
    let sample = Sample::new(
        Scheme::Minimizer(minimizer),
        count,
        most(|counts| counts.most_samples)? as usize,
    );
    let triggered = ctx.comm.sum(counts.iter().map(|counts| counts.triggered).sum())?;
    Ok(Sample {
        triggered: triggered.min(count),
        list_words: most(|counts| counts.most_list_words)? as usize,
        ..sample
    })
}

fn mark_chunks(
    worker: &Worker,
    text: &Text,
    blocks: &BlockFile,
    minimizer: Minimizer,
    files: &MarkFiles,
) -> Result<MarkCounts> {
    let slots = text.chunks.slots(worker.rank);
    let mut reader = ChunkReader::open(text, blocks, worker.rank, &worker.budget)?;
    let mut bitmaps = worker.budget.reserve("marks", moves_words(text) + samples_words(text))?;
    let narrower = minimizer.narrow.map(|narrow| Narrower::new(narrow, text));
    let copy_words = narrower.as_ref().map_or(0, |narrower| narrower.narrow_text().reader_words());
    let mut copy = worker.budget.reserve("a narrow chunk", copy_words)?;
    let mut counts = MarkCounts::default();
    while let Some(slot) = worker.claim(slots)? {
        blocks.read_ahead(slot, slots);
        bitmaps.fill(0);
        let (moves, samples) = bitmaps.split_at_mut(moves_words(text));
        let chunk = &reader.read(slot)?;
        if let Some((narrower, file)) = narrower.as_ref().zip(files.narrow.as_ref()) {
            let narrow_text = &narrower.narrow_text();
            let chunk = &narrower.copy(chunk, &mut copy);
            file.put(slot, chunk.block(narrow_text))?;
            counts.triggered += minimizer.mark(narrow_text, chunk, moves, samples);
            counts.most_list_words = counts.most_list_words.max(chunk.after_symbols.len() as u64);
        } else {
            counts.triggered += minimizer.mark(text, chunk, moves, samples);
        }
        files.moves.put(slot, moves)?;
        files.samples.put(slot, samples)?;
        let here: u64 = samples.iter().map(|word| u64::from(word.count_ones())).sum();
        counts.samples += here;
        counts.most_samples = counts.most_samples.max(here);
        worker.watch.advance(1);
    }
    Ok(counts)
}

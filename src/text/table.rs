//! Bringing records that are addressed to positions together with what is stored for their chunks.
//! That takes one scan of the chunks, and never a seek for each record.

use sufflux_em::{RankContext, Result, Worker, scatter::Scatter, scratch::BlockFile};

use super::{chunks::Chunks, stored::Text};

/// Something for each of a rank's chunks.
pub trait ChunkTable: Sync {
    fn chunks(&self) -> &Chunks;
    /// The words of a loaded chunk, and those that loading takes besides.
    fn words(&self) -> (usize, usize);
    fn load(&self, slot: u64, into: &mut [u64], spare: &mut [u64]) -> Result<()>;

    /// A scatter of records whose first words are addresses of positions.
    fn scatter(&self, ctx: &RankContext, name: &str, width: usize) -> Result<Scatter> {
        let window = ((ctx.share() / 3 / self.words().0) as u64) << self.chunks().size_bits;
        Scatter::create(ctx, name, width, self.chunks().places().space(ctx.comm.rank()), window)
    }

    /// For each worker of a step: shows `visit` such a scatter's records, some at a time, with their
    /// chunks loaded.
    fn meet(
        &self,
        worker: &Worker,
        scatter: &Scatter,
        mut visit: impl FnMut(&Loaded, &[u64]) -> Result<()>,
    ) -> Result<()> {
        let (chunks, (stride, spare)) = (self.chunks(), self.words());
        let mut spare = worker.budget.reserve("a block", spare)?;
        let window =
            scatter.window(((worker.budget.free() * 2 / 3 / stride) as u64) << chunks.size_bits);
        let mut words =
            worker.budget.reserve("chunks", (window >> chunks.size_bits) as usize * stride)?;
        scatter.drain(worker, window, &mut |window| {
            if window.empty {
                return Ok(());
            }
            let slots = chunks.places().slots(&window.indices);
            for (slot, into) in slots.clone().zip(words.chunks_exact_mut(stride)) {
                self.load(slot, into, &mut spare)?;
            }
            let starts =
                slots.map(|slot| chunks.span(chunks.at(worker.rank, slot)).start).collect();
            let loaded = Loaded { words: &words, stride, size_bits: chunks.size_bits, starts };
            window.batches(&mut |records| visit(&loaded, records))
        })
    }
}

/// The chunks of a window.
pub struct Loaded<'a> {
    words: &'a [u64],
    stride: usize,
    size_bits: usize,
    starts: Vec<u64>,
}

/// A position in a loaded chunk.
pub struct ChunkPosition<'a> {
    pub chunk: &'a [u64],
    pub offset: usize,
    pub position: u64,
}

impl Loaded<'_> {
    /// Where a record with this first word points.
    #[inline(always)]
    pub fn at(&self, index: u64) -> ChunkPosition<'_> {
        let (chunk, offset) =
            ((index >> self.size_bits) as usize, index & ((1 << self.size_bits) - 1));
        let position = self.starts[chunk] + offset;
        ChunkPosition {
            chunk: &self.words[chunk * self.stride..],
            offset: offset as usize,
            position,
        }
    }
}

/// The packed text. The symbol at an offset has the index after it, as in a `Chunk`.
pub struct PackedText {
    pub text: Text,
    pub shelf: BlockFile,
}

impl ChunkTable for PackedText {
    fn chunks(&self) -> &Chunks {
        &self.text.chunks
    }

    fn words(&self) -> (usize, usize) {
        (self.text.reader_words(), 0)
    }

    fn load(&self, slot: u64, into: &mut [u64], _: &mut [u64]) -> Result<()> {
        self.shelf.get(slot, into).map(drop)
    }
}

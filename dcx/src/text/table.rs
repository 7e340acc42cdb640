//! Joining records that are addressed to positions with the data that is stored for those
//! positions' chunks. A join takes one scan of the chunks, and never a seek for each record.

use sufflux_em::{RankContext, Result, Worker, scatter::Scatter, scratch::BlockFile};

use super::{addresses::Addresses, chunks::Chunks, stored::Text};

/// A scatter's buckets are sized so that a bucket's chunks take `1 / BUCKET_DIVISOR` of a worker's
/// share. They then fit beside whatever else the worker holds when it reads them.
pub const BUCKET_DIVISOR: usize = 3;

/// A window of a scatter takes this many thirds of a worker's free memory. The rest is for reading
/// the records.
const WINDOW_THIRDS: usize = 2;

/// The words that `worker` can spend on a window of a scatter.
pub fn window_words(worker: &Worker) -> usize {
    worker.budget.free() * WINDOW_THIRDS / 3
}

/// Data that is stored for each of a rank's chunks.
pub trait ChunkTable: Sync {
    fn chunks(&self) -> &Chunks;

    /// The words of a loaded chunk.
    fn loaded_words(&self) -> usize;

    /// The words of temporary space that `load` needs.
    fn spare_words(&self) -> usize {
        0
    }

    /// Loads the data of the chunk in `slot`.
    fn load(&self, slot: u64, into: &mut [u64], spare: &mut [u64]) -> Result<()>;

    /// The file that `load` reads most of, so that it can be read ahead.
    fn blocks(&self) -> Option<&BlockFile> {
        None
    }

    fn addresses(&self) -> Addresses {
        Addresses::of_positions(self.chunks())
    }

    /// Creates a scatter for records of `width` words, whose first word is a position's address.
    fn scatter(&self, ctx: &RankContext, name: &str, width: usize) -> Result<Scatter> {
        let chunks_at_once = ctx.share() / BUCKET_DIVISOR / self.loaded_words();
        let window_len = (chunks_at_once as u64) << self.chunks().size_bits;
        Scatter::create(ctx, name, width, self.addresses().space(ctx.comm.rank()), window_len)
    }

    /// Runs on each worker of a step. It calls `visit` with batches of the records in `scatter`,
    /// and with the loaded chunks that they are addressed to.
    fn join(
        &self,
        worker: &Worker,
        scatter: &Scatter,
        mut visit: impl FnMut(&LoadedChunks, &[u64]) -> Result<()>,
    ) -> Result<()> {
        let chunks = self.chunks();
        let size_bits = chunks.size_bits;
        let stride = self.loaded_words();
        let mut spare = worker.budget.reserve("a block", self.spare_words())?;
        let window_len = scatter.window(((window_words(worker) / stride) as u64) << size_bits);
        let mut words =
            worker.budget.reserve("chunks", (window_len >> size_bits) as usize * stride)?;
        scatter.drain(worker, window_len, &mut |window| {
            if window.empty {
                return Ok(());
            }
            let slots = self.addresses().slots(&window.indices);
            for (slot, into) in slots.clone().zip(words.chunks_exact_mut(stride)) {
                if let Some(blocks) = self.blocks() {
                    blocks.read_ahead(slot, chunks.slots(worker.rank));
                }
                self.load(slot, into, &mut spare)?;
            }
            let starts = slots.map(|slot| chunks.span_at(worker.rank, slot).start).collect();
            let loaded = LoadedChunks { words: &words, stride, size_bits, starts };
            window.batches(&mut |records| visit(&loaded, records))
        })
    }
}

/// The loaded chunks of one window of a scatter.
pub struct LoadedChunks<'a> {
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

impl LoadedChunks<'_> {
    /// The position that a record is addressed to, given its first word as `index`.
    #[inline(always)]
    pub fn at(&self, index: u64) -> ChunkPosition<'_> {
        let chunk = (index >> self.size_bits) as usize;
        let offset = index & ((1 << self.size_bits) - 1);
        let position = self.starts[chunk] + offset;
        ChunkPosition {
            chunk: &self.words[chunk * self.stride..],
            offset: offset as usize,
            position,
        }
    }
}

/// The text in its chunks. As in a `Chunk`, the symbol at offset `i` has index `i + 1`.
pub struct PackedText {
    pub text: Text,
    pub blocks: BlockFile,
}

impl ChunkTable for PackedText {
    fn chunks(&self) -> &Chunks {
        &self.text.chunks
    }

    fn loaded_words(&self) -> usize {
        self.text.reader_words()
    }

    fn load(&self, slot: u64, into: &mut [u64], _: &mut [u64]) -> Result<()> {
        self.blocks.get(slot, into).map(drop)
    }

    fn blocks(&self) -> Option<&BlockFile> {
        Some(&self.blocks)
    }
}

//! Bringing the hits of each of a benchmark's documents to the rank that has that document, which keeps the first few.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use sufflux_dcx::repeats::{FirstDocuments, Hits};
use sufflux_em::{
    Buffer, RankContext, Record, Result, bits_for,
    scatter::{Scatter, Space},
    scratch::BlockFile,
};

/// The name of the scatter. It is in no journal.
const SCATTER: &str = "reported.0";
pub const REPORT_STEP: &str = "reported";

/// A block of the table has the first documents of this many questions.
const BLOCK_QUESTIONS: usize = 64;
const BLOCK_WORDS: usize = BLOCK_QUESTIONS * FirstDocuments::WIDTH;
/// A window of the scatter takes a worker's share divided by this.
const WINDOW_DIVISOR: usize = 4;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct AddressedHit {
    /// The rank that has the question, and the question's index among that rank's.
    address: u64,
    document: u64,
}

impl Record for AddressedHit {}

/// The first documents of the corpus for each of this rank's questions.
pub struct FirstDocumentTable {
    blocks: BlockFile,
    block: Buffer,
    /// The slot that `block` holds.
    slot: Option<u64>,
}

impl FirstDocumentTable {
    /// `own` is this rank's questions, numbered as the hits number them. The ranks' questions follow each other.
    /// Collective.
    pub fn gather(ctx: &RankContext, hits: &Hits, own: Range<u64>) -> Result<Self> {
        let edges = &ctx.comm.all_gather(&[own.start, own.end])?;
        let len = (own.end - own.start).next_multiple_of(BLOCK_QUESTIONS as u64);
        let index_bits = bits_for(ctx.comm.max(len)?);
        let space = Space { index_bits, len, unit_bits: BLOCK_QUESTIONS.ilog2() as usize };
        let room = (ctx.share() / WINDOW_DIVISOR / FirstDocuments::WIDTH) as u64;
        let scatter = &Scatter::create(ctx, SCATTER, AddressedHit::WIDTH, space, room)?;
        hits.route(ctx, |worker, each_hit| {
            let mut outbox = scatter.outbox(worker)?;
            each_hit(&mut |hit| {
                let owner = edges.partition_point(|edges| edges[1] <= hit.reference);
                let Some(index) =
                    edges.get(owner).and_then(|edges| hit.reference.checked_sub(edges[0]))
                else {
                    return Ok(());
                };
                outbox.put(AddressedHit {
                    address: (owner as u64) << index_bits | index,
                    document: hit.document,
                })
            })?;
            outbox.finish()
        })?;

        let blocks = BlockFile::unnamed(&ctx.scratch, len / BLOCK_QUESTIONS as u64)?;
        ctx.run(|worker| {
            let window_len = scatter.window(room);
            let mut words = worker
                .budget
                .reserve("first documents", window_len as usize * FirstDocuments::WIDTH)?;
            scatter.drain(worker, window_len, &mut |window| {
                let firsts: &mut [FirstDocuments] =
                    &mut words.cast_mut()[..window.indices.clone().count()];
                firsts.fill(FirstDocuments::NONE);
                window.each(|index, record| {
                    firsts[index].add(AddressedHit::from_words(record).document)
                })?;
                let slots = window.indices.start / BLOCK_QUESTIONS as u64..;
                let mut whole = slots.zip(firsts.chunks(BLOCK_QUESTIONS));
                whole
                    .try_for_each(|(slot, block)| blocks.put(slot, FirstDocuments::words_of(block)))
            })
        })?;
        Ok(Self { blocks, block: ctx.budget.reserve("first documents", BLOCK_WORDS)?, slot: None })
    }

    /// The first documents for the question with this `index` among this rank's.
    pub fn get(&mut self, index: u64) -> Result<FirstDocuments> {
        let slot = index / BLOCK_QUESTIONS as u64;
        if self.slot.replace(slot) != Some(slot) {
            self.blocks.get(slot, &mut self.block)?;
        }
        Ok(self.block.cast()[index as usize % BLOCK_QUESTIONS])
    }
}

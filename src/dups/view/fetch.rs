//! Copying bytes that are spread over the ranks, so that each rank gets the range that it wants.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use sufflux_dcx::text::{DividedFile, table};
use sufflux_em::{
    RankContext, Record, Result, Worker, bits_for,
    comm::ProcessRank,
    scatter::{Scatter, Space},
    scratch::BlockFile,
};

/// The name of the scatter that carries the bytes. It is in no journal.
const CARRIED: &str = "fetched.0";
pub const FETCH_STEPS: [&str; 2] = ["fetched", "copy"];

/// The most bytes in a [`Stretch`]. With its two other fields, that is 32 words.
const STRETCH_BYTES: usize = 30 * 8;
/// A read of a file fetches at most this many blocks.
const BLOCKS_AT_ONCE: u64 = 8;

/// The record in which bytes travel. They all lie in one block.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Stretch {
    /// The receiving rank, and the offset in its copy:
    ///
    /// ```text
    /// [ rank | offset: `index_bits` bits ]
    /// ```
    address: u64,
    len: u64,
    words: [u64; STRETCH_BYTES / 8],
}

impl Record for Stretch {}

/// Takes an offset, and the bytes that this rank holds there.
pub type Offer<'a> = &'a mut dyn FnMut(u64, &[u8]) -> Result<()>;

/// What a copy holds.
#[derive(Clone, Copy)]
pub enum CopyKind {
    Text,
    Entries,
    Names,
    Marks,
}

const COPY_KINDS: usize = CopyKind::Marks as usize + 1;

/// A new copy replaces the last copy of the same kind and the same text.
#[derive(Clone, Copy)]
pub struct CopyName {
    pub text: usize,
    pub kind: CopyKind,
}

/// A copy of consecutive blocks of a file or a bitmap, in this rank's scratch. It lacks the bytes that the
/// rank can read in the file itself.
pub struct LocalCopy {
    pub blocks: BlockFile,
    /// The bytes of a block, which is a power of two.
    pub block_bytes: u64,
    /// The offsets that were copied. They begin at the start of a block.
    pub span: Range<u64>,
}

/// The range of bytes that each rank wants.
pub struct Wishes {
    block_bytes: u64,
    /// The ranges that are not empty, widened to whole blocks. They ascend.
    spans: Vec<(ProcessRank, Range<u64>)>,
    own: Range<u64>,
    longest: u64,
}

impl Wishes {
    /// Tells all ranks that this rank wants `bytes`. The range may overlap the ranges of lower
    /// ranks, but must neither begin nor end before them. Collective.
    pub fn gather(ctx: &RankContext, bytes: Range<u64>, block_bytes: u64) -> Result<Self> {
        let own = match bytes.is_empty() {
            true => 0..0,
            false => {
                bytes.start / block_bytes * block_bytes..bytes.end.next_multiple_of(block_bytes)
            }
        };
        let all = ctx.comm.all_gather(&[own.start, own.end])?;
        let spans = ProcessRank::all(all.len()).zip(all.iter().map(|edges| edges[0]..edges[1]));
        let spans: Vec<_> = spans.filter(|(_, span)| !span.is_empty()).collect();
        let longest = spans.iter().map(|(_, span)| span.end - span.start).max().unwrap_or(0);
        Ok(Self { block_bytes, spans, own, longest })
    }

    /// The range from the first byte that any rank wants to the last.
    pub fn hull(&self) -> Range<u64> {
        let edges = self.spans.first().zip(self.spans.last());
        edges.map_or(0..0, |(first, last)| first.1.start..last.1.end)
    }

    /// Makes this rank's copy. Every worker calls `hold`, which offers the bytes that this rank
    /// holds. If those are of a `file`, this rank's copy does without them. Collective.
    pub fn fetch(
        &self,
        ctx: &RankContext,
        name: CopyName,
        file: Option<&DividedFile>,
        hold: impl Fn(&Worker, Offer) -> Result<()> + Sync,
    ) -> Result<LocalCopy> {
        let Self { block_bytes, own, .. } = self;
        let len = own.end - own.start;
        let unit_bits = block_bytes.ilog2() as usize;
        let space = Space { index_bits: bits_for(self.longest), len, unit_bits };
        let window_len = 8 * (ctx.share() / table::BUCKET_DIVISOR) as u64;
        let scatter = Scatter::create(ctx, CARRIED, Stretch::WIDTH, space, window_len)?;
        let skipped = file.map(|_| ctx.comm.rank());
        let is_held = |start: u64, len: u64| {
            file.is_some_and(|file| file.holds(own.start + start..own.start + start + len))
        };
        ctx.route(|worker| {
            let mut outbox = scatter.outbox(worker)?;
            hold(worker, &mut |offset, bytes| {
                self.cut(offset, bytes, space.index_bits, skipped, |stretch| outbox.put(stretch))?;
                outbox.poll()
            })?;
            outbox.finish()
        })?;

        let name = format!("copy.{}", name.text * COPY_KINDS + name.kind as usize);
        let blocks = BlockFile::create(&ctx.scratch, &name, len / block_bytes)?;
        ctx.run(|worker| {
            let window_len = scatter.window(8 * table::window_words(worker) as u64);
            let mut words = worker.budget.reserve("fetched bytes", window_len as usize / 8)?;
            scatter.drain(worker, window_len, &mut |window| {
                let Range { start, end } = window.indices;
                if is_held(start, end - start) {
                    return Ok(());
                }
                let words = &mut words[..(end - start) as usize / 8];
                words.fill(0);
                window.each(|index, record| {
                    let Stretch { len, words: from, .. } = &Stretch::from_words(record);
                    let from: &[u8] = &bytemuck::cast_slice(from)[..*len as usize];
                    bytemuck::cast_slice_mut(words)[index..][..from.len()].copy_from_slice(from);
                })?;
                let (first_slot, block_words) = (start / block_bytes, *block_bytes as usize / 8);
                for (slot, block) in (first_slot..).zip(words.chunks_mut(block_words)) {
                    if is_held(slot * block_bytes, *block_bytes) {
                        block.fill(0);
                    }
                }
                blocks.put_sparse(first_slot, words, block_words)
            })
        })?;
        ctx.scratch.sweep(|name| name != CARRIED)?;
        Ok(LocalCopy { blocks, block_bytes: *block_bytes, span: own.clone() })
    }

    /// Makes this rank's copy of a `file` in parts. Collective.
    pub fn fetch_file(
        &self,
        ctx: &RankContext,
        name: CopyName,
        file: &DividedFile,
    ) -> Result<LocalCopy> {
        let hull = self.hull();
        let (lower, higher): (Vec<_>, Vec<_>) =
            self.spans.iter().partition(|(rank, _)| *rank <= ctx.comm.rank());
        let lower = lower.iter().rfind(|(rank, _)| *rank != ctx.comm.rank());
        // The other ranks want nothing between these offsets.
        let lower_end = lower.map_or(hull.start, |(_, span)| span.end);
        let higher_start = higher.first().map_or(hull.end, |(_, span)| span.start).max(lower_end);
        let wanted = [hull.start..lower_end, higher_start..hull.end]
            .into_iter()
            .filter(|span| !span.is_empty());
        let ranges = &Vec::from_iter(wanted.flat_map(|span| file.within(span)));
        self.fetch(ctx, name, Some(file), |worker, offer| {
            let words = (BLOCKS_AT_ONCE * self.block_bytes / 8) as usize;
            let mut buffer = worker.budget.reserve("input", words)?;
            sufflux_dcx::text::file_range::each_block(worker, ranges, &mut buffer, offer)
        })
    }

    /// Cuts `bytes`, which begin at `offset`, into stretches for each rank that wants them, except `skipped`.
    fn cut(
        &self,
        offset: u64,
        bytes: &[u8],
        index_bits: usize,
        skipped: Option<ProcessRank>,
        mut send: impl FnMut(Stretch) -> Result<()>,
    ) -> Result<()> {
        let end = offset + bytes.len() as u64;
        let first = self.spans.partition_point(|(_, span)| span.end <= offset);
        let wanting = self.spans[first..].iter().take_while(|(_, span)| span.start < end);
        for (rank, span) in wanting.filter(|(rank, _)| Some(*rank) != skipped) {
            let mut at = offset.max(span.start);
            while at < end.min(span.end) {
                let block_end = (at + 1).next_multiple_of(self.block_bytes);
                let len = (end.min(block_end) - at).min(STRETCH_BYTES as u64);
                let address = (rank.index() as u64) << index_bits | (at - span.start);
                let mut stretch = Stretch { address, len, words: [0; _] };
                let from = &bytes[(at - offset) as usize..][..len as usize];
                bytemuck::cast_slice_mut(&mut stretch.words)[..from.len()].copy_from_slice(from);
                send(stretch)?;
                at += len;
            }
        }
        Ok(())
    }
}

/// The word at `offset` of a `file` in parts. Each rank may ask for another offset. Bytes past the
/// end of the file read as zeros. Collective.
pub fn word_at(ctx: &RankContext, file: &DividedFile, offset: u64) -> Result<u64> {
    let own_bytes = |offset: &u64| {
        let mut word = [0; 8];
        file.read(ctx.scratch.traffic(), *offset, &mut word)?;
        Ok(u64::from_le_bytes(word))
    };
    let offsets = ctx.comm.all_gather_word(offset)?;
    let parts = offsets.iter().map(own_bytes).collect::<Result<Vec<_>>>()?;
    let mut received = vec![0; parts.len()];
    ctx.comm.all_to_all_into(&parts, &mut received)?;
    Ok(received.into_iter().fold(0, |word, part| word | part))
}

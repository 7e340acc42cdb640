//! The reduced text: the kept names, lane after lane, sent straight to the chunks that hold them.

use sufflux_em::{RankContext, Result, Worker, cpu, scatter::Scatter, scratch::BlockFile};

use super::{
    names::{ChunkNames, LANES, Names, StoredNames},
    sample::Sample,
};
use crate::text::{Text, bits, pieces::Substring, prefix_scan};

/// Sends every chunk's kept names as pieces of `reduced`. Collective.
pub fn send(
    ctx: &RankContext,
    (text, sample): (&Text, &Sample),
    (names, stored): (&Names, &StoredNames),
    reduced: &Text,
    pieces: &Scatter,
    name: &str,
) -> Result<()> {
    let slots = text.chunks.slots(ctx.comm.rank());
    let starts = BlockFile::create(&ctx.scratch, &format!("{name}~starts"), slots)?;
    let firsts = (0..sample.lanes()).map(|lane| names.kept[..lane].iter().sum()).collect();
    prefix_scan(ctx, &text.chunks, firsts, u64::wrapping_add, &stored.counts, &starts)?;
    ctx.watch.expect(slots);
    let send = |worker: &Worker| {
        let mut chunk = ChunkNames::open(&worker.budget, text, sample)?;
        let words = bits::words_for(sample.most, reduced.bits) + bits::SLACK;
        let mut packed = worker.budget.reserve("kept names", words)?;
        let mut sender = pieces.sender(worker)?;
        while let Some(slot) = worker.claim(slots)? {
            chunk.read(stored, worker.rank, slot)?;
            let mut label = sample.addresses(text).first(text.chunks.at(worker.rank, slot));
            for (lane, &start) in starts.get(slot, &mut [0; LANES])?.iter().enumerate() {
                let kept = chunk.kept(lane);
                cpu::tuned(
                    #[inline(always)]
                    || bits::pack(kept.iter().copied(), reduced.bits, &mut packed),
                );
                let run = Substring { packed: &packed, indices: 0..kept.len(), label };
                run.send(reduced, start, &mut |piece| sender.push(piece))?;
                label += kept.len() as u64;
            }
            sender.poll()?;
            worker.watch.advance(1);
        }
        sender.finish()
    };
    ctx.route(send).map(drop)
}

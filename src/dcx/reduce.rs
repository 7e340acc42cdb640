//! The reduced text: the kept names, lane after lane, sent straight to the chunks that hold them.

use sufflux_em::{Env, Result, Worker, cpu, scatter::Scatter, scratch::Shelf};

use super::{
    names::{ChunkNames, LANES, Names, StoredNames},
    sample::Sample,
};
use crate::text::{Text, bits, pieces::Run};

/// Sends every chunk's kept names as pieces of `reduced`. Collective.
pub fn send(
    env: &Env,
    (text, sample): (&Text, &Sample),
    (names, stored): (&Names, &StoredNames),
    reduced: &Text,
    pieces: &Scatter,
    name: &str,
) -> Result<()> {
    let slots = text.chunks.slots(env.comm.rank());
    let starts = Shelf::create(&env.scratch, &format!("{name}~starts"), slots)?;
    find_starts(env, text, sample.lanes(), names, &stored.counts, &starts)?;
    env.watch.expect(slots);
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
                let run = Run { packed: &packed, indices: 0..kept.len(), label };
                run.send(reduced, start, &mut |piece| sender.push(piece))?;
                label += kept.len() as u64;
            }
            sender.poll()?;
            worker.watch.advance(1);
        }
        sender.finish()
    };
    env.route(send).map(drop)
}

/// A prefix sum over all chunks in text order: where each one's kept names begin, for each lane.
/// In a round every rank adds up a few whole stripes, so none holds more than a few for each rank.
fn find_starts(
    env: &Env,
    text: &Text,
    lanes: usize,
    names: &Names,
    counts: &Shelf,
    starts: &Shelf,
) -> Result<()> {
    let (comm, chunks) = (env.comm, &text.chunks);
    let (each, slots) = (1024u64.div_ceil(chunks.ranks), chunks.slots(comm.rank()));
    let mut next: Vec<u64> = (0..lanes).map(|lane| names.kept[..lane].iter().sum()).collect();
    for first in (0..chunks.stripes()).step_by((each * chunks.ranks) as usize) {
        env.watch.check()?;
        let mine = first..slots.min(first + each * chunks.ranks);
        let mut parcels = vec![Vec::new(); comm.size()];
        for slot in mine.clone() {
            parcels[((slot - first) / each) as usize].extend(counts.get(slot, &mut [0; LANES])?);
        }
        let mut table = comm.exchange(&parcels)?;
        let total =
            |lane| table.iter().flat_map(|counts| counts.iter().skip(lane).step_by(lanes)).sum();
        let totals = comm.all_gather(&(0..lanes).map(total).collect::<Vec<u64>>())?;
        let own = first + each * comm.rank() as u64;
        for (lane, next) in next.iter_mut().enumerate() {
            let sum = |ranks: &[Vec<u64>]| ranks.iter().map(|totals| totals[lane]).sum::<u64>();
            let mut start = *next + sum(&totals[..comm.rank()]);
            for chunk in own * chunks.ranks..chunks.count().min((own + each) * chunks.ranks) {
                let (owner, slot) = chunks.place(chunk);
                let cell = &mut table[owner][(slot - own) as usize * lanes + lane];
                start += std::mem::replace(cell, start);
            }
            *next += sum(&totals);
        }
        for (slot, row) in mine.zip(comm.exchange(&table)?.concat().chunks_exact(lanes)) {
            starts.put(slot, row)?;
        }
    }
    Ok(())
}

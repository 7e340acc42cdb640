//! Prefix sums and maxima over all ranks' chunks, in text order.

use sufflux_em::{RankContext, Result, scratch::BlockFile};

use super::chunks::Chunks;

/// Each chunk has a row of `values`. It gets in `results` the row `next`, combined with the rows of
/// all chunks before it. `combine` is commutative, and 0 changes nothing. Collective.
///
/// In a round every rank combines a few whole stripes, so none holds more than a few for each rank.
pub fn prefixes(
    ctx: &RankContext,
    chunks: &Chunks,
    mut next: Vec<u64>,
    combine: fn(u64, u64) -> u64,
    values: &BlockFile,
    results: &BlockFile,
) -> Result<()> {
    let (comm, lanes, mut row) = (ctx.comm, next.len(), next.clone());
    let (each, slots) = (1024u64.div_ceil(chunks.ranks), chunks.slots(comm.rank()));
    if chunks.in_order {
        let add = |sums: &mut [u64], row: &[u64]| {
            sums.iter_mut().zip(row).for_each(|(sum, &value)| *sum = combine(*sum, value))
        };
        let mut total = vec![0; lanes];
        (0..slots)
            .try_for_each(|slot| values.get(slot, &mut row).map(|row| add(&mut total, row)))?;
        comm.all_gather(&total)?[..comm.rank().index()]
            .iter()
            .for_each(|total| add(&mut next, total));
        return (0..slots).try_for_each(|slot| {
            results.put(slot, &next)?;
            values.get(slot, &mut row).map(|row| add(&mut next, row))
        });
    }
    for first in (0..chunks.stripes()).step_by((each * chunks.ranks) as usize) {
        ctx.watch.check()?;
        let mine = first..slots.min(first + each * chunks.ranks);
        let mut parcels = vec![Vec::new(); comm.size()];
        for slot in mine.clone() {
            parcels[((slot - first) / each) as usize].extend(values.get(slot, &mut row)?);
        }
        let mut table = comm.all_to_all(&parcels)?;
        let total = |lane| {
            table
                .iter()
                .flat_map(|rows| rows.iter().skip(lane).step_by(lanes))
                .copied()
                .fold(0, combine)
        };
        let totals = comm.all_gather(&(0..lanes).map(total).collect::<Vec<u64>>())?;
        let own = first + each * comm.rank().index() as u64;
        for (lane, next) in next.iter_mut().enumerate() {
            let after =
                |ranks: &[Vec<u64>]| ranks.iter().map(|totals| totals[lane]).fold(*next, combine);
            let mut before = after(&totals[..comm.rank().index()]);
            for chunk in own * chunks.ranks..chunks.count().min((own + each) * chunks.ranks) {
                let crate::text::ChunkPlace { owner, slot } = chunks.place(chunk);
                let cell = &mut table[owner.index()][(slot - own) as usize * lanes + lane];
                before = combine(before, std::mem::replace(cell, before));
            }
            *next = after(&totals);
        }
        for (slot, row) in mine.zip(comm.all_to_all(&table)?.concat().chunks_exact(lanes)) {
            results.put(slot, row)?;
        }
    }
    Ok(())
}

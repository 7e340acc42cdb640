//! Prefix sums and maxima over all ranks' chunks, in text order.

use sufflux_em::{RankContext, Result, comm::Comm, scratch::BlockFile};

use super::chunks::{ChunkPlace, Chunks};

/// In each round, a rank combines whole stripes with about this many chunks in all. That bounds the
/// size of its messages.
const CHUNKS_AT_ONCE: u64 = 1024;

/// Combines two values. It must be commutative, and combining with 0 must change nothing.
type Combine = fn(u64, u64) -> u64;

/// An exclusive prefix scan. `values` has a list of numbers for each chunk. In `results`, each
/// chunk gets the initial list `next`, combined column by column with the lists of all chunks
/// before it. Collective.
pub fn prefix_scan(
    ctx: &RankContext,
    chunks: &Chunks,
    mut next: Vec<u64>,
    combine: Combine,
    values: &BlockFile,
    results: &BlockFile,
) -> Result<()> {
    let comm = ctx.comm;
    let slots = chunks.slots(comm.rank());
    if chunks.in_order {
        return scan_in_order(comm, slots, next, combine, values, results);
    }
    let columns = next.len();
    let mut list = vec![0; columns];
    let stripes_each = CHUNKS_AT_ONCE.div_ceil(chunks.ranks);
    let stripes_in_round = stripes_each * chunks.ranks;
    for first in (0..chunks.stripes()).step_by(stripes_in_round as usize) {
        ctx.watch.check()?;
        let own_slots = first..slots.min(first + stripes_in_round);
        let mut messages = vec![Vec::new(); comm.size()];
        for slot in own_slots.clone() {
            messages[((slot - first) / stripes_each) as usize].extend(values.get(slot, &mut list)?);
        }

        // This rank now has some whole stripes: each owner has sent a list for each of those
        // stripes.
        let mut by_owner = comm.all_to_all(&messages)?;
        let total = |column| {
            let cells =
                by_owner.iter().flat_map(|lists| lists.iter().skip(column).step_by(columns));
            cells.copied().fold(0, combine)
        };
        let totals = comm.all_gather(&(0..columns).map(total).collect::<Vec<u64>>())?;
        let first_stripe = first + stripes_each * comm.rank().index() as u64;
        let end_chunk = chunks.count().min((first_stripe + stripes_each) * chunks.ranks);
        for (column, next) in next.iter_mut().enumerate() {
            let after =
                |ranks: &[Vec<u64>]| ranks.iter().map(|totals| totals[column]).fold(*next, combine);
            let mut before = after(comm.before_mine(&totals));
            for chunk in first_stripe * chunks.ranks..end_chunk {
                let ChunkPlace { owner, slot } = chunks.place(chunk);
                let cell =
                    &mut by_owner[owner.index()][(slot - first_stripe) as usize * columns + column];
                before = combine(before, std::mem::replace(cell, before));
            }
            *next = after(&totals);
        }

        let returned = comm.all_to_all(&by_owner)?.concat();
        for (slot, list) in own_slots.zip(returned.chunks_exact(columns)) {
            results.put(slot, list)?;
        }
    }
    Ok(())
}

/// The prefix scan for ranks that each hold one contiguous part of the text.
fn scan_in_order(
    comm: &Comm,
    slots: u64,
    mut next: Vec<u64>,
    combine: Combine,
    values: &BlockFile,
    results: &BlockFile,
) -> Result<()> {
    let add = |sums: &mut [u64], list: &[u64]| {
        for (sum, &value) in sums.iter_mut().zip(list) {
            *sum = combine(*sum, value);
        }
    };
    let mut list = vec![0; next.len()];
    let mut total = vec![0; next.len()];
    for slot in 0..slots {
        add(&mut total, values.get(slot, &mut list)?);
    }
    for total in comm.before_mine(&comm.all_gather(&total)?) {
        add(&mut next, total);
    }
    for slot in 0..slots {
        results.put(slot, &next)?;
        add(&mut next, values.get(slot, &mut list)?);
    }
    Ok(())
}

//! Joining the partial proofs of all workers and ranks.

use std::{collections::BTreeMap, sync::Mutex};

use sufflux_em::{Result, comm::Comm, lock};

use super::{key::HashKey, partial::PartialProof};

/// The partial proofs that workers have finished, keyed by their first rows. They come in any
/// order. Adjacent proofs are joined at once, so few are held.
#[derive(Default)]
pub struct PartialProofs(Mutex<BTreeMap<u64, PartialProof>>);

impl PartialProofs {
    pub fn insert(&self, key: &HashKey, mut proof: PartialProof) {
        let mut held = lock(&self.0);
        if let Some(next) = held.remove(&proof.rows.end) {
            proof.append(key, &next);
        }
        match held.range_mut(..proof.rows.start).next_back() {
            Some((_, before)) if before.rows.end == proof.rows.start => before.append(key, &proof),
            _ => drop(held.insert(proof.rows.start, proof)),
        }
    }

    /// Removes the partial proofs of all ranks, and appends them to `total` on rank 0 in the order
    /// of their rows. Collective.
    ///
    /// In an index that is stored in parts, each wave of the build gave every rank some rows. So
    /// the proofs are joined in rounds. Within a round, later rows are on later ranks.
    pub fn collect(&self, comm: &Comm, key: &HashKey, total: &mut PartialProof) -> Result<()> {
        let join = |mut first: PartialProof, next: PartialProof| {
            first.append(key, &next);
            first
        };
        let mut mine = std::mem::take(&mut *lock(&self.0));
        let by_rank = comm.all_gather_value(&Vec::from_iter(mine.keys().copied()))?;
        let with_rank =
            |(rank, starts): (usize, Vec<u64>)| starts.into_iter().map(move |row| (row, rank));
        let mut starts = Vec::from_iter(by_rank.into_iter().enumerate().flat_map(with_rank));
        starts.sort_unstable();
        for round in starts.chunk_by(|(_, rank), (_, next_rank)| rank < next_rank) {
            let own = round.iter().find(|(_, rank)| *rank == comm.rank().index());
            let own = own.and_then(|(row, _)| mine.remove(row));
            let all = comm.reduce(own, |first, next| first.into_iter().chain(next).reduce(join))?;
            if let Some(all) = all.flatten() {
                total.append(key, &all);
            }
        }
        Ok(())
    }
}

//! Joining the partial proofs of all workers and ranks.

use std::{collections::BTreeMap, sync::Mutex};

use sufflux_em::{Result, comm::Comm, lock};

use super::{inputs::TextDigest, key::HashKey, partial::PartialProof};

/// The partial proofs that workers have finished, keyed by their first rows. They come in any
/// order. Adjacent proofs are joined at once, so few are held.
#[derive(Default)]
pub struct PartialProofs {
    held: Mutex<BTreeMap<u64, PartialProof>>,
    /// Proofs that were joined to others, whose lists serve again. An allocator would keep freed lists for the
    /// thread that made them, and each thread's heap could grow to hold all proofs.
    spare: Mutex<Vec<PartialProof>>,
}

impl PartialProofs {
    /// An empty proof, whose first row will be `row`.
    pub fn begin(&self, text: &TextDigest, row: u64) -> PartialProof {
        let spare = lock(&self.spare).pop();
        spare.map_or_else(|| PartialProof::new(text, row), |spare| spare.emptied(row))
    }

    pub fn insert(&self, key: &HashKey, mut proof: PartialProof) {
        let mut held = lock(&self.held);
        if let Some(next) = held.remove(&proof.rows.end) {
            proof.append(key, &next);
            lock(&self.spare).push(next);
        }
        match held.range_mut(..proof.rows.start).next_back() {
            Some((_, before)) if before.rows.end == proof.rows.start => {
                before.append(key, &proof);
                lock(&self.spare).push(proof);
            }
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
        lock(&self.spare).clear();
        let mut mine = std::mem::take(&mut *lock(&self.held));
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

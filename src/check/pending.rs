//! Joining the partial proofs of all workers and ranks.

use std::{collections::BTreeMap, sync::Mutex};

use sufflux_em::{Result, comm::Comm, lock};

use super::{key::HashKey, partial::PartialProof};

/// Those that workers finish in any order, by their first rows. Neighbours merge at once, so few
/// are held.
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

    /// Empties those of all ranks, in rank order, into `total` on rank 0. Collective.
    pub fn collect(&self, comm: &Comm, key: &HashKey, total: &mut PartialProof) -> Result<()> {
        let join = |mut first: PartialProof, next: PartialProof| {
            first.append(key, &next);
            first
        };
        let mine = std::mem::take(&mut *lock(&self.0)).into_values().reduce(join);
        let all = comm.reduce(mine, |first, next| first.into_iter().chain(next).reduce(join))?;
        if let Some(all) = all.flatten() {
            total.append(key, &all);
        }
        Ok(())
    }
}

//! Where a sort's records come from.

use super::scan::{Distributor, Scan};
use crate::{Budget, Result};

/// One rank's records, in parts that can be made independently.
pub trait RecordSource: Sync {
    fn parts(&self) -> u64;

    fn open(&self, budget: &Budget) -> Result<Box<dyn Scan + '_>>;

    /// The greatest rate at which rows can be picked at random.
    fn densest(&self) -> f64 {
        1.0
    }

    /// Makes one worker's share of a wave, and returns its rows. Unless a source knows better, the
    /// workers share a scan of its parts.
    fn distribute(&self, to: Distributor) -> Result<u64> {
        let mut scan = self.open(&to.worker.budget)?;
        to.scan(&mut *scan)
    }
}

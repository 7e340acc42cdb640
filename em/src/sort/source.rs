//! Where a sort's records come from.

use crate::{Budget, Result, router::Emit};

/// Which records of a part to make.
#[derive(Clone, Copy)]
pub enum Pick<'a> {
    /// Each one with this probability.
    Random { rate: f64, seed: u64 },
    /// At least those from one record up to another, where there is a bound. Their first words are
    /// from `least` to `greatest`, inclusive.
    Between { least: u64, greatest: u64, lower: Option<&'a [u64]>, upper: Option<&'a [u64]> },
}

/// One rank's records, in parts that can be made independently.
pub trait RecordSource: Sync {
    fn parts(&self) -> u64;

    fn open(&self, budget: &Budget) -> Result<Box<dyn Scan + '_>>;

    /// For `Method::Lists`: the bits of a record's last words that a scan can `complete` it from.
    fn stub_masks(&self) -> Vec<u64> {
        Vec::new()
    }
}

/// One worker's way through a source.
pub trait Scan {
    fn part(&mut self, part: u64, pick: Pick, emit: Emit) -> Result<()>;

    /// Makes records again from their stubs, if the source has masks for those.
    fn complete(&mut self, _stubs: &[u64], _emit: Emit) -> Result<()> {
        unreachable!("only a source with stubs is listed")
    }
}

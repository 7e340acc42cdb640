//! Where a sort's records come from.

use crate::{Budget, Result, router::Emit};

/// Which records of a part to make.
#[derive(Clone, Copy)]
pub enum Pick<'a> {
    /// Each record independently, with the probability `rate`.
    Random { rate: f64, seed: u64 },
    /// At least the records from `lower` up to `upper`, where `None` means no bound. Their first
    /// words are from `least` to `greatest`, inclusive.
    Between { least: u64, greatest: u64, lower: Option<&'a [u64]>, upper: Option<&'a [u64]> },
}

/// One rank's records, in parts that can be made independently.
pub trait RecordSource: Sync {
    fn parts(&self) -> u64;

    fn open(&self, budget: &Budget) -> Result<Box<dyn Scan + '_>>;

    /// For `Method::Lists`: a mask for each of a record's last few words. The bits under the masks
    /// are the record's stub, from which `Scan::complete` can make the record again.
    fn stub_masks(&self) -> Vec<u64> {
        Vec::new()
    }
}

/// One worker's reader of a source.
pub trait Scan {
    /// Makes the records of `part` that `pick` asks for, and passes them to `emit`.
    fn part(&mut self, part: u64, pick: Pick, emit: Emit) -> Result<()>;

    /// Makes records again from their stubs. It is called only if the source has stub masks.
    fn complete(&mut self, _stubs: &[u64], _emit: Emit) -> Result<()> {
        unreachable!("only a source with stubs is listed")
    }
}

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
}

/// One worker's way through a source.
pub trait Scan {
    fn part(&mut self, part: u64, pick: Pick, emit: Emit) -> Result<()>;
}

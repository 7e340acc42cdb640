//! Where a sort's records come from. The sources of samples and of suffixes share these parts.

use sufflux_em::{
    RankContext, Result,
    scratch::BlockFile,
    sort::{RecordSource, Resident, Tails},
};

use crate::level::Level;

/// The size of a sort's records, and the memory that making them takes.
#[derive(Clone, Copy)]
pub struct SourceNeeds {
    /// The number of rows on all ranks together.
    pub rows: u64,
    /// The words of a record.
    pub width: usize,
    /// The words that the source takes from each worker's share.
    pub words: usize,
    pub tails: Option<Tails>,
}

/// A source that makes records from a level's files.
pub trait LevelSource: RecordSource {
    fn needs(&self) -> SourceNeeds;

    fn files(&mut self) -> SourceFiles<'_>;
}

/// The files that each scan of a source reads.
pub struct SourceFiles<'a> {
    /// The file that the keys come from.
    pub keys: &'a mut BlockFile,
    pub others: Vec<&'a mut BlockFile>,
}

impl SourceFiles<'_> {
    /// Loads into memory the files that `resident` names.
    pub fn make_resident(self, ctx: &RankContext, level: &Level, resident: Resident) -> Result<()> {
        let keys = (resident >= Resident::Keys).then_some(self.keys);
        let others = self.others.into_iter().filter(|_| resident == Resident::All);
        keys.into_iter().chain(others).try_for_each(|file| file.make_resident(ctx, level.slots()))
    }
}

/// Picks each index below `count` with probability `rate`, and gives those picked in ascending
/// order.
pub fn random_indices(rate: f64, seed: u64, count: usize) -> impl Iterator<Item = usize> {
    let mut rng = fastrand::Rng::with_seed(seed);
    // The gaps are geometrically distributed.
    let scale = 1.0 / (-rate).ln_1p();
    let mut gap = move || ((1.0 - rng.f64()).ln() * scale) as usize;
    let first = gap();
    let next = move |&at: &usize| Some(at.saturating_add(gap()).saturating_add(1));
    std::iter::successors(Some(first), next).take_while(move |&at| at < count)
}

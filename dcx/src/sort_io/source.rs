//! TODO

use sufflux_em::{
    RankContext, Result,
    scratch::BlockFile,
    sort::{RecordSource, Resident},
};

use crate::level::Level;

/// What a sort's records are, and what making them takes.
#[derive(Clone, Copy)]
pub struct SourceNeeds {
    /// Of all ranks.
    pub records: u64,
    pub width: usize,
    /// Of a worker's share.
    pub words: usize,
    /// Of what a list keeps of a record, if they can be listed.
    pub stub_bits: Option<usize>,
}

/// Records that are made from a level's files.
pub trait LevelSource: RecordSource {
    fn needs(&self) -> SourceNeeds;

    fn files(&mut self) -> SourceFiles<'_>;
}

pub struct SourceFiles<'a> {
    /// The one that the keys come from.
    pub keys: &'a mut BlockFile,
    pub others: Vec<&'a mut BlockFile>,
}

impl SourceFiles<'_> {
    pub fn make_resident(self, ctx: &RankContext, level: &Level, resident: Resident) -> Result<()> {
        let keys = (resident >= Resident::Keys).then_some(self.keys);
        let others = self.others.into_iter().filter(|_| resident == Resident::All);
        keys.into_iter().chain(others).try_for_each(|file| file.make_resident(ctx, level.slots()))
    }
}

/// The indices below `count` that a random pick takes.
pub fn random_indices(rate: f64, seed: u64, count: usize) -> impl Iterator<Item = usize> {
    let mut rng = fastrand::Rng::with_seed(seed);
    // The gaps are geometrically distributed.
    let scale = 1.0 / (-rate).ln_1p();
    let mut gap = move || ((1.0 - rng.f64()).ln() * scale) as usize;
    let first = gap();
    let next = move |&at: &usize| Some(at.saturating_add(gap()).saturating_add(1));
    std::iter::successors(Some(first), next).take_while(move |&at| at < count)
}

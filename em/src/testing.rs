//! What the tests of several modules share.

use crate::{
    Budget, RankContext, Watch,
    comm::in_process,
    scratch::{Compress, Scratch},
};

/// Runs `body` on ranks that each have two threads, a budget of `bytes`, and `room` in scratch.
pub(crate) fn on_ranks<T: Send>(
    ranks: usize,
    bytes: usize,
    room: u64,
    body: impl Fn(&RankContext) -> T + Sync,
) -> Vec<T> {
    in_process(ranks, |comm| {
        let folder = tempfile::tempdir().unwrap();
        let watch = Watch::default();
        let path = folder.path().to_owned();
        let scratch = Scratch::new(Some(path.clone()), vec![path], Compress::None, u64::MAX);
        scratch.set_limit(room);
        let budget = Budget::new(bytes).unwrap();
        let threads = 2;
        let seed = 7;
        body(&RankContext::new(comm, &watch, budget, scratch, threads, seed).unwrap())
    })
}

//! What the tests of several modules share.

use crate::{
    Budget, RankContext, Watch,
    comm::{Comm, in_process},
    scratch::{Compress, Scratch},
};

/// Runs `body` on ranks that each have two threads, a budget of `bytes`, and `room` in scratch.
pub(crate) fn on_ranks<T: Send>(
    ranks: usize,
    bytes: usize,
    room: u64,
    body: impl Fn(&RankContext) -> T + Sync,
) -> Vec<T> {
    in_process(ranks, |comm| with_context(comm, bytes, room, &body))
}

/// Like `on_ranks`, with no limit on scratch, and with ranks whose numbers differ from those of
/// their processes.
pub(crate) fn on_renumbered_ranks<T: Send>(
    ranks: usize,
    bytes: usize,
    body: impl Fn(&RankContext) -> T + Sync,
) -> Vec<T> {
    in_process(ranks, |comm| {
        comm.renumber(&Vec::from_iter((0..ranks).map(|rank| (rank * 7 + 2) % ranks)));
        with_context(comm, bytes, u64::MAX, &body)
    })
}

fn with_context<T>(comm: &Comm, bytes: usize, room: u64, body: impl Fn(&RankContext) -> T) -> T {
    let folder = tempfile::tempdir().unwrap();
    let watch = Watch::default();
    let path = folder.path().to_owned();
    let scratch = Scratch::new(Some(path.clone()), vec![path], Compress::None, u64::MAX);
    scratch.set_limit(room);
    let budget = Budget::new(bytes).unwrap();
    let threads = 2;
    let seed = 7;
    body(&RankContext::new(comm, &watch, budget, scratch, threads, seed).unwrap())
}

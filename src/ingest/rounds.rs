//! Going through a rank's bytes in a few rounds, each of which is committed.

use std::ops::Range;

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use sufflux_dcx::{Tuning, text::file_range};
use sufflux_em::{RankContext, Result, journal::Journal};

/// Enough rounds that a kill loses little, and few enough that an output in parts does not get many
/// more parts.
const MOST_ROUNDS: u64 = 16;

/// The journal's entry in which a step keeps its finished rounds.
#[derive(Clone, Copy)]
pub struct Rounds<'a> {
    pub journal: &'a Journal,
    pub entry: &'a str,
    pub tuning: &'a Tuning,
}

#[derive(Clone, Copy)]
pub struct Round {
    index: u64,
    count: u64,
}

#[derive(Serialize, Deserialize)]
struct Saved<T> {
    done: u64,
    count: u64,
    so_far: T,
}

impl Round {
    /// This round's part of the range `bytes`.
    pub fn part_of(self, bytes: &Range<u64>) -> Range<u64> {
        file_range::even_part(bytes, self.index as usize, self.count as usize)
    }
}

impl Rounds<'_> {
    /// Calls `round` for each round that is not yet done, on a rank that has `bytes` to go through.
    /// Each call adds to the value that `start` gave in the first run. The last round is not
    /// committed. If `rounds` is `None`, there is only one round. Collective.
    pub fn run<T: Serialize + DeserializeOwned>(
        rounds: Option<Self>,
        ctx: &RankContext,
        bytes: u64,
        start: impl FnOnce() -> Result<T>,
        mut round: impl FnMut(Round, &mut T) -> Result<()>,
    ) -> Result<T> {
        let Some(Self { journal, entry, tuning }) = rounds else {
            let mut so_far = start()?;
            return round(Round { index: 0, count: 1 }, &mut so_far).map(|()| so_far);
        };
        let mut saved = match journal.get::<Saved<T>>(entry)? {
            Some(saved) => saved,
            None => {
                let count = (ctx.comm.max(bytes)? / tuning.round_bytes()).clamp(1, MOST_ROUNDS);
                Saved { done: 0, count, so_far: start()? }
            }
        };
        ctx.watch.expect(bytes);
        ctx.watch.advance(bytes / saved.count * saved.done);
        loop {
            round(Round { index: saved.done, count: saved.count }, &mut saved.so_far)?;
            saved.done += 1;
            if saved.done == saved.count {
                return Ok(saved.so_far);
            }
            journal.commit(ctx, entry, &saved, |_| false)?;
        }
    }
}

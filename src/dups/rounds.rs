//! Going through the text in order, in rounds. All ranks and threads share each round.

use std::ops::Range;

use sufflux_dcx::{Tuning, text::file_range::even_part};
use sufflux_em::{RankContext, Result, Worker};

/// This many rounds keep the scratch of a round small, and so the work that a kill loses.
const MOST_ROUNDS: u64 = 16;
/// The most tasks that a worker gets in a round, and the least if the text is long enough.
const MOST_TASKS: u64 = 4;
const LEAST_TASKS: u64 = 2;

/// How the text is cut into rounds and tasks. It is the same on all ranks.
#[derive(Clone, Copy)]
pub struct TextRounds {
    n: u64,
    /// The positions in a round, and the least positions in a task.
    round_len: u64,
    task_len: u64,
}

impl TextRounds {
    /// A task has to look back for the length of a window, so it has at least `min_length`
    /// positions. Collective.
    pub fn new(ctx: &RankContext, tuning: &Tuning, n: u64, min_length: u64) -> Result<Self> {
        let task_len = ctx.comm.max(tuning.piece_bytes())?.max(min_length);
        let threads = ctx.comm.sum(ctx.threads() as u64)?;
        let count = (n / task_len / threads / LEAST_TASKS).clamp(1, MOST_ROUNDS);
        Ok(Self { n, round_len: n.div_ceil(count), task_len })
    }

    /// The positions of the round that begins at `start`, unless the text ends there.
    pub fn from(&self, start: u64) -> Option<Range<u64>> {
        (start < self.n).then(|| start..self.n.min(start + self.round_len))
    }

    pub fn all(&self) -> impl Iterator<Item = Range<u64>> {
        std::iter::successors(self.from(0), |round| self.from(round.end))
    }

    /// This rank's positions in `round`.
    pub fn own_part(&self, ctx: &RankContext, round: &Range<u64>) -> Range<u64> {
        let ranks = ((round.end - round.start) / self.task_len).clamp(1, ctx.comm.size() as u64);
        even_part(round, ctx.comm.rank().index(), ranks as usize)
    }

    /// Has the workers call `task` for consecutive parts of `span`, and returns the results in the
    /// order of the parts.
    pub fn each_task<T: Send>(
        &self,
        ctx: &RankContext,
        span: &Range<u64>,
        task: impl Fn(&Worker, Range<u64>) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let most = MOST_TASKS * ctx.threads() as u64;
        let count = if span.is_empty() {
            0
        } else {
            ((span.end - span.start) / self.task_len).clamp(1, most)
        };
        let by_worker = ctx.run(|worker| {
            let mut results = Vec::new();
            while let Some(index) = worker.claim(count)? {
                let part = even_part(span, index as usize, count as usize);
                results.push((index, task(worker, part.clone())?));
                worker.watch.advance(part.end - part.start);
            }
            Ok(results)
        })?;
        let mut results: Vec<_> = by_worker.into_iter().flatten().collect();
        results.sort_unstable_by_key(|(index, _)| *index);
        Ok(results.into_iter().map(|(_, result)| result).collect())
    }
}

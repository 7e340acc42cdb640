//! Dividing a text among the ranks, and a rank's positions into tasks for its threads.

use std::ops::Range;

use sufflux_dcx::{Tuning, text::file_range::even_part};
use sufflux_em::{RankContext, Result, Worker};

use super::spread::{Spread, Wanted};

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
    /// Collective.
    pub fn new(ctx: &RankContext, tuning: &Tuning, n: u64) -> Result<Self> {
        let task_len = ctx.comm.max(tuning.piece_bytes())?;
        let threads = ctx.comm.sum(ctx.threads() as u64)?;
        let count = (n / task_len / threads / LEAST_TASKS).clamp(1, MOST_ROUNDS);
        Ok(Self { n, round_len: n.div_ceil(count), task_len })
    }

    /// The positions of the round that begins at `start`, unless the text ends there.
    pub fn from(&self, start: u64) -> Option<Range<u64>> {
        (start < self.n).then(|| start..self.n.min(start + self.round_len))
    }

    /// This rank's positions in `round`.
    pub fn own_part(&self, ctx: &RankContext, round: &Range<u64>) -> Range<u64> {
        let ranks = ((round.end - round.start) / self.task_len).clamp(1, ctx.comm.size() as u64);
        even_part(round, ctx.comm.rank().index(), ranks as usize)
    }

    /// Cuts `span` into consecutive tasks, none of which is empty.
    pub fn tasks(&self, ctx: &RankContext, span: &Range<u64>) -> Vec<Range<u64>> {
        let count = ((span.end - span.start) / self.task_len)
            .clamp(1, MOST_TASKS * ctx.threads() as u64) as usize;
        (0..count)
            .map(|index| even_part(span, index, count))
            .filter(|task| !task.is_empty())
            .collect()
    }

    /// This rank's tasks in a text of bytes, if tasks may only meet between two characters for which `may_meet` holds.
    /// The tasks of all ranks follow each other. Collective.
    pub fn aligned_tasks(
        &self,
        ctx: &RankContext,
        spread: &Spread,
        may_meet: fn(char, char) -> bool,
    ) -> Result<Vec<Range<u64>>> {
        let view = &spread.view(&spread.own_span, Wanted::default())?;
        let starts = self.each_task(ctx, &spread.own_span, |worker, task| {
            let mut text = view.text(&worker.budget)?;
            for position in task.clone() {
                if position == 0 {
                    return Ok(Some(position));
                }
                let (span, before) = text.character_at(position - 1)?;
                if span.end == position && may_meet(before, text.character_at(position)?.1) {
                    return Ok(Some(position));
                }
                worker.check()?;
            }
            Ok(None)
        })?;
        let starts = Vec::from_iter(starts.into_iter().flatten());
        let firsts = ctx.comm.all_gather_word(starts.first().copied().unwrap_or(self.n))?;
        let end =
            firsts[ctx.comm.rank().index() + 1..].iter().fold(self.n, |end, &first| end.min(first));
        let ends = starts.iter().copied().skip(1).chain([end]);
        Ok(starts.iter().zip(ends).map(|(&start, end)| start..end).collect())
    }

    /// Has the workers call `task` for consecutive parts of `span`, and returns the results in the
    /// order of the parts.
    pub fn each_task<T: Send>(
        &self,
        ctx: &RankContext,
        span: &Range<u64>,
        task: impl Fn(&Worker, Range<u64>) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let tasks = &self.tasks(ctx, span);
        ctx.run(|worker| claim_tasks(worker, tasks, |_, part| task(worker, part))).map(in_order)
    }
}

/// From the start of the first of `tasks` to the end of the last.
pub fn hull(tasks: &[Range<u64>]) -> Range<u64> {
    tasks.first().zip(tasks.last()).map_or(0..0, |(first, last)| first.start..last.end)
}

/// Calls `task` with the index and the positions of each of the `tasks` that `worker` claims.
pub fn claim_tasks<T>(
    worker: &Worker,
    tasks: &[Range<u64>],
    mut task: impl FnMut(usize, Range<u64>) -> Result<T>,
) -> Result<Vec<(u64, T)>> {
    let mut results = Vec::new();
    while let Some(index) = worker.claim(tasks.len() as u64)? {
        results.push((index, task(index as usize, tasks[index as usize].clone())?));
    }
    Ok(results)
}

/// What [`claim_tasks`] has returned to each worker, in the order of the tasks.
pub fn in_order<T>(by_worker: Vec<Vec<(u64, T)>>) -> Vec<T> {
    let mut results: Vec<_> = by_worker.into_iter().flatten().collect();
    results.sort_unstable_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}

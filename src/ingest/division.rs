//! Which of the inputs each rank reads: bytes where they are only copied or summed, and whole files
//! where they are decoded.

use std::ops::Range;

use sufflux_em::{Result, comm::Comm};

use crate::{
    input::{Group, Input, Inputs, Reach},
    text::{FileRange, file_range},
};

/// The ranges that are held at once, and about the most tasks that a rank makes of a group.
const BATCH: usize = 1024;
/// Opening a file counts as so many bytes of work.
const FILE_WEIGHT: u64 = 4096;

/// One rank's bytes of a group of files that are laid end to end.
pub struct Dealt<'a> {
    inputs: &'a Inputs,
    group: &'a Group,
    /// The offset of the first file that this rank has in its list.
    origin: u64,
    pub span: Range<u64>,
}

impl Dealt<'_> {
    /// Shows `visit` the ranges in order, some at a time.
    pub fn each_batch(&self, mut visit: impl FnMut(&[FileRange]) -> Result<()>) -> Result<()> {
        let mut origin = self.origin;
        let mut batch = Vec::new();
        for input in self.inputs.of(self.group) {
            let Input { path, len, .. } = input?;
            let span = self.span.start.max(origin)..self.span.end.min(origin + len);
            batch.extend((!span.is_empty()).then_some(FileRange { path, origin, span }));
            origin += len;
            if batch.len() == BATCH {
                visit(&std::mem::take(&mut batch))?;
            }
        }
        visit(&batch)
    }
}

/// Consecutive inputs for one thread to decode.
pub struct Task {
    span: Range<u64>,
    pub bytes: u64,
}

impl Inputs {
    /// Divides a group of files, which begins at the offset `start`, among the ranks.
    pub fn deal<'a>(&'a self, comm: &Comm, group: &'a Group, start: u64) -> Dealt<'a> {
        if group.reach == Reach::Shard {
            let origin = start + group.shard_lengths[..comm.rank().index()].iter().sum::<u64>();
            let span = origin..origin + group.shard_lengths[comm.rank().index()];
            return Dealt { inputs: self, group, origin, span };
        }
        let whole = start..start + group.bytes;
        let span = file_range::even_part(&whole, comm.rank().index(), comm.size());
        Dealt { inputs: self, group, origin: start, span }
    }

    /// This rank's files of a group. A shared one goes to the rank in whose even share of the work
    /// its middle lies.
    pub fn tasks(&self, comm: &Comm, group: &Group) -> Result<Vec<Task>> {
        let ranks = comm.size() as u128;
        let total = u128::from(group.bytes + group.count * FILE_WEIGHT);
        let least_weight = total / ranks / BATCH as u128;
        let mut tasks = Vec::<Task>::new();
        let (mut passed, mut task_start) = (0, 0);
        let mut inputs = self.at(group.span.clone());
        let mut offset = inputs.offset();
        while let Some(input) = inputs.next().transpose()? {
            let weight = u128::from(input.len + FILE_WEIGHT);
            let owner = match group.reach {
                Reach::Shared => sufflux_em::comm::ProcessRank::new(
                    ((passed + weight / 2) * ranks / total) as usize,
                ),
                Reach::Shard => comm.rank(),
                Reach::Stream => comm.first_process(),
            };
            match tasks.last_mut() {
                _ if owner != comm.rank() => {}
                Some(task) if passed - task_start < least_weight => {
                    task.span.end = inputs.offset();
                    task.bytes += input.len;
                }
                _ => {
                    tasks.push(Task { span: offset..inputs.offset(), bytes: input.len });
                    task_start = passed;
                }
            }
            passed += weight;
            offset = inputs.offset();
        }
        Ok(tasks)
    }

    pub fn in_task(&self, task: &Task) -> impl Iterator<Item = Result<Input>> + use<'_> {
        self.at(task.span.clone())
    }
}

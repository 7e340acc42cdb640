//! Which of the inputs each rank reads: bytes where they are only copied or summed, and whole files
//! where they are decoded.

use std::ops::Range;

use sufflux_em::{
    Result,
    comm::{Comm, ProcessRank},
};

use crate::{
    input::{Group, Input, Inputs, Reach},
    text::{FileRange, file_range},
};

/// The file ranges that are held at once, and about the most tasks that a rank makes of a group.
const AT_ONCE: usize = 1024;

/// Opening a file counts as so many bytes of work.
const FILE_WEIGHT: u64 = 4096;

/// One rank's bytes of a group of files that are laid end to end.
pub struct OwnBytes<'a> {
    inputs: &'a Inputs,
    group: &'a Group,
    /// The offset of the first file that this rank has in its list.
    origin: u64,
    pub span: Range<u64>,
}

impl<'a> OwnBytes<'a> {
    /// Of a group that begins at the offset `start`.
    pub fn of(comm: &Comm, inputs: &'a Inputs, group: &'a Group, start: u64) -> Self {
        let index = comm.rank().index();
        if group.reach == Reach::Shard {
            let origin = start + comm.before_mine(&group.shard_lengths).iter().sum::<u64>();
            return Self {
                inputs,
                group,
                origin,
                span: origin..origin + group.shard_lengths[index],
            };
        }
        let span = file_range::even_part(&(start..start + group.bytes), index, comm.size());
        Self { inputs, group, origin: start, span }
    }

    /// Shows `visit` the ranges in order, some at a time.
    pub fn each_batch(&self, mut visit: impl FnMut(&[FileRange]) -> Result<()>) -> Result<()> {
        let mut origin = self.origin;
        let mut batch = Vec::new();
        for input in self.inputs.in_group(self.group) {
            let Input { path, len, .. } = input?;
            let span = self.span.start.max(origin)..self.span.end.min(origin + len);
            if !span.is_empty() {
                batch.push(FileRange { path, origin, span });
            }
            origin += len;
            if batch.len() == AT_ONCE {
                visit(&std::mem::take(&mut batch))?;
            }
        }
        visit(&batch)
    }
}

/// Consecutive inputs for one thread to decode.
pub struct DecodeTask {
    /// In the list of inputs.
    span: Range<u64>,
    pub bytes: u64,
}

impl DecodeTask {
    /// This rank's files of a group. A shared one goes to the rank in whose even share of the work
    /// its middle lies.
    pub fn all_of(comm: &Comm, inputs: &Inputs, group: &Group) -> Result<Vec<Self>> {
        let ranks = comm.size() as u128;
        let total = u128::from(group.bytes + group.count * FILE_WEIGHT);
        let least_weight = total / ranks / AT_ONCE as u128;
        let mut tasks = Vec::<Self>::new();
        let mut passed = 0;
        let mut task_start = 0;
        let mut list = inputs.in_span(group.span.clone());
        let mut offset = list.offset();
        while let Some(input) = list.next().transpose()? {
            let weight = u128::from(input.len + FILE_WEIGHT);
            let owner = match group.reach {
                Reach::Shared => ProcessRank::new(((passed + weight / 2) * ranks / total) as usize),
                Reach::Shard => comm.rank(),
                Reach::Stream => comm.stdin_rank(),
            };
            match tasks.last_mut() {
                _ if owner != comm.rank() => {}
                Some(task) if passed - task_start < least_weight => {
                    task.span.end = list.offset();
                    task.bytes += input.len;
                }
                _ => {
                    tasks.push(Self { span: offset..list.offset(), bytes: input.len });
                    task_start = passed;
                }
            }
            passed += weight;
            offset = list.offset();
        }
        Ok(tasks)
    }

    pub fn inputs<'a>(&self, inputs: &'a Inputs) -> impl Iterator<Item = Result<Input>> + use<'a> {
        inputs.in_span(self.span.clone())
    }
}

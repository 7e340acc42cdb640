//! Which bytes of the inputs each rank reads, when the inputs are only copied or checksummed.

use std::ops::Range;

use sufflux_corpus::{Input, Reach};
use sufflux_dcx::text::{FileRange, file_range};
use sufflux_em::{Result, comm::Comm};

use super::inputs::{Group, Inputs};

/// The most file ranges that are held at once.
const AT_ONCE: usize = 1024;

/// One rank's bytes of a group of files that are laid end to end.
pub struct OwnBytes<'a> {
    inputs: &'a Inputs,
    group: &'a Group,
    /// The offset of the first file that this rank has in its list.
    origin: u64,
    pub span: Range<u64>,
}

impl<'a> OwnBytes<'a> {
    /// This rank's bytes of `group`, which begins at the offset `start`.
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
        let span = file_range::even_part(
            &(start..start + group.bytes),
            index,
            inputs.readers(comm.size()),
        );
        Self { inputs, group, origin: start, span }
    }

    /// Passes the ranges to `visit` in order, a batch at a time.
    pub fn each_batch(&self, mut visit: impl FnMut(&[FileRange]) -> Result<()>) -> Result<()> {
        let mut origin = self.origin;
        let mut batch = Vec::new();
        for input in self.inputs.in_group(self.group) {
            let Input { path, len, .. } = input;
            let span = self.span.start.max(origin)..self.span.end.min(origin + len);
            if !span.is_empty() {
                batch.push(FileRange { path: path.clone(), origin, span });
            }
            origin += len;
            if batch.len() == AT_ONCE {
                visit(&std::mem::take(&mut batch))?;
            }
        }
        visit(&batch)
    }
}

//! What the inputs that can be read only once have held.

use serde::{Deserialize, Serialize};
use sufflux_em::{RankContext, Result};

use crate::{
    input::{Inputs, Reach},
    text::{Checksum, RunningChecksum, file_range},
};

/// What has been read of a job's streams, laid end to end.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Streams(RunningChecksum);

impl Streams {
    pub fn add(&mut self, bytes: &[u8]) {
        self.0.add(bytes);
    }

    /// With a last byte that is not zero, so that the length counts.
    pub fn identity(self) -> Checksum {
        let RunningChecksum { len, checksum } = self.0;
        if len == 0 { checksum } else { checksum + Checksum::of(len, &[1]) }
    }
}

/// Reads a job's streams through, for their identity. Collective.
pub fn skim_streams(ctx: &RankContext, inputs: &Inputs) -> Result<Checksum> {
    ctx.comm.on_rank(ctx.comm.stdin_rank(), || {
        let mut streams = Streams::default();
        let check = &|| ctx.watch.check();
        let mut buffer = ctx.budget.reserve("input", file_range::block_words(ctx.budget.free()))?;
        let groups = inputs.groups.iter().filter(|group| group.reach == Reach::Stream);
        for input in groups.flat_map(|group| inputs.in_group(group)) {
            let input = input?;
            let mut reader =
                input.open(ctx.scratch.traffic(), check, |bytes| streams.add(bytes))?;
            while reader.next(buffer.cast_mut())? > 0 {}
        }
        Ok(streams.identity())
    })
}

//! Checksums of the inputs that can be read only once, by which a resumed run knows that it gets
//! the same bytes.

use serde::{Deserialize, Serialize};
use sufflux_corpus::Reach;
use sufflux_dcx::text::{Checksum, RunningChecksum, file_range};
use sufflux_em::{Error, ErrorKind, RankContext, Result};

use super::inputs::{Group, Inputs};

/// What has been read of a job's streams, laid end to end.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Streams(RunningChecksum);

impl Streams {
    pub fn add(&mut self, bytes: &[u8]) {
        self.0.add(bytes);
    }

    /// The checksum of the bytes with a 1 appended, so that trailing zeros count too.
    pub fn identity(self) -> Checksum {
        let RunningChecksum { len, checksum } = self.0;
        if len == 0 { checksum } else { checksum + Checksum::of(len, &[1]) }
    }
}

/// Checks streams that are read from their start again against what an earlier run has read of
/// them.
pub struct StreamCheck {
    now: Streams,
    earlier: Streams,
    has_differed: bool,
}

impl StreamCheck {
    pub fn new(earlier: Streams) -> Self {
        Self { now: Streams::default(), earlier, has_differed: false }
    }

    pub fn add(&mut self, bytes: &[u8]) {
        let known = self.earlier.0.len.saturating_sub(self.now.0.len);
        let (again, new) = bytes.split_at(known.min(bytes.len() as u64) as usize);
        self.now.add(again);
        self.has_differed |= again.len() as u64 == known && known > 0 && self.now != self.earlier;
        self.now.add(new);
    }

    /// The longest start of the streams that any run has read. It fails if this run has read other
    /// bytes.
    pub fn latest(&self) -> Result<Streams> {
        if self.has_differed {
            return Err(changed());
        }
        Ok(if self.now.0.len < self.earlier.0.len { self.earlier } else { self.now })
    }

    pub fn has_caught_up(&self) -> bool {
        self.now.0.len >= self.earlier.0.len
    }

    /// Fails unless this run has read exactly `expected`.
    pub fn insist_on(&self, expected: Streams) -> Result<()> {
        if self.now == expected { Ok(()) } else { Err(changed()) }
    }
}

/// The error for an input that is not what an earlier run read.
pub fn changed_since(input: &str) -> Error {
    let advice = "bring back what it held, or give --restart";
    Error::new(ErrorKind::State, format!("{input} has changed since the earlier run; {advice}"))
}

pub fn changed() -> Error {
    changed_since("the input that comes through a pipe")
}

/// Passes `visit` all bytes of a group that is a stream.
pub fn skim(
    ctx: &RankContext,
    inputs: &Inputs,
    group: &Group,
    mut visit: impl FnMut(&[u8]),
) -> Result<()> {
    let check = &|| ctx.watch.check();
    let mut buffer = ctx.budget.reserve("input", file_range::block_words(ctx.budget.free()))?;
    for input in inputs.in_group(group) {
        let mut reader = input.open(ctx.scratch.traffic(), check, &mut visit)?;
        while reader.next(buffer.cast_mut())? > 0 {}
    }
    Ok(())
}

/// Reads a job's streams through, for their identity. Collective.
pub fn skim_streams(ctx: &RankContext, inputs: &Inputs) -> Result<Checksum> {
    ctx.comm.on_rank(ctx.comm.stdin_rank(), || {
        let mut streams = Streams::default();
        for group in inputs.groups.iter().filter(|group| group.reach == Reach::Stream) {
            skim(ctx, inputs, group, |bytes| streams.add(bytes))?;
        }
        Ok(streams.identity())
    })
}

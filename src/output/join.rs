//! `OUT.text`: the inputs as one text, where they are not simply one file.

use std::{fs::File, io::Write, ops::Range};

use serde::{Deserialize, Serialize};
use sufflux_em::{Env, IoContext, Result, scratch::cache::Throttle};

use super::Staged;
use crate::text::{
    Checksum,
    input::{self, Input, Portion, Reach},
};

#[derive(Serialize, Deserialize)]
pub struct Joined {
    pub n: u64,
    /// Of the streams among the inputs, laid end to end.
    pub streams: Checksum,
    /// With `--parts`, the slices that this rank wrote.
    slices: Vec<Range<u64>>,
}

impl Joined {
    /// What this rank is to read of the text.
    pub fn portions(&self, env: &Env, staged: &Staged) -> Vec<Portion> {
        if !staged.parts {
            return vec![Portion::share(
                &staged.temporary,
                0..self.n,
                env.comm.rank(),
                env.comm.size(),
            )];
        }
        self.slices
            .iter()
            .filter(|span| !span.is_empty())
            .map(|span| staged.portion(span.clone()))
            .collect()
    }
}

/// Copies the inputs into `staged`, in order. Collective.
pub fn join(env: &Env, inputs: &[Input], staged: &Staged) -> Result<Joined> {
    let (comm, mut streams) = (env.comm, Streams::default());
    let (mut n, mut slices) = (0, Vec::new());
    staged.create(comm)?;
    staged.truncate(comm, 0)?;
    for group in input::groups(inputs) {
        if group[0].reach == Reach::Stream {
            let before = streams.len;
            streams =
                comm.on_rank(comm.first_process(), || pour(env, &group[0], staged, n, streams))?;
            let len = streams.len - before;
            slices.extend((comm.rank() == comm.first_process()).then_some(n..n + len));
            n += len;
        } else {
            let dealt = input::deal(comm, group, n)?;
            copy(env, &dealt.portions, staged, dealt.span.clone())?;
            slices.push(dealt.span);
            n += dealt.lengths.iter().sum::<u64>();
        }
    }
    comm.barrier()?;
    Ok(Joined { n, streams: streams.identity(), slices })
}

/// What has been read of the streams.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Streams {
    len: u64,
    checksum: Checksum,
}

impl Streams {
    fn add(&mut self, bytes: &[u8]) {
        self.checksum = self.checksum + Checksum::of(self.len, bytes);
        self.len += bytes.len() as u64;
    }

    /// With a last byte that is not zero, so that the length counts.
    fn identity(self) -> Checksum {
        if self.len == 0 { self.checksum } else { self.checksum + Checksum::of(self.len, &[1]) }
    }
}

/// Reads the streams through, for what `Joined::streams` would be. Collective.
pub fn skim_streams(env: &Env, inputs: &[Input]) -> Result<Checksum> {
    env.comm.on_rank(env.comm.first_process(), || {
        let mut streams = Streams::default();
        for input in inputs.iter().filter(|input| input.reach == Reach::Stream) {
            input.pour(env, |bytes| {
                streams.add(bytes);
                Ok(())
            })?;
        }
        Ok(streams.identity())
    })
}

fn copy(env: &Env, portions: &[Portion], staged: &Staged, bytes: Range<u64>) -> Result<()> {
    env.watch.expect(bytes.end - bytes.start);
    let slice = staged.slice(&env.scratch, bytes)?;
    env.run(|worker| {
        let mut buffer =
            worker.budget.reserve("input", input::block_words(worker.budget.total()))?;
        input::each_block(worker, portions, buffer.cast_mut(), |offset, bytes| {
            slice.write(offset, bytes)
        })
    })?;
    slice.finish(env.comm)?;
    env.comm.barrier()
}

/// Copies a stream to the offset `start`.
fn pour(
    env: &Env,
    input: &Input,
    staged: &Staged,
    start: u64,
    mut streams: Streams,
) -> Result<Streams> {
    let Portion { path, origin, .. } = staged.portion(start..start);
    let open = File::options().append(true).create(true).open(&path);
    let mut file = open
        .and_then(|file| file.set_len(start - origin).map(|()| file))
        .cannot("write", &staged.path)?;
    let throttle = Throttle::default();
    input.pour(env, |bytes| {
        streams.add(bytes);
        env.scratch.traffic().add_written(bytes.len());
        let written = file
            .write_all(bytes)
            .and_then(|()| throttle.wrote(&file, bytes.len(), env.scratch.cache()));
        written.cannot("write", &staged.path)
    })?;
    Ok(streams)
}

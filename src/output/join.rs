//! `OUT.text`: the inputs as one text, where they are not simply one file.

use std::{fs::File, io::Write, ops::Range};

use serde::{Deserialize, Serialize};
use sufflux_em::{Env, Event, IoContext, Result, scratch::cache::Throttle};

use super::{Staged, slice::Written};
use crate::text::{
    Checksum, documents,
    input::{self, Input, Portion, Reach},
    stream::Streams,
};

#[derive(Serialize, Deserialize)]
pub struct Joined {
    pub n: u64,
    /// Of the streams among the inputs, laid end to end.
    pub streams: Checksum,
    /// With `--parts`, the slices that this rank wrote.
    pub slices: Vec<Range<u64>>,
    /// This rank's part of `OUT.docs`.
    #[serde(default)]
    pub docs: Written,
    #[serde(default)]
    pub documents: u64,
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

/// Copies raw inputs into `staged`, in order. If their format is a `guess`, a stream that looks
/// otherwise gets a warning. Collective.
pub fn join(env: &Env, inputs: &[Input], staged: &Staged, guess: bool) -> Result<Joined> {
    let (comm, mut streams) = (env.comm, Streams::default());
    let (mut n, mut slices) = (0, Vec::new());
    staged.create(comm)?;
    staged.truncate(comm, 0)?;
    for group in input::groups(inputs) {
        if group[0].reach == Reach::Stream {
            let before = streams.len;
            streams = comm.on_rank(comm.first_process(), || {
                pour(env, &group[0], staged, n, streams, guess)
            })?;
            let len = streams.len - before;
            comm.on_root(|| group[0].holds_whole_tokens(len))?;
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
    Ok(Joined { n, streams: streams.identity(), slices, docs: Written::default(), documents: 0 })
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
    mut guess: bool,
) -> Result<Streams> {
    let Portion { path, origin, .. } = staged.portion(start..start);
    let open = File::options().append(true).create(true).open(&path);
    let mut file = open
        .and_then(|file| file.set_len(start - origin).map(|()| file))
        .cannot("write", &staged.path)?;
    let throttle = Throttle::default();
    input.pour(env, |bytes| {
        if std::mem::take(&mut guess)
            && let Some(warning) = documents::disguise(&input.path, bytes)
        {
            env.watch.tell(Event::Warning(&warning));
        }
        streams.add(bytes);
        env.scratch.traffic().add_written(bytes.len());
        let written = file
            .write_all(bytes)
            .and_then(|()| throttle.wrote(&file, bytes.len(), env.scratch.cache()));
        written.cannot("write", &staged.path)
    })?;
    Ok(streams)
}

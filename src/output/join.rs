//! `OUT.text`: the inputs as one text, where they are not simply one file.

use std::{
    fs::File,
    io::{self, Write},
    ops::Range,
};

use serde::{Deserialize, Serialize};
use sufflux_em::{Env, IoContext, Result};

use super::Staged;
use crate::text::input::{self, Input, Portion, Reach};

#[derive(Serialize, Deserialize)]
pub struct Joined {
    pub n: u64,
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
        let portion = |span: &Range<u64>| Portion {
            path: staged.part(span.start),
            origin: span.start,
            span: span.clone(),
        };
        self.slices.iter().filter(|span| !span.is_empty()).map(portion).collect()
    }
}

/// Copies the inputs into `staged`, in order. Collective.
pub fn join(env: &Env, inputs: &[Input], staged: &Staged) -> Result<Joined> {
    let (comm, mut joined) = (env.comm, Joined { n: 0, slices: Vec::new() });
    staged.create(comm)?;
    for group in inputs.chunk_by(|a, b| a.reach == Reach::Shared && b.reach == Reach::Shared) {
        let (input, start) = (&group[0], joined.n);
        let (len, mine) = match input.reach {
            Reach::Stream => {
                let len = comm.on_root(|| pour(env, input, staged, start))?;
                (len, start..start + if comm.rank() == 0 { len } else { 0 })
            }
            Reach::Shard => {
                let lens = comm.each(input.len)?;
                let origin = start + lens[..comm.rank()].iter().sum::<u64>();
                let span = origin..origin + input.len;
                copy(
                    env,
                    &[Portion { path: input.path.clone(), origin, span: span.clone() }],
                    staged,
                    span.clone(),
                )?;
                (lens.iter().sum(), span)
            }
            Reach::Shared => {
                let len = group.iter().map(|input| input.len).sum::<u64>();
                let mine =
                    Portion::share(&input.path, start..start + len, comm.rank(), comm.size()).span;
                let (mut origin, mut portions) = (start, Vec::new());
                for input in group {
                    let span = mine.start.max(origin)..mine.end.min(origin + input.len);
                    if !span.is_empty() {
                        portions.push(Portion { path: input.path.clone(), origin, span });
                    }
                    origin += input.len;
                }
                copy(env, &portions, staged, mine.clone())?;
                (len, mine)
            }
        };
        joined.n += len;
        joined.slices.push(mine);
    }
    comm.barrier()?;
    Ok(joined)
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

/// Copies a stream to the offset `start`, and returns its length.
fn pour(env: &Env, input: &Input, staged: &Staged, start: u64) -> Result<u64> {
    let (path, offset) =
        if staged.parts { (staged.part(start), 0) } else { (staged.temporary.clone(), start) };
    let open = File::options().append(true).create(true).open(&path);
    let mut file =
        open.and_then(|file| file.set_len(offset).map(|()| file)).cannot("write", &staged.path)?;
    let mut buffer = env.budget.reserve("input", input::block_words(env.budget.free()))?;
    let (mut stream, bytes, mut len) = (input.stream()?, buffer.cast_mut::<u8>(), 0);
    loop {
        env.watch.check()?;
        let count = match stream.read(bytes) {
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => continue,
            other => other.cannot("read", &input.path)?,
        };
        if count == 0 {
            return file.sync_data().cannot("write", &staged.path).map(|()| len);
        }
        file.write_all(&bytes[..count]).cannot("write", &staged.path)?;
        env.scratch.traffic().add_read(count);
        env.scratch.traffic().add_written(count);
        len += count as u64;
    }
}

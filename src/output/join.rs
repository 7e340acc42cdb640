//! `OUT.text`: the inputs as one text, where they are not simply one file.

use std::{fs::File, io::Write, ops::Range};

use serde::{Deserialize, Serialize};
use sufflux_em::{
    IoContext, RankContext, Result,
    scratch::{cache::Throttle, close},
};

use super::{slice::Written, staged::StagedFile};
use crate::{
    ingest::{Dealt, Streams},
    input::{Decoding, Input, Inputs, Notes, Reach, Reading, TokenFile},
    text::{Checksum, FileRange, file_range},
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
    pub token_file: Option<TokenFile>,
    /// Whether the text got infini-gram's separator in front.
    #[serde(default)]
    pub lead_added: bool,
}

impl Joined {
    /// What this rank is to read of the text.
    pub fn ranges(&self, ctx: &RankContext, staged: &StagedFile) -> Vec<FileRange> {
        if !staged.parts {
            return vec![FileRange::own_part(ctx.comm, &staged.temporary, self.n)];
        }
        self.slices
            .iter()
            .filter(|span| !span.is_empty())
            .map(|span| staged.range(span.clone()))
            .collect()
    }
}

/// Copies inputs that have no documents into `staged`, in order. Collective.
pub fn join(
    ctx: &RankContext,
    inputs: &Inputs,
    reading: &Reading,
    staged: &StagedFile,
) -> Result<Joined> {
    let (comm, mut streams) = (ctx.comm, Streams::default());
    let (mut n, mut slices, mut notes) = (0, Vec::new(), Notes::default());
    staged.create(comm)?;
    staged.truncate(comm, 0)?;
    for group in &inputs.groups {
        if group.reach != Reach::Stream {
            let dealt = inputs.deal(comm, group, n);
            copy(ctx, &dealt, staged)?;
            slices.push(dealt.span);
            n += group.bytes;
            continue;
        }
        for input in inputs.of(group) {
            let poured = comm.on_rank(comm.first_process(), || {
                pour(ctx, &input?, reading, staged, n, streams)
            })?;
            slices.extend((comm.rank() == comm.first_process()).then_some(n..n + poured.len));
            n += poured.len;
            streams = poured.streams;
            notes = notes.and(poured.notes);
        }
    }
    if comm.is_root() {
        notes.tell(ctx.watch, "stream");
    }
    comm.barrier()?;
    Ok(Joined {
        n,
        streams: streams.identity(),
        slices,
        docs: Written::default(),
        documents: 0,
        // Files that are only copied hold bare tokens, which may need all the bits of a symbol.
        token_file: notes.token_file.filter(|_| inputs.bytes() == 0),
        lead_added: false,
    })
}

/// Reads the streams through, for what `Joined::streams` would be. Collective.
pub fn skim_streams(ctx: &RankContext, inputs: &Inputs) -> Result<Checksum> {
    ctx.comm.on_rank(ctx.comm.first_process(), || {
        let (mut streams, check) = (Streams::default(), &|| ctx.watch.check());
        let mut buffer = ctx.budget.reserve("input", file_range::block_words(ctx.budget.free()))?;
        let groups = inputs.groups.iter().filter(|group| group.reach == Reach::Stream);
        for input in groups.flat_map(|group| inputs.of(group)) {
            let input = input?;
            let mut reader =
                input.open(ctx.scratch.traffic(), check, |bytes| streams.add(bytes))?;
            while reader.next(buffer.cast_mut())? > 0 {}
        }
        Ok(streams.identity())
    })
}

fn copy(ctx: &RankContext, dealt: &Dealt, staged: &StagedFile) -> Result<()> {
    ctx.watch.expect(dealt.span.end - dealt.span.start);
    let slice = staged.slice(&ctx.scratch, dealt.span.clone())?;
    dealt.each_batch(|ranges| {
        let copied = ctx.run(|worker| {
            let mut buffer =
                worker.budget.reserve("input", file_range::block_words(worker.budget.total()))?;
            file_range::each_block(worker, ranges, &mut buffer, |offset, bytes| {
                slice.write(offset, bytes)
            })
        });
        copied.map(drop)
    })?;
    slice.finish(ctx.comm)?;
    ctx.comm.barrier()
}

#[derive(Serialize, Deserialize)]
struct Poured {
    len: u64,
    streams: Streams,
    notes: Notes,
}

/// Writes a stream's text from the offset `start` on.
fn pour(
    ctx: &RankContext,
    input: &Input,
    reading: &Reading,
    staged: &StagedFile,
    start: u64,
    mut streams: Streams,
) -> Result<Poured> {
    let FileRange { path, origin, .. } = staged.range(start..start);
    let open = File::options().append(true).create(true).open(&path);
    let mut file = open
        .and_then(|file| file.set_len(start - origin).map(|()| file))
        .cannot("write", &staged.path)?;
    let (throttle, traffic, mut len) = (Throttle::default(), ctx.scratch.traffic(), 0);
    let sink = &mut |bytes: &[u8]| {
        len += bytes.len() as u64;
        traffic.add_written(bytes.len());
        let written = file
            .write_all(bytes)
            .and_then(|()| throttle.wrote(&file, bytes.len(), ctx.scratch.cache()));
        written.cannot("write", &staged.path)
    };
    // Tokens may turn out to be compressed.
    let notes = Decoding::with_all_memory(ctx, reading, |decoding| {
        input.decode(decoding, |bytes| streams.add(bytes), sink, None)
    })?;
    close(file).cannot("write", &staged.path)?;
    Ok(Poured { len, streams, notes })
}

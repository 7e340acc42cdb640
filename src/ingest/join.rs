//! `OUT.text` from inputs that need only be laid end to end.

use std::{fs::File, io::Write, ops::Range};

use serde::{Deserialize, Serialize};
use sufflux_em::{
    IoContext, RankContext, Result,
    scratch::{cache::Throttle, close},
};

use super::{division::OwnBytes, streams::Streams};
use crate::{
    index::write::{StagedFile, Written},
    input::{Decoding, Input, Inputs, Notes, Reach, Reading, TokenFile},
    text::{Checksum, FileRange, file_range},
};

/// What is known of `OUT.text` and `OUT.docs` once they are written.
#[derive(Serialize, Deserialize)]
pub struct Joined {
    /// The bytes of the text.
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

/// Copies inputs that have no documents into `staged`, in order. Collective.
pub fn copy_all(
    ctx: &RankContext,
    inputs: &Inputs,
    reading: &Reading,
    staged: &StagedFile,
) -> Result<Joined> {
    let comm = ctx.comm;
    let mut n = 0;
    let mut slices = Vec::new();
    let mut streams = Streams::default();
    let mut notes = Notes::default();
    staged.create_empty(comm)?;
    for group in &inputs.groups {
        if group.reach != Reach::Stream {
            let mine = OwnBytes::of(comm, inputs, group, n);
            copy_files(ctx, &mine, staged)?;
            slices.push(mine.span);
            n += group.bytes;
            continue;
        }
        let reader = comm.stdin_rank();
        for input in inputs.in_group(group) {
            let copied =
                comm.on_rank(reader, || copy_stream(ctx, &input?, reading, staged, n, streams))?;
            if comm.rank() == reader {
                slices.push(n..n + copied.len);
            }
            n += copied.len;
            streams = copied.streams;
            notes = notes.and(copied.notes);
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

/// Collective.
fn copy_files(ctx: &RankContext, mine: &OwnBytes, staged: &StagedFile) -> Result<()> {
    ctx.watch.expect(mine.span.end - mine.span.start);
    let slice = staged.slice(&ctx.scratch, mine.span.clone())?;
    mine.each_batch(|ranges| {
        ctx.run(|worker| {
            let mut buffer = file_range::block_buffer(worker)?;
            file_range::each_block(worker, ranges, &mut buffer, |offset, bytes| {
                slice.write(offset, bytes)
            })
        })?;
        Ok(())
    })?;
    slice.finish(ctx.comm)?;
    ctx.comm.barrier()
}

#[derive(Serialize, Deserialize)]
struct CopiedStream {
    len: u64,
    /// With this one.
    streams: Streams,
    notes: Notes,
}

/// Writes a stream's text from the offset `start` on.
fn copy_stream(
    ctx: &RankContext,
    input: &Input,
    reading: &Reading,
    staged: &StagedFile,
    start: u64,
    mut streams: Streams,
) -> Result<CopiedStream> {
    let FileRange { path, origin, .. } = staged.range(start..start);
    let mut file =
        File::options().append(true).create(true).open(&path).cannot("write", &staged.path)?;
    file.set_len(start - origin).cannot("write", &staged.path)?;
    let throttle = Throttle::default();
    let mut len = 0;
    let sink = &mut |bytes: &[u8]| {
        len += bytes.len() as u64;
        ctx.scratch.traffic().add_written(bytes.len());
        file.write_all(bytes).cannot("write", &staged.path)?;
        throttle.wrote(&file, bytes.len(), ctx.scratch.cache()).cannot("write", &staged.path)
    };
    // Tokens may turn out to be compressed.
    let notes = Decoding::with_all_memory(ctx, reading, |decoding| {
        input.decode(decoding, |bytes| streams.add(bytes), sink, None)
    })?;
    close(file).cannot("write", &staged.path)?;
    Ok(CopiedStream { len, streams, notes })
}

//! `OUT.text` from inputs that need only be laid end to end.

use std::{io::Write, ops::Range};

use serde::{Deserialize, Serialize};
use sufflux_corpus::{Decoding, Input, Notes, Reach, Reading, TokenFile};
use sufflux_dcx::text::{Checksum, FileRange, RunningChecksum, file_range};
use sufflux_em::{
    IoContext, RankContext, Result,
    scratch::{cache::Throttle, close, private_file},
};
use sufflux_index::write::{Outputs, StagedFile, Written};

use super::{
    context::Ingest,
    division::OwnBytes,
    rounds::{Round, Rounds},
    sources::WrittenSources,
    streams::Streams,
};

/// What is known of `OUT.text` and `OUT.docs` once they are written.
#[derive(Serialize, Deserialize)]
pub struct Joined {
    /// The text's length in bytes.
    pub n: u64,
    /// The identity of the streams among the inputs, laid end to end.
    pub streams: Checksum,
    /// The checksum of the whole text, as the ranks wrote it.
    #[serde(default)]
    pub checksum: Option<Checksum>,
    /// With `--parts`, the slices that this rank wrote.
    pub slices: Vec<Range<u64>>,
    /// This rank's part of `OUT.docs`.
    #[serde(default)]
    pub docs: Written,
    #[serde(default)]
    pub documents: u64,
    #[serde(default)]
    pub sources: Option<WrittenSources>,
    pub token_file: Option<TokenFile>,
    /// Whether the text got infini-gram's separator in front.
    #[serde(default)]
    pub lead_added: bool,
    #[serde(default)]
    pub file_counts: Option<String>,
}

impl Joined {
    /// Whether this rank's parts of `OUT.docs` and `OUT.sources` are as they were written.
    pub(super) fn has_its_tables(&self, ctx: &RankContext, outputs: &Outputs) -> Result<bool> {
        let sources = self.sources.as_ref().map(|sources| &sources.own);
        for (written, staged) in [(Some(&self.docs), &outputs.docs), (sources, &outputs.sources)] {
            if let (Some(written), Some(staged)) = (written, staged)
                && !written.is_intact(ctx, staged)?
            {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// What the rounds of copying have done.
#[derive(Default, Serialize, Deserialize)]
struct Copied {
    n: u64,
    /// What this rank has written.
    written: Written,
    streams: Streams,
    notes: Notes,
}

impl Ingest<'_> {
    /// Copies inputs that have no documents into `staged`, in order. Collective.
    pub(super) fn copy_all(&self, staged: &StagedFile) -> Result<Joined> {
        let Self { ctx, inputs, .. } = *self;
        let comm = ctx.comm;
        staged.create(comm)?;
        let begin = || staged.truncate(comm, 0).map(|()| Copied::default());
        // The offset of whatever follows a stream is unknown until the stream has ended, and a
        // resumed run must read all of a stream again. So there is then only one round.
        let bytes = if inputs.has_stream() { 0 } else { inputs.bytes() / comm.size() as u64 };
        let round = |round, copied: &mut _| self.copy_round(staged, round, copied);
        let Copied { n, written, streams, notes } =
            Rounds::run(self.rounds(&self.entries().written), ctx, bytes, begin, round)?;
        if comm.is_root() {
            notes.tell(ctx.watch, "stream");
        }
        Ok(Joined {
            n,
            streams: streams.identity(),
            checksum: Some(comm.sum_values(&written.checksum)?),
            slices: written.spans,
            docs: Written::default(),
            documents: 0,
            sources: None,
            // Files that are only copied hold bare tokens, which may need all the bits of a symbol.
            token_file: notes.token_file.filter(|_| inputs.bytes() == 0),
            lead_added: false,
            file_counts: None,
        })
    }

    /// Copies one round's part of each group. Collective.
    fn copy_round(&self, staged: &StagedFile, round: Round, copied: &mut Copied) -> Result<()> {
        let Self { ctx, inputs, reading, .. } = *self;
        let comm = ctx.comm;
        copied.n = 0;
        for group in &inputs.groups {
            let start = copied.n;
            if group.reach != Reach::Stream {
                let mut mine = OwnBytes::of(comm, inputs, group, start);
                mine.span = round.part_of(&mine.span);
                copied.written.add(copy_files(ctx, &mine, staged)?);
                copied.n += group.bytes;
                continue;
            }
            // A group that is a stream has only one input.
            for input in inputs.in_group(group) {
                let copy = || copy_stream(ctx, input, reading, staged, start, copied.streams);
                let CopiedStream { end, checksum, streams, notes } =
                    comm.on_rank(comm.stdin_rank(), copy)?;
                if comm.rank() == comm.stdin_rank() && end > start {
                    copied
                        .written
                        .add(Written { spans: std::iter::once(start..end).collect(), checksum });
                }
                copied.n = end;
                copied.streams = streams;
                copied.notes.append(notes);
            }
        }
        Ok(())
    }
}

/// Copies this rank's bytes of a group of files. Collective.
fn copy_files(ctx: &RankContext, mine: &OwnBytes, staged: &StagedFile) -> Result<Written> {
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
    let written = slice.finish(ctx.comm)?;
    ctx.comm.barrier()?;
    Ok(written)
}

#[derive(Serialize, Deserialize)]
struct CopiedStream {
    /// The offset after the stream's text. `checksum` is of that text.
    end: u64,
    checksum: Checksum,
    /// All streams so far, including this one.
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
    let mut file = private_file().append(true).open(&path).cannot("write", &staged.path)?;
    file.set_len(start - origin).cannot("write", &staged.path)?;
    let throttle = Throttle::default();
    let mut text = RunningChecksum { len: start, ..RunningChecksum::default() };
    let sink = &mut |bytes: &[u8]| {
        text.add(bytes);
        ctx.scratch.traffic().add_written(bytes.len());
        file.write_all(bytes).cannot("write", &staged.path)?;
        throttle.wrote(&file, bytes.len(), ctx.scratch.cache()).cannot("write", &staged.path)
    };
    // The stream is decoded and not just copied, since tokens may turn out to be compressed.
    let (_, notes) = Decoding::with_all_memory(ctx, reading, |decoding| {
        input.decode_in_order(decoding, |bytes| streams.add(bytes), sink)
    })?;
    close(file).cannot("write", &staged.path)?;
    Ok(CopiedStream { end: text.len, checksum: text.checksum, streams, notes })
}

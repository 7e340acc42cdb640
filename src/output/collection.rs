//! `OUT.text` and `OUT.docs` from decoded inputs. `docs/formats.md` has the layout of the second.

use sufflux_em::{Event, RankContext, Result, lock};

pub use super::spooler::ENTRY_BYTES;
use super::{
    decode::{Decoded, Decoder},
    join::Joined,
    slice::{SliceWriter, Written},
    spooler::{ENTRIES, Lengths, NAMES, TEXT},
    staged::StagedFile,
};
use crate::{
    ingest::Streams,
    input::{Format, Inputs, Notes, Reach, Reading},
};

/// `OUT.docs` opens with these, then the number of documents.
pub const DOCS_MAGIC: u64 = u64::from_le_bytes(*b"SUFFDOCS");
pub const DOCS_VERSION: u64 = 1;
pub const DOCS_HEADER: u64 = 24;

fn sum(all: impl IntoIterator<Item = Lengths>) -> Lengths {
    all.into_iter().fold([0; 3], |sum, more| [0, 1, 2].map(|tag| sum[tag] + more[tag]))
}

/// Decodes the inputs into `text`, and their documents into `docs`. A text that does not begin with
/// `lead` gets that in front. Collective.
pub fn collect(
    ctx: &RankContext,
    inputs: &Inputs,
    reading: &Reading,
    text: &StagedFile,
    docs: Option<&StagedFile>,
    mut lead: &[u8],
) -> Result<Joined> {
    let (comm, decoder) = (ctx.comm, Decoder::new(ctx, inputs, reading, !lead.is_empty())?);
    let (mut groups, mut total, mut streams) = (Vec::new(), [0; 3], Streams::default());
    let mut notes = Notes::default();
    for group in &inputs.groups {
        let mut files = decoder.group(ctx, group, &mut streams)?;
        let mine = files.iter_mut().map(|file| std::mem::take(&mut file.notes));
        notes = notes.and(
            comm.reduce(mine.fold(Notes::default(), Notes::and), Notes::and)?.unwrap_or_default(),
        );
        if group.reach == Reach::Stream {
            streams = comm.on_rank(comm.first_process(), || Ok(streams))?;
        }
        if total[TEXT] == 0 {
            let heads = comm.all_gather_value(
                &files.iter().map(|file| file.head.clone()).find(|head| !head.is_empty()),
            )?;
            lead = if heads.iter().flatten().next().is_some_and(|head| head.starts_with(lead)) {
                &[]
            } else {
                lead
            };
        }
        let all = comm.all_gather_value(&sum(files.iter().map(|file| file.lengths)))?;
        groups.push((files, sum(all[..comm.rank().index()].iter().copied().chain([total]))));
        total = sum(all.into_iter().chain([total]));
    }
    let token_file = comm.on_root(|| {
        notes.tell(ctx.watch, "stream");
        if let (Format::Tokens(_), Some(token), 0) =
            (inputs.format(), reading.separator, notes.separators)
        {
            let warning = format!("--separator {token} never occurs, so each file is one document");
            ctx.watch.tell(Event::Warning(&warning));
        }
        Ok(notes.token_file)
    })?;

    let (mut slices, mut written) = (Vec::new(), Written::default());
    for staged in docs.into_iter().chain([text]) {
        staged.create(comm)?;
        staged.truncate(comm, 0)?;
    }
    if let Some(docs) = docs {
        written.add(docs.write_header(
            ctx,
            bytemuck::bytes_of(&[DOCS_MAGIC, DOCS_VERSION, total[ENTRIES] / ENTRY_BYTES]),
        )?);
    }
    slices.push(text.write_header(ctx, lead)?.0);
    let origins = [lead.len() as u64, DOCS_HEADER, DOCS_HEADER + total[ENTRIES]];
    for (files, start) in groups {
        let end = sum(files.iter().map(|file| file.lengths).chain([start]));
        let open = |(tag, staged): (usize, &StagedFile)| {
            staged.slice(&ctx.scratch, origins[tag] + start[tag]..origins[tag] + end[tag])
        };
        let targets = [Some(text), docs, docs].into_iter().flatten().enumerate();
        let targets = targets.map(open).collect::<Result<Vec<_>>>()?;
        copy(ctx, &decoder, &files, start, origins, &targets)?;
        for (tag, slice) in targets.into_iter().enumerate() {
            let part = slice.finish(comm)?;
            if tag == TEXT { slices.push(part.0) } else { written.add(part) }
        }
    }
    comm.barrier()?;
    Ok(Joined {
        n: origins[TEXT] + total[TEXT],
        streams: streams.identity(),
        slices,
        docs: written,
        documents: total[ENTRIES] / ENTRY_BYTES,
        token_file,
        lead_added: !lead.is_empty(),
    })
}

/// Moves files from the spools to their places, of which the first is `start`.
fn copy(
    ctx: &RankContext,
    decoder: &Decoder,
    files: &[Decoded],
    start: Lengths,
    origins: Lengths,
    targets: &[SliceWriter],
) -> Result<()> {
    let next = |start: &mut Lengths, file: &Decoded| {
        Some(std::mem::replace(start, sum([*start, file.lengths])))
    };
    let starts: Vec<_> = files.iter().scan(start, next).collect();
    let copy = |worker: &sufflux_em::Worker| {
        let mut buffer = worker.budget.reserve("decoded text", decoder.block_words)?;
        while let Some(number) = worker.claim(decoder.spools.len() as u64)? {
            let spool = lock(&decoder.spools[number as usize]);
            for (file, &start) in
                files.iter().zip(&starts).filter(|(file, _)| file.spool == number as usize)
            {
                let first_symbol = start[TEXT] / decoder.symbol_bytes as u64;
                let (mut offset, mut at) = (file.blocks.start, start);
                while offset < file.blocks.end {
                    worker.check()?;
                    let (tag, bytes) = spool.read(&mut offset, &mut buffer)?;
                    let tag = tag as usize;
                    if tag == ENTRIES {
                        for entry in bytemuck::cast_slice_mut::<u8, [u64; 2]>(bytes) {
                            *entry = [entry[0] + first_symbol, entry[1] + start[NAMES]];
                        }
                    }
                    targets[tag].write(origins[tag] + at[tag], bytes)?;
                    at[tag] += bytes.len() as u64;
                }
            }
        }
        Ok(())
    };
    ctx.run(copy).map(drop)
}

//! `OUT.text` and `OUT.docs` from inputs that are decoded.

use sufflux_em::{Event, RankContext, Result, Watch, comm::Comm, lock};

use super::{
    decode::{Decoded, Decoder},
    join::Joined,
    spooler::{Section, SectionBytes},
    streams::Streams,
};
use crate::{
    index::{
        documents::{TableEntry, TableHeader},
        write::{SliceWriter, StagedFile, Written},
    },
    input::{Format, Inputs, Notes, Reach, Reading},
};

/// What one rank has decoded of a group of inputs.
struct OwnPart {
    tasks: Vec<Decoded>,
    /// What comes before it, from all groups and ranks.
    start: SectionBytes,
}

fn lengths_of(tasks: &[Decoded]) -> SectionBytes {
    tasks.iter().map(|task| task.lengths).sum()
}

/// Decodes the inputs into `text`, and their documents into `docs`. A text that does not begin with
/// `prefix` gets that in front. Collective.
pub fn decode_all(
    ctx: &RankContext,
    inputs: &Inputs,
    reading: &Reading,
    text: &StagedFile,
    docs: Option<&StagedFile>,
    mut prefix: &[u8],
) -> Result<Joined> {
    let comm = ctx.comm;
    let decoder = Decoder::new(ctx, inputs, reading, !prefix.is_empty())?;
    let mut parts = Vec::new();
    let mut total = SectionBytes::default();
    let mut streams = Streams::default();
    let mut notes = Notes::default();
    for group in &inputs.groups {
        let mut tasks = decoder.group(ctx, group, &mut streams)?;
        let own_notes = tasks.iter_mut().map(|task| std::mem::take(&mut task.notes));
        let own_notes = own_notes.fold(Notes::default(), Notes::and);
        notes = notes.and(comm.reduce(own_notes, Notes::and)?.unwrap_or_default());
        if group.reach == Reach::Stream {
            streams = comm.on_rank(comm.stdin_rank(), || Ok(streams))?;
        }
        if total.text == 0 && begins_with(comm, &tasks, prefix)? {
            prefix = &[];
        }
        let by_rank = comm.all_gather_value(&lengths_of(&tasks))?;
        let start = total + comm.before_mine(&by_rank).iter().copied().sum();
        parts.push(OwnPart { tasks, start });
        total = total + by_rank.into_iter().sum();
    }
    let token_file = comm.on_root(|| {
        report(ctx.watch, &notes, inputs, reading);
        Ok(notes.token_file)
    })?;

    let documents = total.entries / TableEntry::BYTES;
    for staged in docs.into_iter().chain([text]) {
        staged.create_empty(comm)?;
    }
    let mut written_docs = match docs {
        Some(docs) => docs.write_header(ctx, bytemuck::bytes_of(&TableHeader::new(documents)))?,
        None => Written::default(),
    };
    let mut written_text = text.write_header(ctx, prefix)?;
    let origins = SectionBytes {
        text: prefix.len() as u64,
        entries: TableEntry::offset(0),
        names: TableEntry::offset(documents),
    };
    for part in parts {
        let start = origins + part.start;
        let end = start + lengths_of(&part.tasks);
        let files = [Some(text), docs, docs].into_iter().flatten();
        let open = |(section, staged): (Section, &StagedFile)| {
            staged.slice(&ctx.scratch, start[section]..end[section])
        };
        let slices = Section::ALL.into_iter().zip(files).map(open).collect::<Result<Vec<_>>>()?;
        unspool(ctx, &decoder, &part, origins, &slices)?;
        for (section, slice) in Section::ALL.into_iter().zip(slices) {
            let written =
                if section == Section::Text { &mut written_text } else { &mut written_docs };
            written.add(slice.finish(comm)?);
        }
    }
    comm.barrier()?;
    Ok(Joined {
        n: origins.text + total.text,
        streams: streams.identity(),
        slices: written_text.spans,
        docs: written_docs,
        documents,
        token_file,
        lead_added: !prefix.is_empty(),
    })
}

/// Whether the text of all ranks' tasks does. Collective.
fn begins_with(comm: &Comm, tasks: &[Decoded], prefix: &[u8]) -> Result<bool> {
    let mine = tasks.iter().map(|task| &task.first_bytes).find(|bytes| !bytes.is_empty());
    Ok(comm.first_value(mine.cloned())?.is_some_and(|bytes| bytes.starts_with(prefix)))
}

/// Tells what decoding has found odd.
fn report(watch: &Watch, notes: &Notes, inputs: &Inputs, reading: &Reading) {
    notes.tell(watch, "stream");
    if let Some(token) = reading.separator
        && matches!(inputs.format(), Format::Tokens(_))
        && notes.separators == 0
    {
        let warning = format!("--separator {token} never occurs, so each file is one document");
        watch.tell(Event::Warning(&warning));
    }
}

/// Moves a part from the spools to the slices of its sections, which begin at `origins` in their files.
fn unspool(
    ctx: &RankContext,
    decoder: &Decoder,
    part: &OwnPart,
    origins: SectionBytes,
    slices: &[SliceWriter],
) -> Result<()> {
    let next = |start: &mut SectionBytes, task: &Decoded| {
        Some(std::mem::replace(start, *start + task.lengths))
    };
    let starts: Vec<_> = part.tasks.iter().scan(part.start, next).collect();
    ctx.run(|worker| {
        let mut buffer = worker.budget.reserve("decoded text", decoder.block_words)?;
        while let Some(number) = worker.claim(decoder.spools.len() as u64)? {
            let spool = lock(&decoder.spools[number as usize]);
            let tasks = part.tasks.iter().zip(&starts);
            for (task, &start) in tasks.filter(|(task, _)| task.spool == number as usize) {
                let first_symbol = start.text / decoder.symbol_bytes as u64;
                let mut block = task.blocks.start;
                let mut offsets = origins + start;
                while block < task.blocks.end {
                    worker.check()?;
                    let (tag, bytes) = spool.read(&mut block, &mut buffer)?;
                    let section = Section::ALL[tag as usize];
                    if section == Section::Entries {
                        for entry in bytemuck::cast_slice_mut::<u8, TableEntry>(bytes) {
                            entry.start += first_symbol;
                            entry.name_end += start.names;
                        }
                    }
                    slices[section as usize].write(offsets[section], bytes)?;
                    offsets[section] += bytes.len() as u64;
                }
            }
        }
        Ok(())
    })?;
    Ok(())
}

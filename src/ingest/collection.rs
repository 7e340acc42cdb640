//! `OUT.text` and `OUT.docs` from inputs that are decoded.

use sufflux_corpus::{Format, Notes, Reading};
use sufflux_em::{Event, RankContext, Result, Watch, Worker, clock::Phase, scratch::Spool};
use sufflux_index::{
    documents::{NameTable, TableEntry, TableHeader},
    write::{StagedFile, Written},
};

use super::{
    context::Ingest,
    file_counts,
    inputs::Inputs,
    join::Joined,
    pieces::{Done, Pass, Passed},
    placing::{Destination, Lengths, Placer, Placing, Section},
    sources,
    spooler::{Decoded, Decoder},
    table_writer::TableWriter,
};

const WRITE: Phase = Phase { action: "writing the text", ends_at: 0.015 };

// The sections that are placed: the text, and the entries and the names of `OUT.docs`.
const TEXT: usize = 0;
const ENTRIES: usize = 1;
const NAMES: usize = 2;

impl Ingest<'_> {
    /// Decodes the inputs into `text`, and their documents into `OUT.docs`. If the text does not
    /// begin with `prefix`, the prefix is put in front. Collective.
    pub(super) fn decode_all(&self, text: &StagedFile, prefix: &[u8]) -> Result<Joined> {
        let Self { ctx, journal, inputs, reading, tuning, .. } = *self;
        let comm = ctx.comm;
        let docs = self.outputs.docs.as_ref();
        let symbol_bytes = inputs.symbol_bytes(reading);
        let leading = !prefix.is_empty() && inputs.separator(reading).is_some();
        let entries = self.entries();
        let pass = Pass { ctx, journal, entry: &entries.decoded, inputs, reading, tuning };
        let loaded = self.load_tokenizer(comm)?;
        let tokenizer = loaded.as_deref();
        let counts_files = file_counts::are_kept(ctx, inputs)?;
        let notes_sources = self.outputs.sources.is_some();
        let decoder = Decoder { symbol_bytes, leading, tokenizer, counts_files, notes_sources };
        let passed = &pass.run(&decoder, None)?;
        drop(loaded);

        let notes = passed.notes(comm)?;
        let token_file = comm.on_root(|| {
            report(ctx.watch, &notes, inputs, reading);
            Ok(notes.token_file)
        })?;
        let prefix = if begins_with(ctx, passed, prefix)? { &[] } else { prefix };

        self.begin(WRITE);
        let placer = &Unspooler { spool: &passed.spool, symbol_bytes: symbol_bytes as u64 };
        let items = &|group| passed.items(ctx, group);
        let placing = Placing::new(ctx, passed.groups(), items, placer)?;
        self.count_as_scratch(placing.own_bytes())?;
        let documents = placing.total.0[ENTRIES] / TableEntry::BYTES;
        let mut destinations = vec![Destination { file: text, origin: prefix.len() as u64 }];
        if let Some(file) = docs {
            let origins = [0, documents].map(TableEntry::offset);
            destinations.extend(origins.map(|origin| Destination { file, origin }));
        }
        for Destination { file, .. } in &destinations {
            file.create(comm)?;
        }
        let begin = || {
            text.truncate(comm, 0)?;
            let mut written = vec![text.write_header(ctx, prefix)?];
            if let Some(docs) = docs {
                docs.truncate(comm, 0)?;
                let header = TableHeader::new(NameTable::Documents, documents);
                written.extend([
                    docs.write_header(ctx, bytemuck::bytes_of(&header))?,
                    Written::default(),
                ]);
            }
            Ok(written)
        };
        let mut written =
            placing.write(self.rounds(&entries.written), &destinations, begin)?.into_iter();
        let written_text = written.next().unwrap_or_default();
        let write_sources = |staged| sources::write(ctx, passed, symbol_bytes, staged);
        let sources = self.outputs.sources.as_ref().map(write_sources).transpose()?;
        comm.barrier()?;
        Ok(Joined {
            n: prefix.len() as u64 + placing.total.0[TEXT],
            streams: comm.on_rank(comm.stdin_rank(), || Ok(passed.streams.identity()))?,
            checksum: Some(comm.sum_values(&written_text.checksum)?),
            slices: written_text.spans,
            docs: written.fold(Written::default(), Written::and),
            documents,
            sources,
            token_file,
            lead_added: !prefix.is_empty(),
            file_counts: if counts_files {
                file_counts::gather(ctx, inputs, passed)?
            } else {
                None
            },
        })
    }
}

/// Whether the text that the ranks have decoded begins with `prefix`. Collective.
fn begins_with(ctx: &RankContext, passed: &Passed, prefix: &[u8]) -> Result<bool> {
    for group in (0..passed.groups()).filter(|_| !prefix.is_empty()) {
        let mut results = passed.results::<Decoded>(ctx, group)?;
        let mut mine = None;
        while mine.is_none()
            && let Some(done) = results.next()?
        {
            mine = Some(done.output.first_bytes).filter(|bytes| !bytes.is_empty());
        }
        if let Some(first_bytes) = ctx.comm.first_value(mine)? {
            return Ok(first_bytes.starts_with(prefix));
        }
    }
    Ok(false)
}

/// Gives the warnings of decoding.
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

struct Unspooler<'a> {
    spool: &'a Spool,
    symbol_bytes: u64,
}

impl Placer for Unspooler<'_> {
    type Item = Done<Decoded>;

    fn lengths(&self, ctx: &RankContext, done: &Done<Decoded>) -> Result<Lengths> {
        let Decoded { text, documents, count, .. } = done.output;
        let mut names = 0;
        match done.name_bytes() {
            Some(bytes) => names = bytes,
            None => {
                done.each_document(&mut self.spool.reader(&ctx.budget, documents)?, |_, name| {
                    names += name.len() as u64;
                    Ok(())
                })?
            }
        }
        Ok(Lengths([text.len, count * TableEntry::BYTES, names]))
    }

    fn write(
        &self,
        worker: &Worker,
        done: &Done<Decoded>,
        Lengths(before): Lengths,
        sections: &[Section],
    ) -> Result<()> {
        sections[TEXT].copy(worker, self.spool, done.output.text, before[TEXT])?;
        if done.output.count == 0 {
            return Ok(());
        }
        let mut table =
            TableWriter::new(worker, self.spool.words(), sections, &before, [ENTRIES, NAMES])?;
        let documents = &mut self.spool.reader(&worker.budget, done.output.documents)?;
        done.each_document(documents, |start, name| {
            table.add((before[TEXT] + start) / self.symbol_bytes, name)
        })?;
        table.finish()
    }
}

//! Finding a benchmark's files, and decoding them into the symbols of an index.

use std::path::Path;

use sufflux_corpus::{
    Format, InputSearch, Inputs, Reading, Shards, tokenizer::TokenizerFile, without_optional_advice,
};
use sufflux_dcx::Tuning;
use sufflux_em::{Error, ErrorKind, Event, Result, Watch, comm::Comm};
use sufflux_index::IndexFiles;

use super::Against;
use crate::ingest::built::Built;
use crate::{
    dups::job::Job,
    ingest::{
        Decoder,
        pieces::{Pass, Passed},
    },
};

/// Its pieces are those of chunks with at most so many bits, so that a small one has some for each rank.
const PIECE_CHUNK_BITS: usize = 12;
/// Its text is taken to be at most so many times as long as its files.
const MOST_EXPANSION: u64 = 64;

pub struct Benchmark {
    pub(super) inputs: Inputs,
    reading: Reading,
    tokenizer: Option<TokenizerFile>,
    /// The symbol between the index's documents, which no window that is found can hold.
    pub(super) barrier: Option<u32>,
}

/// A message about inputs, with the flags that a benchmark has.
fn in_own_words(message: &str) -> String {
    without_optional_advice(message)
        .replace("--field", "--against-field")
        .replace("--input-format", "--against-format")
        .replace("as an INPUT", "to --against")
}

impl Benchmark {
    /// Fails unless its documents can be compared with the index's. Long lists go to `scratch`. Collective.
    pub fn find(
        comm: &Comm,
        against: &Against,
        files: &IndexFiles,
        scratch: &Path,
        watch: &Watch,
    ) -> Result<Self> {
        let description = &files.description;
        let mut reading =
            description.query_reading(Reading { format: against.format, ..Reading::default() });
        if let Some(field) = &against.field {
            reading.name_field(field.clone());
        }
        let search = InputSearch { reading: &reading, shards: Shards::own(comm), scratch, watch };
        let found = search.find_together(comm, &against.paths);
        let inputs = comm.agree(found.map_err(|error| error.reword(in_own_words)))?;
        let format = inputs.format();
        if format.symbol_bytes() > 1 {
            reading.tokenizer = None;
        }
        comm.on_root(|| check(&inputs, &reading, files))?;

        let is_field_unused = against.field.is_some() && !format.has_fields();
        let unused = is_field_unused.then(|| format!("--field has no effect on {format}"));
        for warning in inputs.warnings.iter().cloned().chain(inputs.oddities()).chain(unused) {
            watch.tell(Event::Warning(&in_own_words(&warning)));
        }
        let tokenizer = match reading.tokenizer {
            Some(_) => description.tokenizer_file(comm, &files.path)?,
            None => None,
        };
        Ok(Self { inputs, reading, tokenizer, barrier: description.barrier() })
    }

    /// The symbol that ends its documents.
    pub(super) fn separator(&self) -> Option<u32> {
        self.inputs.separator(&self.reading)
    }

    /// For the limit on scratch.
    pub(super) fn most_text_bytes(&self) -> u64 {
        self.inputs.bytes() * MOST_EXPANSION
    }

    /// Does what is missing of a pass under the journal's `entry`. Collective.
    pub(super) fn decode(&self, job: &Job, entry: &str) -> Result<Passed> {
        let Job { ctx, journal, tuning, .. } = *job;
        let Self { inputs, reading, .. } = self;
        let tokenizer =
            self.tokenizer.as_ref().map(|file| file.load_within(ctx, ctx.comm)).transpose()?;
        let decoder = Decoder {
            symbol_bytes: inputs.symbol_bytes(reading),
            leading: false,
            tokenizer: tokenizer.as_deref(),
            counts_files: false,
            notes_sources: false,
        };
        let tuning = &Tuning { chunk_bits: tuning.chunk_bits.min(PIECE_CHUNK_BITS), ..*tuning };
        let pass = Pass { ctx, journal, entry, inputs, reading, tuning };
        let passed = pass.run(&decoder, None).map_err(|error| error.reword(in_own_words))?;
        for warning in passed.notes(ctx.comm)?.warnings() {
            ctx.watch.tell(Event::Warning(&in_own_words(&warning)));
        }
        Ok(passed)
    }
}

fn check(inputs: &Inputs, reading: &Reading, files: &IndexFiles) -> Result<()> {
    let [benchmark, index] = [&inputs.lead.path, &files.path].map(|path| path.display());
    let format = inputs.format();
    let message = match files.description.symbol_bytes() {
        _ if inputs.has_stream() => {
            "--against takes files, which a resumed job can read again, and no stream".into()
        }
        bytes if bytes == inputs.symbol_bytes(reading) => return Ok(()),
        1 => format!("{benchmark} is read as {format}, and {index} is an index of bytes"),
        bytes => format!(
            "{benchmark} is read as {format}, and {index} is an index of {}; give such tokens with \
             --against-format u{}, or give text to an index that was built with --tokenizer",
            Format::Tokens(bytes),
            8 * bytes
        ),
    };
    Err(Error::new(ErrorKind::Usage, message))
}

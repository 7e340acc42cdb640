//! Finding a benchmark's files, and decoding them into the symbols of an index.

use sufflux_corpus::{Format, Reading, without_optional_advice};
use sufflux_dcx::Tuning;
use sufflux_em::{Error, ErrorKind, Event, Result, Watch, comm::Comm};
use sufflux_index::IndexFiles;

use crate::{
    dups::{context::Context, options::Against},
    ingest::{
        Decoder,
        pieces::{Pass, Passed},
    },
    queries::{QueryFiles, QuerySearch, Spelling},
};

/// A benchmark is cut into pieces as if chunks had at most this many bits. So even a small benchmark has
/// pieces for each rank.
const PIECE_CHUNK_BITS: usize = 12;
/// A benchmark's text is assumed to be at most this many times as long as its files.
const MOST_EXPANSION: u64 = 64;

pub struct Benchmark {
    pub(super) files: QueryFiles,
}

/// Rewrites a message about inputs, so that it names the flags of a benchmark.
fn in_own_words(message: &str) -> String {
    without_optional_advice(message)
        .replace("--field", "--against-field")
        .replace("--input-format", "--against-format")
        .replace("as an INPUT", "to --against")
}

impl Benchmark {
    /// Finds the files. It fails unless their documents can be compared with the `index`. Collective.
    pub fn find(
        comm: &Comm,
        against: &Against,
        index: &IndexFiles,
        memory: u64,
        watch: &Watch,
    ) -> Result<Self> {
        let mut flags = Reading { format: against.format, ..Reading::default() };
        against.field.iter().for_each(|field| flags.name_field(field.clone()));
        let search = QuerySearch {
            array: &index.path,
            description: &index.description,
            flags: &flags,
            ids: false,
            tokenizer: None,
            memory,
            watch,
        };
        let files =
            search.find(comm, &against.paths).map_err(|error| error.reword(in_own_words))?;
        comm.on_root(|| check(&files, index))?;
        for warning in &files.warnings {
            watch.tell(Event::Warning(&in_own_words(warning)));
        }
        Ok(Self { files })
    }

    /// The bytes of a symbol in the decoded text. For lists of ids, that may differ from the index's.
    pub(super) fn symbol_bytes(&self) -> usize {
        self.files.inputs.symbol_bytes(&self.files.reading)
    }

    /// The symbol that ends each document in the decoded text.
    pub(super) fn separator(&self) -> Option<u32> {
        self.files.inputs.separator(&self.files.reading)
    }

    /// A bound on the decoded text, for the limit on scratch.
    pub(super) fn most_text_bytes(&self) -> u64 {
        self.files.inputs.bytes() * MOST_EXPANSION
    }

    /// Decodes the files into scratch under the journal's `entry`, as far as an earlier run has not.
    /// Collective.
    pub(super) fn decode(&self, context: &Context, entry: &str) -> Result<Passed> {
        let Context { ctx, journal, tuning, .. } = *context;
        let QueryFiles { inputs, reading, tokenizer, .. } = &self.files;
        let tokenizer =
            tokenizer.as_ref().map(|file| file.load_within(ctx, ctx.comm)).transpose()?;
        let decoder = Decoder {
            symbol_bytes: self.symbol_bytes(),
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

/// Refuses what only `match` can read: a stream, and ids that are written as text.
fn check(files: &QueryFiles, index: &IndexFiles) -> Result<()> {
    let message = if files.inputs.has_stream() {
        "--against takes files, which a resumed job can read again, and no stream".into()
    } else if files.spelling == Spelling::Ids {
        let bytes = index.description.symbol_bytes();
        format!(
            "{} is read as {}, and {} is an index of {}; give such tokens with --against-format u{}, \
             or give text to an index that was built with --tokenizer",
            files.inputs.lead.label(),
            files.inputs.format(),
            index.path.display(),
            Format::Tokens(bytes),
            8 * bytes
        )
    } else {
        return Ok(());
    };
    Err(Error::new(ErrorKind::Usage, message))
}

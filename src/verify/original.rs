//! Checking that an input decodes to the text of an index.

use std::path::Path;

use sufflux_corpus::{
    Decoding, Part, Reading, Sink,
    tokenizer::{Tokenizer, tokenizing},
};
use sufflux_dcx::text::RunningChecksum;
use sufflux_em::{RankContext, Result, Watch, comm::Comm};
use sufflux_index::{Description, IndexFiles, OutputFormat, infinigram};

use crate::ingest::{
    InputSearch, Inputs, LeadingSeparators, Shards,
    built::{Built, reading_of},
};

pub struct OriginalInput {
    reading: Reading,
    inputs: Inputs,
}

/// Computes the checksum of the text that a parser gives it.
#[derive(Default)]
struct ChecksumSink {
    now: RunningChecksum,
    before_record: RunningChecksum,
}

impl Sink for ChecksumSink {
    fn begin(&mut self, part: Part) -> Result<()> {
        if part == Part::Record {
            self.before_record = self.now;
        }
        Ok(())
    }

    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        self.now.add(bytes);
        Ok(())
    }

    fn retract(&mut self) -> Result<()> {
        self.now = self.before_record;
        Ok(())
    }
}

impl OriginalInput {
    /// Finds the files at `path`, which are to be read as the index's inputs were.
    pub fn find(
        path: &Path,
        description: &Description,
        memory: u64,
        watch: &Watch,
    ) -> Result<Self> {
        // If an input was a stream, the description records no flags, and only these can be
        // inferred.
        let inferred = || Reading {
            keep_case: description
                .documents
                .as_ref()
                .is_some_and(|documents| !documents.upper_case),
            separator: description.token_separator(),
            tokenizer: description.tokenizer_id(),
            ..Reading::default()
        };
        let reading = description.inputs.as_ref().map_or_else(|| Ok(inferred()), reading_of)?;
        let inputs = InputSearch { reading: &reading, shards: Shards::All(1), memory, watch }
            .find(&[path.into()])?;
        Ok(Self { reading, inputs })
    }

    /// Whether the input decodes to the text of `index`.
    pub fn gives(&self, ctx: &RankContext, index: &IndexFiles) -> Result<bool> {
        let description = &index.description;
        let alone = &Comm::solo();
        let tokenizer = description.tokenizer_file(alone, &index.path)?;
        let tokenizer = tokenizer.map(|file| file.load_within(ctx, alone)).transpose()?;
        let symbol_bytes = description.symbol_bytes();
        let is_infinigram = description.format == OutputFormat::Infinigram;
        let is_leading = is_infinigram && self.inputs.separator(&self.reading).is_some();
        // A text of version 1 does not say whether its first separator was added.
        let may_be_added = is_infinigram
            && description.offsets.as_ref().map_or(!is_leading, |offsets| offsets.lead_added);
        let prefix = infinigram::separator(symbol_bytes);
        let prefixes = [may_be_added.then_some(prefix), Some(&[][..])];
        for prefix in prefixes.into_iter().flatten() {
            let leading = is_leading.then_some(symbol_bytes);
            let sum = self.sum(ctx, prefix, leading, tokenizer.as_deref())?;
            if sum.len == description.text_bytes()
                && sum.checksum.to_string() == description.text_checksum
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The checksum of `prefix` followed by the decoded text. If `leading` is given, separators of
    /// that many bytes stand before the documents, as in infini-gram's text.
    fn sum(
        &self,
        ctx: &RankContext,
        prefix: &[u8],
        leading: Option<usize>,
        tokenizer: Option<&Tokenizer>,
    ) -> Result<RunningChecksum> {
        let mut summer = ChecksumSink::default();
        summer.text(prefix)?;
        Decoding::with_all_memory(ctx, &self.reading, |decoding| {
            let decode = |sink: &mut dyn Sink| {
                self.inputs.all().iter().try_for_each(|input| {
                    let decode = |sink: &mut dyn Sink| input.decode(decoding, &|_| (), sink);
                    tokenizing(tokenizer, &input.path, sink, decode).map(drop)
                })
            };
            match leading {
                Some(symbol_bytes) => decode(&mut LeadingSeparators::new(
                    &mut summer,
                    symbol_bytes,
                    &self.inputs.lead.path,
                )),
                None => decode(&mut summer),
            }
        })?;
        Ok(summer.now)
    }
}

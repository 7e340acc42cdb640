//! From the files of queries to tasks.

use std::{path::Path, sync::Arc};

use sufflux_corpus::{
    Decoding, Notes, Part, Sink,
    tokenizer::{Tokenizer, tokenizing},
};
use sufflux_em::{
    Event, Result, Watch,
    ordered::{self, Push},
    scratch::Traffic,
};

use super::{
    shares::Shares,
    tasks::{Batch, LongQuery, Segment, Task},
};
use crate::queries::{QueryBuffer, QueryFiles, QueryReader, QueryRecord, Spelling};

pub struct TaskReader<'a> {
    pub files: &'a QueryFiles,
    pub shares: &'a Shares,
    /// Whether every query must have a reverse complement.
    pub checks_bases: bool,
    pub scratch: &'a Path,
    pub watch: &'a Watch<'a>,
}

impl TaskReader<'_> {
    /// Pushes the tasks of all queries. After a fault, the queries before it still become tasks.
    pub fn read_all(&self, push: Push<Task>) -> Result<()> {
        let Self { files, shares, watch, .. } = *self;
        let decoding = Decoding {
            reading: &files.reading,
            traffic: &Traffic::default(),
            check: &|| watch.check(),
            memory: shares.decoder_bytes,
        };
        let mut reader = QueryReader {
            symbol_bytes: shares.index.symbol_bytes(),
            text_spelling: files.spelling,
            folds: shares.index.description().is_folded(),
            checks_bases: self.checks_bases,
            skip_bad: files.reading.skip_bad,
            buffer: QueryBuffer::new(self.scratch, shares.held_bytes),
            notes: Notes::default(),
        };
        let mut tasks =
            TaskMaker { push, segment: shares.segment, batch: Batch::default(), queries: 0 };
        let result = reader.read_all(files, decoding, &mut |record| self.add(record, &mut tasks));
        reader.notes.warnings().for_each(|warning| watch.tell(Event::Warning(&warning)));
        let advise = |message: &str| shares.correct_advice(message);
        tasks.end_batch().and(result.map_err(|error| error.reword(advise)))
    }

    fn add(&self, mut record: QueryRecord, tasks: &mut TaskMaker) -> Result<()> {
        let Shares { index, tokenizer, segment, .. } = self.shares;
        let tokenizer = tokenizer.as_ref().filter(|_| record.spelling == Spelling::Text);
        let is_short = |bytes: &&[u8]| bytes.len() as u64 <= *segment;
        if let Some(bytes) = record.buffer.in_memory().filter(is_short) {
            return tasks.add_short(record.name, bytes, tokenizer.is_some());
        }
        if let Some(tokenizer) = tokenizer {
            self.tokenize(tokenizer, &mut record)?;
        }
        let symbols = record.buffer.take()?;
        let len = symbols.sequence(index.symbol_bytes()).len;
        tasks.add_long(LongQuery { name: record.name.into(), symbols, len })
    }

    /// Replaces the text in the buffer of `record` by its tokens.
    fn tokenize(&self, tokenizer: &Tokenizer, record: &mut QueryRecord) -> Result<()> {
        let text = record.buffer.take()?;
        let tokens = &mut TokenSink { buffer: record.buffer, is_in_text: false };
        tokenizing(Some(tokenizer), &record.input.path, tokens, |sink| {
            sink.begin(Part::Record)?;
            sink.begin(Part::Text)?;
            for block in text.blocks(0) {
                self.watch.check()?;
                sink.text(&block?.1)?;
            }
            // Any separator ends the text.
            sink.begin(Part::Rest)?;
            sink.text(&[])?;
            sink.document(record.name)
        })
    }
}

/// Takes the tokens of one document, without its separator.
struct TokenSink<'a, 'b> {
    buffer: &'a mut QueryBuffer<'b>,
    is_in_text: bool,
}

impl Sink for TokenSink<'_, '_> {
    fn begin(&mut self, part: Part) -> Result<()> {
        self.is_in_text = part.is_text();
        Ok(())
    }

    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        if self.is_in_text { self.buffer.add(bytes) } else { Ok(()) }
    }
}

struct TaskMaker<'a> {
    push: Push<'a, Task>,
    /// The symbols that a task searches.
    segment: u64,
    batch: Batch,
    /// The number of queries so far.
    queries: u64,
}

impl TaskMaker<'_> {
    fn add_short(&mut self, name: &[u8], bytes: &[u8], is_text: bool) -> Result<()> {
        if self.batch.weight() + bytes.len() > self.segment as usize {
            self.end_batch()?;
        }
        self.batch.add(name, bytes, is_text);
        self.queries += 1;
        if ordered::is_full(self.batch.len(), self.queries) { self.end_batch() } else { Ok(()) }
    }

    fn end_batch(&mut self) -> Result<()> {
        let batch = std::mem::take(&mut self.batch);
        if batch.len() == 0 { Ok(()) } else { (self.push)(Task::Batch(batch)) }
    }

    fn add_long(&mut self, query: LongQuery) -> Result<()> {
        self.end_batch()?;
        self.queries += 1;
        let query = Arc::new(query);
        // A long text may have no tokens. It still needs a segment, to be counted.
        (0..query.len.max(1)).step_by(self.segment as usize).try_for_each(|start| {
            let own = start..query.len.min(start + self.segment);
            (self.push)(Task::Segment(Segment { query: query.clone(), own }))
        })
    }
}

//! From the files of queries to tasks.

use std::{path::Path, sync::Arc};

use sufflux_corpus::{
    Decoding, Format, IdParser, Input, Notes, Part, Reach, SKIP_ADVICE, Sink,
    tokenizer::{Tokenizer, tokenizing},
};
use sufflux_em::{
    ErrorKind, Event, Result, Watch,
    ordered::{self, Push},
    scratch::Traffic,
};
use sufflux_index::query::{check_bases, first_without_complement};

use super::{
    queries::{Queries, Spelling},
    store::{Gatherer, Stored},
    tasks::{Batch, LongQuery, Searches, Segment, Task},
};

pub struct Reader<'a> {
    pub queries: &'a Queries,
    pub searches: &'a Searches<'a>,
    /// Whether every query must have a reverse complement.
    pub checks_bases: bool,
    pub scratch: &'a Path,
    pub held_bytes: usize,
    pub decoder_bytes: u64,
    pub watch: &'a Watch<'a>,
}

impl Reader<'_> {
    /// The queries before a fault still become tasks.
    pub fn read_all(&self, push: Push<Task>) -> Result<()> {
        let decoding = Decoding {
            reading: &self.queries.reading,
            traffic: &Traffic::default(),
            check: &|| self.watch.check(),
            memory: self.decoder_bytes,
        };
        let mut tasks = TaskMaker { push, batch: Batch::default(), queries: 0 };
        let mut gatherer = self.gatherer();
        let mut notes = Notes::default();
        let result = self.queries.inputs.all().try_for_each(|input| {
            let sink = &mut QuerySink {
                reader: self,
                input: &input?,
                gatherer: &mut gatherer,
                tasks: &mut tasks,
                lacks_complement: None,
                notes: &mut notes,
            };
            let (_, of_parser) = sink.input.decode(decoding, &|_| (), sink, None)?;
            notes.append(of_parser);
            Ok(())
        });
        notes.warnings().for_each(|warning| self.watch.tell(Event::Warning(&warning)));
        tasks.end_batch().and(result)
    }

    fn gatherer(&self) -> Gatherer<'_> {
        Gatherer::new(self.scratch, self.held_bytes)
    }

    fn tokenize(&self, tokenizer: &Tokenizer, text: &Stored, path: &Path) -> Result<Stored> {
        let mut symbols = self.gatherer();
        tokenizing(Some(tokenizer), path, &mut symbols, |sink| {
            sink.begin(Part::Record)?;
            sink.begin(Part::Text)?;
            for block in text.blocks(0) {
                self.watch.check()?;
                sink.text(&block?.1)?;
            }
            // Any separator ends it.
            sink.begin(Part::Rest)?;
            sink.text(&[])
        })?;
        symbols.take()
    }

    /// Replaces the gathered ids by their tokens.
    fn parse_ids(&self, gatherer: &mut Gatherer) -> Result<()> {
        let mut parser = IdParser::new(self.searches.symbol_bytes());
        let mut symbols = Vec::new();
        for block in gatherer.take()?.blocks(0) {
            parser.push(&block?.1, &mut symbols)?;
            gatherer.add(&std::mem::take(&mut symbols))?;
        }
        parser.finish(&mut symbols)?;
        gatherer.add(&symbols)
    }
}

struct TaskMaker<'a> {
    push: Push<'a, Task>,
    batch: Batch,
    /// So far.
    queries: u64,
}

impl TaskMaker<'_> {
    fn add_short(&mut self, name: &[u8], bytes: &[u8], segment: u64) -> Result<()> {
        if self.batch.weight() + bytes.len() > segment as usize {
            self.end_batch()?;
        }
        self.batch.add(name, bytes);
        self.queries += 1;
        if ordered::is_full(self.batch.len(), self.queries) { self.end_batch() } else { Ok(()) }
    }

    fn end_batch(&mut self) -> Result<()> {
        let batch = std::mem::take(&mut self.batch);
        if batch.len() == 0 { Ok(()) } else { (self.push)(Task::Batch(batch)) }
    }

    fn add_long(&mut self, query: LongQuery, segment: u64) -> Result<()> {
        self.end_batch()?;
        self.queries += 1;
        let query = Arc::new(query);
        // One that is empty after all has a segment too.
        (0..query.len.max(1)).step_by(segment as usize).try_for_each(|start| {
            let own = start..query.len.min(start + segment);
            (self.push)(Task::Segment(Segment { query: query.clone(), own }))
        })
    }
}

/// Takes the documents of one input.
struct QuerySink<'a, 'g, 't> {
    reader: &'a Reader<'a>,
    input: &'a Input,
    gatherer: &'a mut Gatherer<'g>,
    tasks: &'a mut TaskMaker<'t>,
    /// The document's first byte that does.
    lacks_complement: Option<u8>,
    notes: &'a mut Notes,
}

impl QuerySink<'_, '_, '_> {
    /// Turns the gathered document into symbols. It fails if that is no query for this index.
    fn admit(&mut self, name: &[u8]) -> Result<()> {
        let Self { reader, input, gatherer, lacks_complement, .. } = self;
        let called = || format!("the query {} in {}", name.escape_ascii(), input.label());
        let advise = |cause: &str| match input.kind.format {
            Format::Files if input.reach != Reach::Stream => {
                format!("{cause}; that is all of the file, unless --input-format is given")
            }
            _ => cause.into(),
        };
        check_bases(lacks_complement.take(), called).map_err(|error| error.reword(advise))?;
        if !matches!(reader.queries.spelling, Spelling::Ids) {
            return Ok(());
        }
        let advice = "for text give --tokenizer, and for a file of tokens --input-format";
        let explain = |cause: &str| format!("{}: {cause}; {advice}", called());
        reader.parse_ids(gatherer).map_err(|error| error.reword(explain))
    }
}

impl Sink for QuerySink<'_, '_, '_> {
    fn begin(&mut self, part: Part) -> Result<()> {
        self.gatherer.begin(part)
    }

    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        if self.reader.checks_bases && self.gatherer.is_in_text() {
            self.lacks_complement =
                self.lacks_complement.or_else(|| first_without_complement(bytes));
        }
        self.gatherer.text(&self.reader.searches.query.index.files.description.folded(bytes))
    }

    fn retract(&mut self) -> Result<()> {
        self.gatherer.clear();
        self.lacks_complement = None;
        Ok(())
    }

    fn document(&mut self, name: &[u8]) -> Result<()> {
        match self.admit(name) {
            Err(error)
                if error.kind() == ErrorKind::Usage && self.reader.queries.reading.skip_bad =>
            {
                self.notes.add_bad_query(&error);
                self.gatherer.clear();
            }
            Err(error) if error.kind() == ErrorKind::Usage => {
                return Err(error.reword(|cause| format!("{cause}{SKIP_ADVICE}")));
            }
            other => other?,
        }
        let Self { reader, input, gatherer, tasks, .. } = self;
        let Searches { tokenizer, segment, .. } = *reader.searches;
        if let Some(bytes) = gatherer.short(segment as usize) {
            tasks.add_short(name, bytes, segment)?;
            gatherer.clear();
            return Ok(());
        }
        let mut symbols = gatherer.take()?;
        if let Some(tokenizer) = tokenizer {
            symbols = reader.tokenize(tokenizer, &symbols, &input.path)?;
        }
        let len = symbols.sequence(reader.searches.symbol_bytes()).len;
        tasks.add_long(LongQuery { name: name.into(), symbols, len }, segment)
    }
}

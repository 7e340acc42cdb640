//! The pass that parses the inputs again, and takes the ranges out of them.

use std::ops::Range;

use serde::{Serialize, de::DeserializeOwned};
use sufflux_corpus::{
    Decoding, Element, Input,
    parse::RecordWriter,
    tables,
    tokenizer::Tokenizer,
    write::{Put, TokenWriter},
};
use sufflux_em::Result;
use sufflux_index::Description;

use super::{
    counted::{Counted, Portion},
    cuts::{Cuts, Edit},
    sequences::SequenceCutter,
    staging::StagingWriter,
    symbols::Copier,
};
use crate::{
    dups::{
        found::Found,
        ranges::{FINDER_READERS, RangeFinder, Rules},
        view::View,
    },
    ingest::pieces::{Passed, PieceReader, Work},
};

/// The words that a thread reserves: for a range finder's readers, and for a writer of the spool.
pub fn reserved_words(reader_words: usize, spool_words: usize) -> usize {
    FINDER_READERS * reader_words + spool_words
}

#[derive(Clone, Copy)]
pub struct Cutting<'a> {
    pub counted: &'a Counted<'a>,
    pub found: &'a Found<'a>,
    pub edit: Edit<'a>,
    /// What a thread's compressor, or its writer of tables, may allocate.
    pub heap_bytes: u64,
}

impl Cutting<'_> {
    /// Calls `write` for each job of `portion` that the journal's `entry` lacks. Collective.
    pub fn run<T: Serialize + DeserializeOwned + Send>(
        self,
        entry: &str,
        portion: Portion,
        write: impl Fn(&mut JobCutter) -> Result<T> + Sync,
    ) -> Result<Passed> {
        let Self { counted, found, edit, heap_bytes } = self;
        let Portion { before, own, .. } = portion;
        let spread = found.spread;
        let inputs = counted.pass.inputs;
        let has_documents = inputs.separator(counted.pass.reading).is_some();
        let (span, view);
        if has_documents {
            let documents = before.documents..before.documents + own.documents;
            span = spread.span_of(&documents)?;
            view = spread.view_of(&span, documents, found.wanted())?;
        } else {
            let start = counted.first_position + before.symbols;
            span = start..start + own.symbols;
            view = spread.view(&span, found.wanted())?;
        }
        let reader = Reader {
            view,
            span,
            first_position: (!has_documents).then_some(counted.first_position),
            rules: found.rules,
            reader_words: spread.reader_words(),
            heap_bytes,
            edit,
            write,
        };
        counted.replay(&reader, entry, portion)
    }
}

struct Reader<'a, F> {
    view: View<'a>,
    /// The positions of the portion.
    span: Range<u64>,
    /// If the inputs have no documents: the position of their very first symbol.
    first_position: Option<u64>,
    rules: Rules<'a>,
    reader_words: usize,
    heap_bytes: u64,
    edit: Edit<'a>,
    write: F,
}

impl<T, F> PieceReader for Reader<'_, F>
where
    T: Serialize + DeserializeOwned + Send,
    F: Fn(&mut JobCutter) -> Result<T> + Sync,
{
    type Output = T;

    fn words(&self, spool_words: usize) -> usize {
        reserved_words(self.reader_words, spool_words)
    }

    fn heap_bytes(&self) -> u64 {
        self.heap_bytes
    }

    fn tokenizer(&self) -> Option<&Tokenizer> {
        self.edit.tokenizer
    }

    fn read(&self, work: &mut Work) -> Result<T> {
        let before = work.job.before;
        let mut finder = RangeFinder::open(&self.view, self.rules, self.span.clone(), work.budget)?;
        finder.documents.go_to(before.documents);
        (self.write)(&mut JobCutter {
            work,
            finder,
            position: self.first_position.map(|first| first + before.symbols),
            description: &self.view.files.description,
            edit: self.edit,
            heap_bytes: self.heap_bytes,
            has_dropped_last: false,
        })
    }
}

/// One job of the pass. Each of its inputs must be given to one of the methods, in order. Those write the
/// job's share of the input, and say whether that went to the input's end.
pub struct JobCutter<'a, 'w> {
    pub work: &'a mut Work<'w>,
    finder: RangeFinder<'a>,
    /// If the inputs have no documents: the position of the next input's first symbol.
    position: Option<u64>,
    description: &'a Description,
    edit: Edit<'a>,
    heap_bytes: u64,
    has_dropped_last: bool,
}

impl JobCutter<'_, '_> {
    /// Whether the last document that `records` has had is left out.
    pub fn has_dropped_last(&self) -> bool {
        self.has_dropped_last
    }

    /// For an input whose records lie one after another.
    pub fn records(&mut self, input: &Input, out: Put) -> Result<bool> {
        let cuts = &mut Cuts::new(&mut self.finder, self.edit);
        let (place, annotation) = (self.work.place(), self.edit.annotation);
        let has_ended = {
            let writer =
                &mut RecordWriter::new(input, place, annotation, self.work.decoding, cuts, out)?;
            self.work.parse(input, writer)?
        };
        self.has_dropped_last = cuts.is_dropped();
        Ok(has_ended)
    }

    /// For Parquet and Arrow.
    pub fn table(&mut self, input: &Input, out: &mut StagingWriter) -> Result<bool> {
        let cuts = &mut Cuts::new(&mut self.finder, self.edit);
        // The allowance was set aside for this very reader and writer.
        let memory = self.work.decoding.memory + self.heap_bytes;
        let decoding = Decoding { memory, ..self.work.decoding };
        self.work.cover(input, |piece| tables::rewrite(input, piece, decoding, cuts, out))
    }

    /// For tokens whose documents a sidecar bounds.
    pub fn sequences(&mut self, input: &Input, out: Put, bounds: Put) -> Result<bool> {
        let symbol_bytes = self.description.symbol_bytes();
        let element = input.token_file(self.work.decoding)?.element();
        let cuts = &mut Cuts::new(&mut self.finder, self.edit);
        let tokens = TokenWriter::new(symbol_bytes, element, out);
        self.work.parse(input, &mut SequenceCutter::new(cuts, symbol_bytes, tokens, bounds))
    }

    /// For raw bytes and other tokens, which are written as `element`. The symbols come from the index's
    /// text. The input only tells how many there are, and where it has separators.
    ///
    /// `is_followed` says that the next input goes to the same file. This input then gets the separator that it
    /// may lack at its end.
    pub fn symbols(
        &mut self,
        input: &Input,
        element: Element,
        is_followed: bool,
        out: Put,
    ) -> Result<bool> {
        let (description, dropping) = (self.description, self.edit.dropping);
        let check = self.work.decoding.check;
        let checked_out = &mut |bytes: &[u8]| check().and_then(|()| out(bytes));
        let out = TokenWriter::new(description.symbol_bytes(), element, checked_out);
        let Some(position) = &mut self.position else {
            let copier = Copier::new(description, &mut self.finder, dropping, out);
            return self.work.parse(input, &mut copier.adding_separators(is_followed));
        };
        let (symbols, has_ended) = self.work.count_symbols(input)?;
        let span = *position..*position + symbols;
        *position = span.end;
        if !span.is_empty() {
            self.finder.turn_to(span)?;
            Copier::new(description, &mut self.finder, dropping, out).copy()?;
        }
        Ok(has_ended)
    }
}

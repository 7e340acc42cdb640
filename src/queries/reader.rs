//! Reading queries in order, each as a whole document.

use sufflux_corpus::{Decoding, Format, IdParser, Input, Notes, Part, Reach, SKIP_ADVICE, Sink};
use sufflux_em::{Error, ErrorKind, Result};
use sufflux_index::query::{check_bases, first_without_complement};

use super::{
    buffer::QueryBuffer,
    files::QueryFiles,
    spelling::{Spelling, resize_tokens},
};

/// Folding goes through a buffer of this size, however long the document is.
const FOLDED_BYTES: usize = 16 << 10;

/// Turns documents into queries for an index.
pub struct QueryReader<'a> {
    /// The bytes of the index's symbols.
    pub symbol_bytes: usize,
    /// How a document of text is taken.
    pub text_spelling: Spelling,
    /// Whether text is folded to upper case.
    pub folds: bool,
    /// Whether every query must have a reverse complement.
    pub checks_bases: bool,
    /// Whether a document that is no query for this index counts as empty. Otherwise it is an error.
    pub skip_bad: bool,
    pub buffer: QueryBuffer<'a>,
    pub notes: Notes,
}

/// A document of a file of queries.
pub struct QueryRecord<'a, 'b> {
    pub name: &'a [u8],
    pub input: &'a Input,
    /// How the document was written.
    pub spelling: Spelling,
    /// The query as symbols of the index, except that [`Spelling::Text`] is not yet tokenized.
    pub buffer: &'a mut QueryBuffer<'b>,
}

type Visit<'a> = &'a mut dyn FnMut(QueryRecord) -> Result<()>;

impl QueryReader<'_> {
    /// Calls `visit` with each document of `files`.
    pub fn read_all(&mut self, files: &QueryFiles, decoding: Decoding, visit: Visit) -> Result<()> {
        files.inputs.all().iter().try_for_each(|input| {
            let decode = |sink: &mut dyn Sink| Ok(input.decode(decoding, &|_| (), sink)?.1);
            self.read(input, decode, visit)
        })
    }

    /// Calls `visit` with each document that `decode` finds in `input`.
    pub fn read(
        &mut self,
        input: &Input,
        decode: impl FnOnce(&mut dyn Sink) -> Result<Notes>,
        visit: Visit,
    ) -> Result<()> {
        let notes = decode(&mut QuerySink {
            reader: self,
            input,
            visit,
            is_in_text: false,
            lacks_complement: None,
            folded: Vec::new(),
        })?;
        self.notes.append(notes);
        Ok(())
    }

    /// Replaces the buffer's ids, or its tokens of another width, by symbols of the index.
    fn convert(&mut self, spelling: Spelling) -> Result<()> {
        let Self { symbol_bytes, buffer, .. } = self;
        let mut parser = IdParser::new(*symbol_bytes);
        let mut symbols = Vec::new();
        for block in buffer.take()?.blocks(0) {
            let (_, block) = block?;
            match spelling {
                Spelling::Tokens(width) => {
                    resize_tokens(&block, width, *symbol_bytes, &mut symbols)?
                }
                _ => parser.push(&block, &mut symbols)?,
            }
            buffer.add(&symbols)?;
            symbols.clear();
        }
        parser.finish(&mut symbols)?;
        buffer.add(&symbols)
    }
}

/// Takes the documents of one input.
struct QuerySink<'a, 'b> {
    reader: &'a mut QueryReader<'b>,
    input: &'a Input,
    visit: Visit<'a>,
    is_in_text: bool,
    /// The document's first byte that has no complement, if bases are checked.
    lacks_complement: Option<u8>,
    folded: Vec<u8>,
}

impl QuerySink<'_, '_> {
    /// Turns the gathered document into symbols. It fails as misuse if that is no query for this index.
    fn admit(&mut self, name: &[u8], spelling: Spelling) -> Result<()> {
        let Self { reader, input, lacks_complement, .. } = self;
        let called = || format!("the query {} in {}", name.escape_ascii(), input.label());
        let advise = |cause: &str| match input.kind.format {
            Format::Files if input.reach != Reach::Stream => {
                format!("{cause}; that is all of the file, unless --input-format is given")
            }
            _ => cause.into(),
        };
        check_bases(lacks_complement.take(), called).map_err(|error| error.reword(advise))?;
        let advice = match spelling {
            Spelling::Ids => "; for text give --tokenizer, and for a file of tokens --input-format",
            Spelling::Tokens(_) if reader.symbol_bytes == 1 => {
                let message = format!("{} is a list of token ids, in an index of bytes", called());
                return Err(Error::new(ErrorKind::Usage, message));
            }
            Spelling::Tokens(width) if width != reader.symbol_bytes => "",
            _ => return Ok(()),
        };
        let explain = |cause: &str| format!("{}: {cause}{advice}", called());
        reader.convert(spelling).map_err(|error| error.reword(explain))
    }
}

impl Sink for QuerySink<'_, '_> {
    fn begin(&mut self, part: Part) -> Result<()> {
        self.is_in_text = part.is_text();
        Ok(())
    }

    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        let Self { reader, folded, .. } = self;
        if !self.is_in_text {
            return Ok(());
        }
        if reader.checks_bases && self.lacks_complement.is_none() {
            self.lacks_complement = first_without_complement(bytes);
        }
        if !reader.folds {
            return reader.buffer.add(bytes);
        }
        bytes.chunks(FOLDED_BYTES).try_for_each(|part| {
            folded.clear();
            folded.extend_from_slice(part);
            folded.make_ascii_uppercase();
            reader.buffer.add(folded)
        })
    }

    fn retract(&mut self) -> Result<()> {
        self.reader.buffer.clear();
        self.lacks_complement = None;
        Ok(())
    }

    fn document(&mut self, name: &[u8]) -> Result<()> {
        let spelling = match (self.input.kind.symbol_bytes(), self.reader.text_spelling) {
            (1, Spelling::Tokens(_)) => {
                let message = format!("{} holds text, among files of tokens", self.input.label());
                return Err(Error::new(ErrorKind::Input, message));
            }
            (1, of_text) => of_text,
            (width, _) => Spelling::Tokens(width),
        };
        match self.admit(name, spelling) {
            Err(error) if error.kind() == ErrorKind::Usage && self.reader.skip_bad => {
                self.reader.notes.add_bad_query(&error);
                self.reader.buffer.clear();
            }
            Err(error) if error.kind() == ErrorKind::Usage => {
                return Err(error.reword(|cause| format!("{cause}{SKIP_ADVICE}")));
            }
            other => other?,
        }
        let buffer = &mut self.reader.buffer;
        (self.visit)(QueryRecord { name, input: self.input, spelling, buffer })?;
        buffer.clear();
        Ok(())
    }
}

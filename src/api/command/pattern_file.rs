//! The patterns of `count` and `locate`: as arguments, and in a file whose encoding the index helps to
//! tell.

use std::path::{Path, PathBuf};

use sufflux_corpus::{
    BYTE_ORDER_MARK, Decoding, Format, IdParser, Input, InputFormat, Notes, Reading, Sink,
    UNLIMITED_MEMORY, patterns, without_optional_advice,
};
use sufflux_dcx::text::Encoding;
use sufflux_em::{Error, ErrorKind, Result, Watch, comm::Comm, scratch::Traffic};

use crate::queries::{Index, QueryBuffer, QueryReader, QueryRecord, QuerySearch, Spelling};

/// The file of `-f`, with the flags for reading it.
pub struct PatternFile<'a> {
    /// `-` is standard input.
    pub path: &'a Path,
    pub format: InputFormat,
    pub fields: &'a [String],
    pub id_field: Option<&'a str>,
}

/// Answers the patterns of a file.
pub trait PatternTaker {
    /// The symbols of the pattern that is written as `given`.
    fn parse(&self, given: &[u8]) -> Result<Vec<u8>>;

    fn answer(&mut self, given: &[u8], pattern: &[u8]) -> Result<()>;

    /// The pattern that is written as `given`, as a message shows it.
    fn show(&self, given: &[u8]) -> String;

    fn warn(&self, warning: &str);
}

/// What only the command line and the Python extension ask of an index.
impl Index {
    /// The checksum that tells this text from any other.
    #[doc(hidden)]
    pub fn text_checksum(&self) -> &str {
        &self.description().text_checksum
    }

    /// The path of `OUT.sources`, if the build wrote that file and it is gone.
    #[doc(hidden)]
    pub fn missing_sources(&self) -> Option<PathBuf> {
        self.inner.missing_sources()
    }

    /// Whether patterns and excerpts are the ids of tokens. `ids` is the flag `--ids`.
    pub(crate) fn shows_ids(&self, ids: bool) -> Result<bool> {
        Ok(Spelling::of_text(self.path(), self.description(), ids, false)? == Spelling::Ids)
    }

    /// The symbols of a pattern that a user has written as `given`. `ids` is the flag `--ids`.
    pub(crate) fn pattern(&self, given: &[u8], ids: bool) -> Result<Vec<u8>> {
        match Spelling::of_text(self.path(), self.description(), ids, false)? {
            Spelling::Bytes | Spelling::Tokens(_) => Ok(given.into()),
            Spelling::Text => self.tokenize(str::from_utf8(given).map_err(|_| {
                let given = given.escape_ascii();
                let message = format!("{given} is not UTF-8, which the tokenizer needs");
                Error::new(ErrorKind::Usage, message)
            })?),
            Spelling::Ids => {
                let mut parser = IdParser::new(self.symbol_bytes());
                let mut symbols = Vec::new();
                parser.push(given, &mut symbols)?;
                parser.finish(&mut symbols).map(|()| symbols)
            }
        }
    }

    /// Whether the text has `bytes`. If so, they may be meant as a pattern, and not as a format's syntax.
    fn contains(&self, bytes: &[u8]) -> bool {
        self.symbol_bytes() == 1 && self.count(bytes).is_ok_and(|count| count > 0)
    }
}

impl PatternFile<'_> {
    pub fn read(&self, index: &Index, taker: &mut dyn PatternTaker) -> Result<()> {
        let id_field = self.id_field.map(Into::into);
        let mut flags = Reading { format: self.format, id_field, ..Reading::default() };
        self.fields.iter().for_each(|field| flags.name_field(field.clone()));
        let scratch = &std::env::temp_dir();
        // Text is left as it was written, since the answers repeat it. A pattern always lies in memory.
        let mut reader = QueryReader {
            symbol_bytes: index.symbol_bytes(),
            text_spelling: Spelling::Bytes,
            folds: false,
            checks_bases: false,
            skip_bad: false,
            buffer: QueryBuffer::new(scratch, usize::MAX),
            notes: Notes::default(),
        };
        let mut checker = PatternChecker { file: self, index, taker, has_warned: false };
        let read = match patterns::is_stated(self.path, &flags) {
            true => checker.read_stated(&mut reader, &flags),
            false => checker.read_unstated(&mut reader, &flags),
        };
        // Patterns have no `--skip-bad`, and no globs.
        read.map_err(|error| error.reword(without_optional_advice))?;
        reader.notes.warnings().for_each(|warning| checker.taker.warn(&warning));
        Ok(())
    }
}

/// Passes on the documents of a file as patterns.
struct PatternChecker<'a> {
    file: &'a PatternFile<'a>,
    index: &'a Index,
    taker: &'a mut dyn PatternTaker,
    has_warned: bool,
}

impl PatternChecker<'_> {
    /// Reads a file whose flags or name give its format, as any queries are read.
    fn read_stated(&mut self, reader: &mut QueryReader, flags: &Reading) -> Result<()> {
        let search = QuerySearch {
            array: self.index.path(),
            description: self.index.description(),
            flags,
            // This saves loading a tokenizer. The taker parses text itself.
            ids: self.index.symbol_bytes() > 1,
            tokenizer: None,
            memory: UNLIMITED_MEMORY,
            watch: &Watch::default(),
        };
        let files = &search.find(&Comm::solo(), &[self.file.path.into()])?;
        files.warnings.iter().for_each(|warning| self.taker.warn(warning));
        let decoding = Decoding {
            reading: &files.reading,
            traffic: &Traffic::default(),
            check: &|| Ok(()),
            memory: UNLIMITED_MEMORY,
        };
        reader.read_all(files, decoding, &mut |record| self.take(record))
    }

    /// Reads lines, or whatever format the file's content shows.
    fn read_unstated(&mut self, reader: &mut QueryReader, flags: &Reading) -> Result<()> {
        let (index, input) = (self.index, Input::at(self.file.path.into())?);
        patterns::open(input, flags, &|bytes| index.contains(bytes), |file| {
            file.warnings.iter().for_each(|warning| self.taker.warn(warning));
            let decode = |sink: &mut dyn Sink| (file.decode)(sink);
            reader.read(file.input, decode, &mut |record| self.take(record))
        })
    }

    fn take(&mut self, record: QueryRecord) -> Result<()> {
        let bytes = record.buffer.in_memory().expect("the buffer for patterns has no limit");
        if record.input.kind.format == Format::Lines && bytes.trim_ascii().is_empty() {
            return Ok(());
        }
        if bytes.is_empty() {
            let message = format!("the pattern {} is empty", record.name.escape_ascii());
            return Err(Error::new(ErrorKind::Input, message));
        }
        if let Spelling::Tokens(_) = record.spelling {
            let ids = Encoding::numeric(self.index.symbol_bytes()).symbols(bytes);
            let given = Vec::from_iter(ids.map(|id| id.to_string())).join(",");
            return self.taker.answer(given.as_bytes(), bytes);
        }
        let is_text = self.file.format != InputFormat::Raw;
        // Files that were joined each bring their byte-order mark.
        let unmarked = bytes.strip_prefix(BYTE_ORDER_MARK);
        let given = unmarked.filter(|_| is_text && !self.index.contains(bytes)).unwrap_or(bytes);
        let pattern = self.taker.parse(given)?;
        if is_text && str::from_utf8(given).is_err() && self.index.count(&pattern)? == 0 {
            self.doubt_encoding(given)?;
        }
        self.taker.answer(given, &pattern)
    }

    /// Handles a `pattern` that is not UTF-8 and does not occur. It fails if the text has the pattern when
    /// that is read as Latin-1, and otherwise warns once.
    fn doubt_encoding(&mut self, pattern: &[u8]) -> Result<()> {
        let file = self.file.path.display();
        let shown = self.taker.show(pattern);
        let advice = "convert it to UTF-8, or give --input-format raw";
        let from_latin_1: String = pattern.iter().copied().map(char::from).collect();
        if self.index.contains(from_latin_1.as_bytes()) {
            let message = format!(
                "{file} is Latin-1, and the text has its pattern {shown} in UTF-8; {advice}"
            );
            return Err(Error::new(ErrorKind::Input, message));
        }
        if !std::mem::replace(&mut self.has_warned, true) {
            self.taker.warn(&format!(
                "{file} is not UTF-8, which may be why {shown} does not occur; {advice}"
            ));
        }
        Ok(())
    }
}

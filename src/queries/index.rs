//! The public [`Index`]: the index crate's index, which knows no parsers, with its tokenizer.

use std::{
    fmt,
    ops::Range,
    path::{Path, PathBuf},
    sync::OnceLock,
};

use sufflux_corpus::tokenizer::Tokenizer;
use sufflux_em::{Error, ErrorKind, Result, comm::Comm, symbols::all_ones_bytes};
use sufflux_index::{
    Description, Document,
    once::once,
    query::{MaximalMatch, Occurrence, Query},
};

use crate::{ingest::built::Built, sys::memory};

/// The text of a token depends on at most this many tokens before it.
const CONTEXT_TOKENS: u64 = 4;

/// A suffix array with its text, ready for queries.
///
/// The files must not be written to or truncated while the index is open. Any number of threads may
/// query it at once, which also keeps a disk busy.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let input = folder.path().join("genes.fa");
/// # let array = folder.path().join("genes.sa5");
/// std::fs::write(&input, ">one\nGATTACA\n>two\nttacc\n")?;
/// sufflux::Build::new([&input], &array).run()?;
///
/// let index = sufflux::Index::open(&array)?;
/// assert_eq!(index.count(b"ttac")?, 2);
/// assert_eq!(index.locate(b"TTAC", None)?, [2, 8]);
/// let rows = index.rows(b"TTAC")?;
/// assert_eq!(index.position(rows.start)?, 2);
/// let document = index.document(8)?.unwrap();
/// assert_eq!((document.name, document.start), (&b"two"[..], 8));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Index {
    pub(crate) inner: sufflux_index::Index,
    tokenizer: OnceLock<Tokenizer>,
}

impl fmt::Debug for Index {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.inner.fmt(f)
    }
}

impl Index {
    /// Opens the array at `path`, with the side files that its build wrote. Of an index in parts, all
    /// parts must be in their folders.
    ///
    /// The files are mapped if they fit the machine's memory, and otherwise read.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Input`] if a file is missing or unreadable, and [`ErrorKind::Mismatch`] if the
    /// files do not belong together, as when the text has changed. A damaged array gives
    /// [`ErrorKind::Mismatch`] or [`ErrorKind::Damaged`], here or in a query that meets the damage.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::open_within(path, Description::of(path)?, memory::default_limit(memory::allowed()))
    }

    /// The array's path, as it was given to [`open`](Self::open).
    pub fn path(&self) -> &Path {
        &self.inner.files.path
    }

    /// The number of symbols in the text, which is also the number of rows.
    #[inline]
    pub fn len(&self) -> u64 {
        self.inner.n()
    }

    /// Whether the text is empty.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The bytes of a symbol: 1, or 2 or 4 for tokens. Patterns of tokens are their little-endian
    /// bytes, and positions count tokens.
    #[inline]
    pub fn symbol_bytes(&self) -> usize {
        self.inner.symbol_bytes()
    }

    /// Begins a query with options, such as both strands or a limit on occurrences.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let [input, array] = ["genes.fa", "genes.sa5"].map(|name| folder.path().join(name));
    /// std::fs::write(&input, ">one\nGATTACA\n>two\nCCTGTAAG\n")?;
    /// sufflux::Build::new([&input], &array).run()?;
    ///
    /// let index = sufflux::Index::open(&array)?;
    /// let query = index.query().both_strands(true);
    /// assert_eq!(query.count(b"TTACA")?, 2);
    /// let last = query.locate(b"TTACA")?[1];
    /// assert_eq!((last.position(), last.is_reverse()), (10, true));
    ///
    /// let matches = query.matches(b"GATTACAGG", 5)?;
    /// assert_eq!(Vec::from_iter(matches.into_iter().map(|found| found.range)), [0..7, 2..9]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn query(&self) -> Query<'_> {
        self.inner.query()
    }

    /// The number of places where `pattern` occurs.
    ///
    /// The pattern is folded to upper case if the text was, and it never spans two documents.
    pub fn count(&self, pattern: &[u8]) -> Result<u64> {
        self.query().count(pattern)
    }

    /// The positions where `pattern` occurs, ascending: all of them, or the first `limit`.
    pub fn locate(&self, pattern: &[u8], limit: Option<usize>) -> Result<Vec<u64>> {
        let occurrences = self.query().limit(limit.unwrap_or(usize::MAX)).locate(pattern)?;
        Ok(occurrences.into_iter().map(Occurrence::position).collect())
    }

    /// The maximal matches of `query` that have at least `min_length` symbols, ordered by their starts.
    /// The query is folded as a pattern is. [`Match`](crate::Match) does this for files, on all cores.
    pub fn matches(&self, query: &[u8], min_length: u64) -> Result<Vec<MaximalMatch>> {
        self.query().matches(query, min_length)
    }

    /// The rows whose suffixes begin with `pattern`, which is taken as by [`count`](Self::count).
    pub fn rows(&self, pattern: &[u8]) -> Result<Range<u64>> {
        self.inner.rows(pattern)
    }

    /// The array's entry in `row`: the position of the suffix that is greater than `row` other suffixes.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Usage`] unless the row is below [`len`](Self::len), and [`ErrorKind::Damaged`] if
    /// the entry is no position of the text.
    pub fn position(&self, row: u64) -> Result<u64> {
        let mut position = [0];
        self.read_positions(row, &mut position).map(|()| position[0])
    }

    /// Fills `into` with the [`position`](Self::position) of each row from `first_row` on.
    pub fn read_positions(&self, first_row: u64, into: &mut [u64]) -> Result<()> {
        self.inner.read_positions(first_row, into)
    }

    /// Whether the index was built with an LCP array.
    pub fn has_lcp(&self) -> bool {
        self.description().lcp.is_some()
    }

    /// Fills `into` with the LCP array's entries from `first_row` on. An entry is the number of symbols
    /// that the row's suffix shares with the suffix in the row before.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Usage`] if the index has no LCP array, or no such rows.
    pub fn read_lcp(&self, first_row: u64, into: &mut [u64]) -> Result<()> {
        self.inner.read_lcp(first_row, into)
    }

    /// The symbols at `positions`, in the form that a pattern has.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Usage`] unless the text has all the positions.
    pub fn text(&self, positions: Range<u64>) -> Result<Vec<u8>> {
        self.inner.text(positions)
    }

    /// Widens `positions` by up to `symbols` on either side, within the document of the first position.
    pub fn context(&self, positions: Range<u64>, symbols: u64) -> Result<Range<u64>> {
        self.inner.context(positions, symbols)
    }

    /// Whether the text is a collection whose documents have names.
    pub fn has_documents(&self) -> bool {
        self.description().documents.is_some()
    }

    /// The document that holds `position`, if the text is a collection and has that position.
    pub fn document(&self, position: u64) -> Result<Option<Document<'_>>> {
        self.inner.document(position)
    }

    /// All documents that have one of `names`, in the order of the text. It reads the names of all
    /// documents.
    pub fn documents_named(&self, names: &[impl AsRef<[u8]>]) -> Result<Vec<Document<'_>>> {
        self.inner.documents_named(names)
    }

    /// The positions of the document that holds `position`, without its separator. In infini-gram's
    /// index, those are the positions between two separators. It is `None` for a text without documents.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Usage`] unless the position is below [`len`](Self::len).
    pub fn document_span(&self, position: u64) -> Result<Option<Range<u64>>> {
        self.inner.document_span(position)
    }

    /// The input file that the document at `position` came from, by the path that the build was given.
    /// It is `None` if the text has no named documents, or the index has no `OUT.sources`.
    pub fn source(&self, position: u64) -> Result<Option<PathBuf>> {
        self.inner.source(position)
    }

    /// Whether the index was built with a tokenizer, so that [`tokenize`](Self::tokenize) makes its
    /// patterns.
    pub fn has_tokenizer(&self) -> bool {
        self.description().tokenizer.is_some()
    }

    /// The pattern for `text`: its tokens, by the copy of the tokenizer that the index keeps. The first
    /// call loads the tokenizer.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Usage`] if the index has no tokenizer, or this crate lacks the feature `tokenizer`.
    pub fn tokenize(&self, text: &str) -> Result<Vec<u8>> {
        self.tokenizer()?.symbols_of(text)
    }

    /// The text that the tokens at `positions` spell, by the same tokenizer. A character that they cut
    /// becomes U+FFFD, and a separator is left out.
    pub fn detokenize(&self, positions: Range<u64>) -> Result<String> {
        let own = self.text(positions.clone())?;
        let mut before =
            self.text(positions.start.saturating_sub(CONTEXT_TOKENS)..positions.start)?;
        if let Some(barrier) = self.inner.barriers(&before).last() {
            before.drain(..(barrier as usize + 1) * self.symbol_bytes());
        }
        // Many tokenizers leave out the space that a text's first token begins with.
        let [lead, all] =
            [before.clone(), [&before[..], &own].concat()].map(|part| self.spell(&part));
        all?.strip_prefix(&lead?).map_or_else(|| self.spell(&own), |text| Ok(text.into()))
    }

    /// Fails if a file was written to since it was opened, after which a query could answer wrongly or
    /// crash. It takes a few system calls. A build that replaces the files leaves the open ones alone.
    pub fn check_unchanged(&self) -> Result<()> {
        self.inner.check_unchanged()
    }
}

impl Index {
    /// Opens an index that will never take more than `memory` bytes.
    pub(crate) fn open_within(path: &Path, description: Description, memory: u64) -> Result<Self> {
        let inner = sufflux_index::Index::open_within(path, description, memory)?;
        Ok(Self { inner, tokenizer: OnceLock::new() })
    }

    pub(crate) fn description(&self) -> &Description {
        &self.inner.files.description
    }

    fn spell(&self, symbols: &[u8]) -> Result<String> {
        let separator = all_ones_bytes(self.symbol_bytes());
        let tokens = symbols.chunks(separator.len()).filter(|&token| token != separator);
        self.tokenizer()?.text_of(&Vec::from_iter(tokens.flatten().copied())).ok_or_else(|| {
            let path = self.path().display();
            Error::new(ErrorKind::Input, format!("the tokenizer of {path} cannot spell its tokens"))
        })
    }

    fn tokenizer(&self) -> Result<&Tokenizer> {
        once(&self.tokenizer, || {
            let alone = &Comm::solo();
            let Some(file) = self.description().tokenizer_file(alone, self.path())? else {
                let message = format!("{} was built with no tokenizer", self.path().display());
                return Err(Error::new(ErrorKind::Usage, message));
            };
            file.load(alone)
        })
    }
}

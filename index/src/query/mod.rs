//! Queries on a finished index. Opening one reads next to nothing.
//!
//! An [`Index`] has the files, and a [`Query`] the [`options`] for asking it. A search gives rows, which
//! [`locate`] turns into positions, and [`documents`] into names. [`maximal`] finds a query's matches.

mod documents;
mod locate;
mod maximal;
mod minima;
mod options;
mod repeats;
mod soundness;
mod strands;
mod table;
mod text;

use std::{
    fmt,
    ops::Range,
    path::Path,
    sync::{OnceLock, atomic::AtomicU64},
};

use sufflux_dcx::text::DividedFile;
use sufflux_em::{Error, ErrorKind, Result, comm::Comm};

pub use self::soundness::probes;
pub use self::{
    locate::Occurrence,
    maximal::{Hit, Scan},
    options::{MaximalMatch, Query, check_min_length},
    strands::{check_bases, first_without_complement},
};
use self::{minima::Minima, table::Table};
use super::{
    description::{Description, side_file},
    documents::NameTable,
    files::{IndexFiles, stale},
    random_file::{Access, RandomFile},
    search::{Complements, FirstSteps, Searcher, SuffixArray, read_numbers},
};
use crate::once::once;

/// The first steps of searches take at most one part in so many of an index's memory.
const FIRST_STEPS_DIVISOR: u64 = 2;

/// A suffix array with its text, ready for queries.
pub struct Index {
    #[doc(hidden)]
    pub files: IndexFiles,
    array: SuffixArray,
    access: Access,
    first_steps: Box<[AtomicU64]>,
    minima: Minima,
    documents: Option<Table>,
    // These are opened or worked out when they are first needed.
    sources: OnceLock<Option<Table>>,
    offsets: OnceLock<RandomFile>,
    lcp: OnceLock<RandomFile>,
    complements: OnceLock<Complements>,
}

impl fmt::Debug for Index {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Index")
            .field("path", &self.files.path)
            .field("len", &self.len())
            .field("symbol_bytes", &self.symbol_bytes())
            .finish_non_exhaustive()
    }
}

impl Index {
    /// One that is so described, and never has more resident bytes.
    #[doc(hidden)]
    pub fn open_within(path: &Path, description: Description, memory: u64) -> Result<Self> {
        let most_words = (memory / FIRST_STEPS_DIVISOR) as usize / size_of::<u64>();
        let words = FirstSteps::useful_words(description.n).min(most_words);
        let alone = &Comm::solo();
        let table = description
            .documents
            .as_ref()
            .map(|_| DividedFile::open(alone, &side_file(path, "docs"), description.parts, 1));
        let table = table.transpose()?;
        let bytes = description.array_bytes()
            + description.text_bytes()
            + table.as_ref().map_or(0, |table| table.len)
            + (words * size_of::<u64>()) as u64;
        let access = if bytes <= memory { Access::Mapped } else { Access::Read };
        let table = table.map(|table| {
            let file = RandomFile::open(&table.path, description.parts, 0, access)?;
            Table::new(file, NameTable::Documents)
        });
        let index = Self {
            documents: table.transpose()?,
            array: SuffixArray::open(path, &description, access)?,
            files: IndexFiles::without_table(alone, path, description)?,
            access,
            first_steps: bytemuck::zeroed_slice_box(words),
            minima: Minima::default(),
            sources: OnceLock::new(),
            offsets: OnceLock::new(),
            lcp: OnceLock::new(),
            complements: OnceLock::new(),
        };
        index.check_text()?;
        index.check_array()?;
        index.check_documents()?;
        Ok(index)
    }

    /// With all its pages met.
    #[doc(hidden)]
    pub fn most_resident_bytes(&self) -> u64 {
        let table = self.documents.as_ref().map_or(0, |table| table.file.len);
        let files = self.array.entries.len + self.array.text.len + table;
        size_of_val(&*self.first_steps) as u64
            + if self.access == Access::Mapped { files } else { 0 }
    }

    /// Of the array and the text, unless they are mapped.
    #[doc(hidden)]
    pub fn bytes_read(&self) -> u64 {
        self.array.bytes_read()
    }

    fn open_file(&self, path: &Path, least_len: u64) -> Result<RandomFile> {
        RandomFile::open(path, self.files.description.parts, least_len, self.access)
    }

    fn searcher(&self) -> Searcher<'_> {
        Searcher::new(&self.array, FirstSteps::new(&self.first_steps))
    }

    /// The array's, as it was given.
    pub fn path(&self) -> &Path {
        &self.files.path
    }

    /// What tells its text from any other.
    #[doc(hidden)]
    pub fn text_checksum(&self) -> &str {
        &self.files.description.text_checksum
    }

    /// The number of symbols in the text, which is that of the rows.
    pub fn len(&self) -> u64 {
        self.files.description.n
    }

    /// Whether the text is empty.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The bytes of a symbol: 1, or 2 or 4 for tokens. Patterns of tokens are their little-endian
    /// bytes, and positions count tokens.
    pub fn symbol_bytes(&self) -> usize {
        self.array.encoding.bytes
    }

    /// A text with more U than T is RNA.
    fn complements(&self) -> Result<&Complements> {
        once(&self.complements, || {
            if self.symbol_bytes() > 1 {
                let path = self.files.path.display();
                let message = format!("{path} is of tokens, which have no other strand");
                return Err(Error::new(ErrorKind::Usage, message));
            }
            let is_rna = self.count(b"U")? > self.count(b"T")?;
            Ok(strands::complements(if is_rna { b'U' } else { b'T' }))
        })
    }

    /// For the queries below with other options.
    pub fn query(&self) -> Query<'_> {
        Query::new(self)
    }

    /// The number of places where `pattern` occurs.
    ///
    /// It is folded to upper case if the text was, and it never spans two documents.
    pub fn count(&self, pattern: &[u8]) -> Result<u64> {
        self.query().count(pattern)
    }

    /// The positions where `pattern` occurs, ascending: all of them, or the first `limit`.
    pub fn locate(&self, pattern: &[u8], limit: Option<usize>) -> Result<Vec<u64>> {
        let occurrences = self.query().limit(limit.unwrap_or(usize::MAX)).locate(pattern)?;
        Ok(occurrences.into_iter().map(Occurrence::position).collect())
    }

    /// The maximal matches of `query` that have at least `min_length` symbols, by their starts. It is
    /// taken as a pattern is. [`Match`](crate::Match) does this for files, on all cores.
    pub fn matches(&self, query: &[u8], min_length: u64) -> Result<Vec<MaximalMatch>> {
        self.query().matches(query, min_length)
    }

    /// The rows whose suffixes begin with `pattern`, which is taken as by [`count`](Self::count).
    pub fn rows(&self, pattern: &[u8]) -> Result<Range<u64>> {
        self.query().rows(pattern).map(|[forward, _]| forward)
    }

    /// The array's entry in a row: the position of the suffix that has `row` smaller ones.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Usage`] unless the row is below [`len`](Self::len), and [`ErrorKind::Damaged`] if
    /// the entry is no position of the text.
    pub fn position(&self, row: u64) -> Result<u64> {
        let mut position = [0];
        self.read_positions(row, &mut position).map(|()| position[0])
    }

    /// Fills `into` with those of the rows from one on.
    pub fn read_positions(&self, first_row: u64, into: &mut [u64]) -> Result<()> {
        self.check_within(first_row..first_row.saturating_add(into.len() as u64), "row")?;
        self.array.positions(first_row, into)
    }

    /// Whether it was built with an LCP array.
    pub fn has_lcp(&self) -> bool {
        self.files.description.lcp.is_some()
    }

    /// Fills `into` with that array's entries for the rows from one on: how many symbols each one's suffix
    /// shares with the one before.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Usage`] if the index has no such array, or no such rows.
    pub fn read_lcp(&self, first_row: u64, into: &mut [u64]) -> Result<()> {
        let IndexFiles { path, description, .. } = &self.files;
        let width = description.width;
        let file = once(&self.lcp, || {
            let Some(note) = &description.lcp else {
                let message = format!("{} was built without --lcp", path.display());
                return Err(Error::new(ErrorKind::Usage, message));
            };
            let len = self.len() * width as u64;
            let file = self.open_file(&note.path.resolve(path), len)?;
            if file.len != len {
                return Err(stale(&file.path, path));
            }
            self.check_sum(&file, 0, Some(&note.checksum)).map(|()| file)
        })?;
        self.check_within(first_row..first_row.saturating_add(into.len() as u64), "row")?;
        read_numbers(file, first_row * width as u64, width, into)
    }

    /// Fails unless there are rows or positions of these numbers.
    fn check_within(&self, numbers: Range<u64>, noun: &str) -> Result<()> {
        let n = self.len();
        if numbers.end <= n {
            return Ok(());
        }
        let (path, missing) = (self.files.path.display(), numbers.start.max(n));
        let message = format!("{path} has {n} {noun}s, and so no {noun} {missing}");
        Err(Error::new(ErrorKind::Usage, message))
    }
}

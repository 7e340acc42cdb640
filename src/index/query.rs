//! Queries on a finished index. Its files are mapped, so opening one reads next to nothing.

use std::{
    borrow::Cow, cmp::Ordering, collections::BinaryHeap, fmt, fs::File, ops::Range, path::Path,
    sync::OnceLock,
};

use memmap2::Mmap;
use sufflux_em::{Error, ErrorKind, Result, comm::Comm};

use super::{
    description::{Description, side_file},
    documents::Document,
    files::IndexFiles,
    mapped_table::MappedTable,
    rows::{NumberFile, position_in},
};
use crate::{
    input::{tokenizer::Tokenizer, unreadable},
    text::Encoding,
};

/// A suffix array with its text, ready for queries.
///
/// The files must not be written to or cut while it is open.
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
    pub(super) files: IndexFiles,
    /// With its header.
    pub(super) array: Mmap,
    pub(super) text: Mmap,
    pub(super) documents: Option<MappedTable>,
    /// It is loaded when it is first needed.
    tokenizer: OnceLock<Tokenizer>,
    /// These two are worked out once, since every step of a search needs them.
    encoding: Encoding,
    /// An entry is a position times two to this power.
    scale_bits: u32,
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

fn map(path: &Path) -> Result<Mmap> {
    // SAFETY: the files of an index are written once, under other names, and `Index` asks its
    // users to leave them alone. Every index into them is checked.
    let mapped = File::open(path).and_then(|file| unsafe { Mmap::map(&file) });
    mapped.map_err(|cause| unreadable(path, cause))
}

fn refuse_parts(file: &Path) -> Result<()> {
    if !file.is_dir() {
        return Ok(());
    }
    let message = format!(
        "{} is in parts, and queries need one file; join them with cat, or build without --parts",
        file.display()
    );
    Err(Error::new(ErrorKind::Input, message))
}

impl Index {
    /// Opens the array at `path`, with the side files that its build wrote.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Input`] if a file is missing or unreadable, and [`ErrorKind::Mismatch`] if the
    /// files do not belong together, as when the text has changed. An array that is damaged gives that
    /// or [`ErrorKind::Damaged`], here or in a query that meets the damage.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let description = Description::of(path)?;
        refuse_parts(&description.entries_path(path))?;
        refuse_parts(&description.text_path(path))?;
        // Whatever parts it was built in have been joined.
        let description = Description { parts: false, ..description };
        let files = IndexFiles::without_table(&Comm::solo(), path, description)?;
        let mut index = Self {
            array: map(&files.array.file.path)?,
            text: map(&files.text.path)?,
            documents: None,
            tokenizer: OnceLock::new(),
            encoding: files.description.encoding(),
            scale_bits: files.description.scale().ilog2(),
            files,
        };
        index.check_text()?;
        index.check_array()?;
        if index.files.description.documents.is_some() {
            let table = side_file(path, "docs");
            refuse_parts(&table)?;
            let file = map(&table)?;
            index.documents = Some(MappedTable::new(table, file)?);
        }
        index.check_documents()?;
        Ok(index)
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
        self.encoding.bytes
    }

    /// Whether it was built with a tokenizer, so that [`tokenize`](Self::tokenize) makes its patterns.
    pub fn has_tokenizer(&self) -> bool {
        self.files.description.tokenizer.is_some()
    }

    /// The pattern for a text: its tokens, by the copy of the tokenizer that the index keeps. The first
    /// call loads that.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Usage`] if the index has no tokenizer, or this crate lacks that feature.
    pub fn tokenize(&self, text: &str) -> Result<Vec<u8>> {
        if let Some(tokenizer) = self.tokenizer.get() {
            return tokenizer.symbols_of(text);
        }
        let IndexFiles { path, description, .. } = &self.files;
        let alone = &Comm::solo();
        let Some(file) = description.tokenizer_file(alone, path)? else {
            let message = format!("{} was built with no tokenizer", path.display());
            return Err(Error::new(ErrorKind::Usage, message));
        };
        let loaded = file.load(alone)?;
        self.tokenizer.get_or_init(|| loaded).symbols_of(text)
    }

    /// The number of places where `pattern` occurs.
    ///
    /// It is folded to upper case if the text was, and it never spans two documents.
    pub fn count(&self, pattern: &[u8]) -> Result<u64> {
        let rows = self.rows(pattern)?;
        Ok(rows.end - rows.start)
    }

    /// The positions where `pattern` occurs, ascending: all of them, or the first `limit`.
    pub fn locate(&self, pattern: &[u8], limit: Option<usize>) -> Result<Vec<u64>> {
        let pattern = &*self.folded(pattern);
        let rows = self.search(pattern)?;
        let limit = limit.unwrap_or(usize::MAX);
        let first = rows.clone().take(limit).map(|row| self.entry(row));
        let mut least: BinaryHeap<_> = first.collect::<Result<Vec<_>>>()?.into();
        for row in rows.skip(limit) {
            let position = self.entry(row)?;
            if let Some(mut greatest) = least.peek_mut().filter(|greatest| position < **greatest) {
                *greatest = position;
            }
        }
        let mut positions = least.into_vec();
        positions.sort_unstable();
        self.check_matches(&positions, pattern)?;
        Ok(positions)
    }

    /// The rows whose suffixes begin with `pattern`, which is taken as by [`count`](Self::count).
    pub fn rows(&self, pattern: &[u8]) -> Result<Range<u64>> {
        let rows = self.search(&self.folded(pattern))?;
        Ok(rows.start as u64..rows.end as u64)
    }

    /// The array's entry in a row: the position of the suffix that has `row` smaller ones.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Usage`] unless the row is below [`len`](Self::len), and [`ErrorKind::Damaged`] if
    /// the entry is no position of the text.
    pub fn position(&self, row: u64) -> Result<u64> {
        if row >= self.len() {
            let message = format!(
                "{} has {} rows, and so no row {row}",
                self.files.path.display(),
                self.len()
            );
            return Err(Error::new(ErrorKind::Usage, message));
        }
        self.entry(row as usize)
    }

    /// The document that holds a position, if the text is a collection and that long.
    pub fn document(&self, position: u64) -> Result<Option<Document<'_>>> {
        let table = self.documents.as_ref().filter(|_| position < self.len());
        table.map(|table| table.find(position, self)).transpose()
    }

    pub(super) fn entry(&self, row: usize) -> Result<u64> {
        let NumberFile { header, width, .. } = self.files.array;
        let entry = &self.array[header as usize + row * width..][..width];
        let position = position_in(entry, self.scale_bits);
        if position < self.len() { Ok(position) } else { Err(self.damage(row)) }
    }

    /// Up to `len` bytes of a suffix.
    pub(super) fn prefix(&self, position: u64, len: usize) -> &[u8] {
        let suffix = &self.text[position as usize * self.symbol_bytes()..];
        &suffix[..len.min(suffix.len())]
    }

    /// The order of up to `len` bytes of a suffix and some other symbols.
    pub(super) fn compare(&self, position: u64, other: &[u8], len: usize) -> Ordering {
        let encoding = self.encoding;
        let prefix = self.prefix(position, len);
        if encoding.bytes == 1 || encoding.bytewise {
            return prefix.cmp(other);
        }
        encoding.symbols(prefix).cmp(encoding.symbols(other))
    }

    fn folded<'a>(&self, pattern: &'a [u8]) -> Cow<'a, [u8]> {
        match &self.files.description.documents {
            Some(documents) if documents.upper_case => pattern.to_ascii_uppercase().into(),
            _ => pattern.into(),
        }
    }

    /// The rows whose suffixes begin with a pattern that is folded.
    fn search(&self, pattern: &[u8]) -> Result<Range<usize>> {
        let encoding = self.encoding;
        if !pattern.len().is_multiple_of(encoding.bytes) {
            let message = format!(
                "a pattern of {} bytes is not whole {} tokens",
                pattern.len(),
                encoding.name()
            );
            return Err(Error::new(ErrorKind::Usage, message));
        }
        let separator = self.files.description.separator();
        if encoding.symbols(pattern).any(|symbol| Some(symbol) == separator) {
            return Ok(0..0);
        }
        let mut greater_from = self.len() as usize;
        let start = self.bisect(0..greater_from, pattern, |row, order| {
            if order.is_gt() {
                greater_from = row;
            }
            order.is_lt()
        })?;
        self.check_edge(start, pattern.len())?;
        let end = self.bisect(start..greater_from, pattern, |_, order| order.is_le())?;
        if end > start {
            self.check_edge(end, pattern.len())?;
        }
        Ok(start..end)
    }

    /// The first of some rows that `is_before` denies, given how its suffix compares with the pattern.
    fn bisect(
        &self,
        mut rows: Range<usize>,
        pattern: &[u8],
        mut is_before: impl FnMut(usize, Ordering) -> bool,
    ) -> Result<usize> {
        while !rows.is_empty() {
            let middle = rows.start + rows.len() / 2;
            if is_before(middle, self.compare(self.entry(middle)?, pattern, pattern.len())) {
                rows.start = middle + 1;
            } else {
                rows.end = middle;
            }
        }
        Ok(rows.start)
    }
}

//! Queries on a finished index. Its files are mapped, so opening one reads next to nothing.

mod documents;
pub(crate) mod files;
mod soundness;

use std::{
    borrow::Cow,
    cmp::Ordering,
    collections::BinaryHeap,
    fs::File,
    ops::Range,
    path::{Path, PathBuf},
};

use memmap2::Mmap;
use sufflux_em::{Error, ErrorKind, Result};

pub use self::documents::Document;
use self::documents::DocumentTable;
pub(crate) use self::soundness::spots;
use crate::{
    input::unreadable,
    output::{Description, modified, side_file},
    text::Checksum,
};

/// A file up to this long is compared with its checksum whatever its date says.
const ALWAYS_CHECKED: usize = 8 << 20;

/// A suffix array with its text, ready for queries.
///
/// The files must not be written to or cut while it is open.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let (input, array) = (folder.path().join("genes.fa"), folder.path().join("genes.sa5"));
/// std::fs::write(&input, ">one\nGATTACA\n>two\nttacc\n")?;
/// sufflux::Build::new([&input], &array).run()?;
///
/// let index = sufflux::Index::open(&array)?;
/// assert_eq!(index.count(b"ttac")?, 2);
/// assert_eq!(index.locate(b"TTAC", None)?, [2, 8]);
/// let document = index.document(8)?.unwrap();
/// assert_eq!((document.name, document.start), (&b"two"[..], 8));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Index {
    path: PathBuf,
    description: Description,
    array: Mmap,
    /// The bytes before the array's entries.
    header: usize,
    text: Mmap,
    documents: Option<DocumentTable>,
}

fn map(path: &Path) -> Result<Mmap> {
    // SAFETY: the files of an index are written once, under other names, and `Index` asks its
    // users to leave them alone. Every index into them is checked.
    let mapped = File::open(path).and_then(|file| unsafe { Mmap::map(&file) });
    mapped.map_err(|cause| unreadable(path, cause))
}

/// The error for a file that does not belong to the index at `array`.
pub(crate) fn stale(file: &Path, array: &Path) -> Error {
    let (file, array) = (file.display(), array.display());
    Error::new(
        ErrorKind::Mismatch,
        format!("{file} no longer matches the index {array}; build that again"),
    )
}

/// The error for a file of an index that lacks its checksum.
fn altered(file: &Path) -> Error {
    let message = format!(
        "{} is not what was built: it is damaged, or of another index; build it again",
        file.display()
    );
    Error::new(ErrorKind::Mismatch, message)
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
        let entries_path = description.entries_path(path);
        if entries_path.is_dir() {
            let message = format!(
                "{} is in parts, and queries need one file; join them with cat, or build without --parts",
                path.display()
            );
            return Err(Error::new(ErrorKind::Input, message));
        }
        let array = map(&entries_path)?;
        let Description { n, width, format, .. } = description;
        let stale = |file: &Path| stale(file, path);
        let text_path = description.text_path(path);
        let (text, header) = (map(&text_path)?, format.header(n, width));
        let trusted = text.len() > ALWAYS_CHECKED
            && modified(&text_path).is_some_and(|now| Some(now) == description.text_modified);
        if n as usize * description.symbol_bytes() != text.len()
            || !trusted && Checksum::of(0, &text).to_string() != description.text_checksum
        {
            return Err(stale(&text_path));
        }
        if array.len() != header.len() + n as usize * width || !array.starts_with(&header) {
            return Err(stale(&side_file(path, "json")));
        }
        let table = |_: &_| DocumentTable::open(&side_file(path, "docs"));
        let documents = description.documents.as_ref().map(table).transpose()?;
        let index =
            Self { path: path.into(), description, array, header: header.len(), text, documents };
        index.check_sum(
            &entries_path,
            &index.array,
            index.header,
            index.description.array_checksum.as_ref(),
        )?;
        index.check_spots()?;
        index.check_documents().map(|()| index)
    }

    fn check_documents(&self) -> Result<()> {
        let Some((table, documents)) =
            self.documents.as_ref().zip(self.description.documents.as_ref())
        else {
            return Ok(());
        };
        if table.len() != documents.count {
            return Err(stale(&table.path, &self.path));
        }
        self.check_sum(&table.path, &table.file, 0, documents.checksum.as_ref())?;
        let is_whole = documents.checksum.is_none() && self.text.len() <= ALWAYS_CHECKED;
        let check = |number| table.get(number, self).map(drop);
        let len = table.len() as usize;
        if is_whole { (0..len).try_for_each(check) } else { spots(len).try_for_each(check) }
    }

    /// Whether a document can end just before this position. One of tokens may end with its file.
    fn may_end_document(&self, end: u64) -> bool {
        let separator = self.description.documents.as_ref().map(|documents| documents.separator);
        let last = end.checked_sub(1).filter(|&last| last < self.description.n);
        last.is_some_and(|last| {
            self.symbol_bytes() > 1 || Some(self.text[last as usize].into()) == separator
        })
    }

    /// The bytes of a symbol: 1, or 2 or 4 for tokens. Patterns of tokens are their little-endian
    /// bytes, and positions count tokens.
    pub fn symbol_bytes(&self) -> usize {
        self.description.symbol_bytes()
    }

    /// The number of places where `pattern` occurs.
    ///
    /// It is folded to upper case if the text was, and it never spans two documents.
    pub fn count(&self, pattern: &[u8]) -> Result<u64> {
        Ok(self.rows(&self.folded(pattern))?.len() as u64)
    }

    /// The positions where `pattern` occurs, ascending: all of them, or the first `limit`.
    pub fn locate(&self, pattern: &[u8], limit: Option<usize>) -> Result<Vec<u64>> {
        let pattern = &*self.folded(pattern);
        let (rows, limit) = (self.rows(pattern)?, limit.unwrap_or(usize::MAX));
        let first = rows.clone().take(limit).map(|row| self.position(row));
        let mut least: BinaryHeap<_> = first.collect::<Result<Vec<_>>>()?.into();
        for row in rows.skip(limit) {
            let position = self.position(row)?;
            if let Some(mut greatest) = least.peek_mut().filter(|greatest| position < **greatest) {
                *greatest = position;
            }
        }
        let mut positions = least.into_vec();
        positions.sort_unstable();
        self.check_matches(&positions, pattern).map(|()| positions)
    }

    /// The document that holds a position, if the text is a collection and that long.
    pub fn document(&self, position: u64) -> Result<Option<Document<'_>>> {
        let table = self.documents.as_ref().filter(|_| position < self.description.n);
        table.map(|table| table.find(position, self)).transpose()
    }

    fn position(&self, row: usize) -> Result<u64> {
        let (mut word, width) = ([0; 8], self.description.width);
        word[..width].copy_from_slice(&self.array[self.header + row * width..][..width]);
        // An entry that is no multiple of the scale comes out past the end.
        let scale = self.description.format.scale(self.symbol_bytes());
        let position = u64::from_le_bytes(word).rotate_right(scale.ilog2());
        if position < self.description.n { Ok(position) } else { Err(self.damage(row)) }
    }

    /// Up to `len` bytes of a suffix.
    fn prefix(&self, position: u64, len: usize) -> &[u8] {
        let suffix = &self.text[position as usize * self.symbol_bytes()..];
        &suffix[..len.min(suffix.len())]
    }

    /// The order of up to `len` bytes of a suffix and some other symbols.
    fn compare(&self, position: u64, other: &[u8], len: usize) -> Ordering {
        let (encoding, prefix) = (self.description.encoding(), self.prefix(position, len));
        if encoding.bytes == 1 || encoding.bytewise {
            return prefix.cmp(other);
        }
        encoding.symbols(prefix).cmp(encoding.symbols(other))
    }

    fn folded<'a>(&self, pattern: &'a [u8]) -> Cow<'a, [u8]> {
        match self.description.documents.as_ref().is_some_and(|documents| documents.upper_case) {
            true => pattern.to_ascii_uppercase().into(),
            false => pattern.into(),
        }
    }

    /// The rows whose suffixes begin with `pattern`.
    fn rows(&self, pattern: &[u8]) -> Result<Range<usize>> {
        let encoding = self.description.encoding();
        if !pattern.len().is_multiple_of(encoding.bytes) {
            let message = format!(
                "a pattern of {} bytes is not whole {} tokens",
                pattern.len(),
                encoding.name()
            );
            return Err(Error::new(ErrorKind::Usage, message));
        }
        let separator = self.description.documents.as_ref().map(|documents| documents.separator);
        if encoding.symbols(pattern).any(|symbol| Some(symbol) == separator) {
            return Ok(0..0);
        }
        let first_not = |mut low: usize, before: fn(Ordering) -> bool| {
            let mut high = self.description.n as usize;
            while low < high {
                let middle = low + (high - low) / 2;
                let order = self.compare(self.position(middle)?, pattern, pattern.len());
                (low, high) = if before(order) { (middle + 1, high) } else { (low, middle) };
            }
            self.check_edge(low, pattern.len()).map(|()| low)
        };
        let start = first_not(0, Ordering::is_lt)?;
        Ok(start..first_not(start, Ordering::is_le)?)
    }
}

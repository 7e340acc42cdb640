//! Queries on a finished index. Its files are mapped, so opening one reads next to nothing.

mod documents;

use std::{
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
use crate::{
    output::{Description, OutputFormat, infinigram, modified, side_file},
    text::{Checksum, Encoding},
};

/// A text up to this long is compared with its checksum whatever its date says.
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
    mapped.map_err(|cause| {
        Error::new(ErrorKind::Input, format!("cannot read {}: {cause}", path.display()))
    })
}

/// The error for a file that does not belong to the index at `array`.
pub(crate) fn stale(file: &Path, array: &Path) -> Error {
    let (file, array) = (file.display(), array.display());
    Error::new(
        ErrorKind::Mismatch,
        format!("{file} no longer matches the index {array}; build that again"),
    )
}

impl Index {
    /// Opens the array at `path`, with the side files that its build wrote.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Input`] if a file is missing or unreadable, and [`ErrorKind::Mismatch`] if the
    /// files do not belong together, as when the text has changed.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let description = Description::read(&side_file(path, "json"));
        let array = match description.as_ref().map(|description| description.format) {
            Ok(OutputFormat::Infinigram) => map(&path.join(infinigram::FILES[0]))?,
            _ if path.is_dir() => {
                let message =
                    format!("{} is a folder; queries need one file, not --parts", path.display());
                return Err(Error::new(ErrorKind::Input, message));
            }
            _ => map(path)?,
        };
        let description = description?;
        let Description { n, width, format, .. } = description;
        let stale = |file: &Path| stale(file, path);
        let text_path = description.text_path(path);
        let (text, header) = (map(&text_path)?, format.header(n, width).len());
        let trusted = text.len() > ALWAYS_CHECKED
            && modified(&text_path).is_some_and(|now| Some(now) == description.text_modified);
        if n.checked_mul(description.symbol_bytes() as u64) != Some(text.len() as u64)
            || !trusted && Checksum::of(0, &text).to_string() != description.text_checksum
        {
            return Err(stale(&text_path));
        }
        if !(1..=8).contains(&width) || array.len() != header + n as usize * width {
            return Err(stale(&side_file(path, "json")));
        }
        let table = |_: &_| DocumentTable::open(&side_file(path, "docs"));
        let documents = description.documents.as_ref().map(table).transpose()?;
        if documents.as_ref().map(DocumentTable::len)
            != description.documents.as_ref().map(|documents| documents.count)
        {
            return Err(stale(&side_file(path, "docs")));
        }
        Ok(Self { path: path.into(), description, array, header, text, documents })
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
        Ok(self.rows(pattern)?.len() as u64)
    }

    /// The positions where `pattern` occurs, ascending: all of them, or the first `limit`.
    pub fn locate(&self, pattern: &[u8], limit: Option<usize>) -> Result<Vec<u64>> {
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
        Ok(positions)
    }

    /// The document that holds a position, if the text is a collection and that long.
    pub fn document(&self, position: u64) -> Result<Option<Document<'_>>> {
        let table = self.documents.as_ref().filter(|_| position < self.description.n);
        table.map(|table| table.find(position)).transpose()
    }

    fn position(&self, row: usize) -> Result<u64> {
        let (mut word, width) = ([0; 8], self.description.width);
        word[..width].copy_from_slice(&self.array[self.header + row * width..][..width]);
        let position =
            Some(u64::from_le_bytes(word) / self.description.format.scale(self.symbol_bytes()))
                .filter(|&position| position < self.description.n);
        position.ok_or_else(|| {
            Error::damaged(&self.path, format!("row {row} lies past the end of the text"))
        })
    }

    /// The rows whose suffixes begin with `pattern`.
    fn rows(&self, pattern: &[u8]) -> Result<Range<usize>> {
        let documents = self.description.documents.as_ref();
        if documents.is_some_and(|documents| pattern.contains(&documents.separator)) {
            return Ok(0..0);
        }
        let folded = documents
            .is_some_and(|documents| documents.upper_case)
            .then(|| pattern.to_ascii_uppercase());
        let pattern = folded.as_deref().unwrap_or(pattern);
        let encoding = Encoding {
            bytes: self.symbol_bytes(),
            bytewise: self.description.format == OutputFormat::Infinigram,
        };
        if !pattern.len().is_multiple_of(encoding.bytes) {
            let message = format!(
                "a pattern of {} bytes is not whole {} tokens",
                pattern.len(),
                encoding.name()
            );
            return Err(Error::new(ErrorKind::Usage, message));
        }
        let first_not = |mut low: usize, before: fn(Ordering) -> bool| {
            let mut high = self.description.n as usize;
            while low < high {
                let middle = low + (high - low) / 2;
                let suffix = &self.text[self.position(middle)? as usize * encoding.bytes..];
                let order = encoding
                    .symbols(&suffix[..pattern.len().min(suffix.len())])
                    .cmp(encoding.symbols(pattern));
                (low, high) = if before(order) { (middle + 1, high) } else { (low, middle) };
            }
            Ok::<_, Error>(low)
        };
        let start = first_not(0, Ordering::is_lt)?;
        Ok(start..first_not(start, Ordering::is_le)?)
    }
}

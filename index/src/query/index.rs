//! The open files of an index, and reading them by row or by position.

use std::{
    fmt,
    ops::Range,
    path::Path,
    sync::{OnceLock, atomic::AtomicU64},
};

use sufflux_em::{Error, ErrorKind, Result, symbols::token_offsets};

use super::minima::Minima;
use crate::{
    files::{IndexFiles, altered, stale},
    once::once,
    random_file::{Access, RandomFile},
    search::{Complements, FirstSteps, Searcher, SuffixArray, read_numbers},
    utf8,
};

/// A suffix array with its text, ready for queries.
pub struct Index {
    pub files: IndexFiles,
    pub(super) array: SuffixArray,
    pub(super) access: Access,
    pub(super) first_steps: Box<[AtomicU64]>,
    pub(super) minima: Minima,
    /// `OUT.docs`.
    pub(super) documents: Option<RandomFile>,
    // These are opened or computed when they are first needed.
    pub(super) sources: OnceLock<Option<RandomFile>>,
    pub(super) offsets: OnceLock<RandomFile>,
    pub(super) lcp: OnceLock<RandomFile>,
    pub(super) complements: OnceLock<Complements>,
}

impl fmt::Debug for Index {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Index")
            .field("path", &self.files.path)
            .field("len", &self.n())
            .field("symbol_bytes", &self.symbol_bytes())
            .finish_non_exhaustive()
    }
}

impl Index {
    /// The number of symbols in the text, which is also the number of rows.
    #[inline]
    pub fn n(&self) -> u64 {
        self.array.n
    }

    #[inline]
    pub fn symbol_bytes(&self) -> usize {
        self.array.encoding.bytes
    }

    /// The memory that the index takes once all its pages have been touched.
    pub fn most_resident_bytes(&self) -> u64 {
        let files = if self.access == Access::Mapped { self.file_bytes() } else { 0 };
        files + size_of_val(&*self.first_steps) as u64
    }

    /// The memory that the index would take with no limit on memory.
    pub fn unlimited_bytes(&self) -> u64 {
        self.file_bytes() + (FirstSteps::useful_words(self.n()) * size_of::<u64>()) as u64
    }

    fn file_bytes(&self) -> u64 {
        let table = self.documents.as_ref().map_or(0, |file| file.len);
        self.array.entries.len + self.array.text.len + table
    }

    /// The bytes of the array and the text that were read by system calls.
    pub fn bytes_read(&self) -> u64 {
        self.array.bytes_read()
    }

    pub(super) fn open_file(&self, path: &Path, least_len: u64) -> Result<RandomFile> {
        RandomFile::open(path, self.files.description.parts, least_len, self.access)
    }

    pub(super) fn searcher(&self) -> Searcher<'_> {
        Searcher::new(&self.array, FirstSteps::new(&self.first_steps))
    }

    /// Fills `into` with the positions in the rows from `first_row` on.
    pub fn read_positions(&self, first_row: u64, into: &mut [u64]) -> Result<()> {
        self.check_within(first_row..first_row.saturating_add(into.len() as u64), "row")?;
        self.array.positions(first_row, into)
    }

    /// Fills `into` with the entries of the LCP array from `first_row` on.
    pub fn read_lcp(&self, first_row: u64, into: &mut [u64]) -> Result<()> {
        let IndexFiles { path, description, .. } = &self.files;
        let width = description.width;
        let file = once(&self.lcp, || {
            let Some(note) = &description.lcp else {
                let message = format!("{} was built without --lcp", path.display());
                return Err(Error::new(ErrorKind::Usage, message));
            };
            let len = self.n() * width as u64;
            let file = self.open_file(&note.path.resolve(path), len)?;
            if file.len != len {
                return Err(stale(&file.path, path));
            }
            self.check_sum(&file, 0, Some(&note.checksum)).map(|()| file)
        })?;
        self.check_within(first_row..first_row.saturating_add(into.len() as u64), "row")?;
        read_numbers(file, first_row * width as u64, width, into)
    }

    /// The bytes of the symbols at `positions`.
    pub fn text(&self, positions: Range<u64>) -> Result<Vec<u8>> {
        self.check_within(positions.clone(), "position")?;
        let bytes = self.array.text_bytes(positions.start.min(positions.end)..positions.end);
        let len = (bytes.end - bytes.start) as usize;
        let mut symbols = bytemuck::try_zeroed_vec(len).map_err(|()| {
            Error::new(ErrorKind::Memory, format!("there is no memory for {len} bytes of text"))
        })?;
        self.array.text.read_ahead(bytes.start, &mut symbols).map(|()| symbols)
    }

    /// Whether the byte at `position` continues a UTF-8 character. The symbols must be bytes.
    pub fn is_within_character(&self, position: u64) -> Result<bool> {
        Ok(utf8::is_continuation(self.text(position..position + 1)?[0]))
    }

    /// The positions in `symbols` that hold the barrier: the symbol between documents, which no match
    /// can hold.
    pub fn barriers(&self, symbols: &[u8]) -> impl Iterator<Item = u64> {
        self.positions_of(self.files.description.barrier(), symbols)
    }

    /// The positions in `symbols` that hold `symbol`.
    pub(super) fn positions_of(
        &self,
        symbol: Option<u32>,
        symbols: &[u8],
    ) -> impl Iterator<Item = u64> {
        let bytes = self.symbol_bytes();
        let mut start = 0;
        std::iter::from_fn(move || {
            let at =
                start + token_offsets(&symbol?.to_le_bytes()[..bytes], &symbols[start..]).next()?;
            start = at + bytes;
            Some((at / bytes) as u64)
        })
    }

    /// Fails if a file was written to since it was opened.
    pub fn check_unchanged(&self) -> Result<()> {
        let mut files = [&self.array.text, &self.array.entries]
            .into_iter()
            .chain(&self.documents)
            .chain(self.sources.get().into_iter().flatten())
            .chain(self.offsets.get())
            .chain(self.lcp.get());
        let Some(changed) = files.find(|file| file.has_changed()) else { return Ok(()) };
        let message = format!("{} has changed since its index was opened", changed.path.display());
        Err(Error::new(ErrorKind::Mismatch, message))
    }

    /// Fails unless the index has all of `numbers`. The `noun` says whether they are rows or positions.
    pub(super) fn check_within(&self, numbers: Range<u64>, noun: &str) -> Result<()> {
        let n = self.n();
        if numbers.end <= n {
            return Ok(());
        }
        let (path, missing) = (self.files.path.display(), numbers.start.max(n));
        let message = format!("{path} has {n} {noun}s, and so no {noun} {missing}");
        Err(Error::new(ErrorKind::Usage, message))
    }

    /// Fails if `file` is cheap to read, and its bytes from `offset` on do not have the checksum `sum`.
    pub(super) fn check_sum(
        &self,
        file: &RandomFile,
        offset: u64,
        sum: Option<&str>,
    ) -> Result<()> {
        match sum.filter(|_| self.files.is_worth_reading(&file.path, file.len)) {
            Some(sum) if file.checksum(offset)?.to_string() != sum => Err(altered(&file.path)),
            _ => Ok(()),
        }
    }
}

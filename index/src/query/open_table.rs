//! A [`Table`] together with its open file.

use std::ops::Range;

use sufflux_dcx::text::DividedFile;
use sufflux_em::{Result, scratch::Traffic};

use crate::{
    documents::TableHeader,
    files::IndexFiles,
    random_file::RandomFile,
    table::{Table, TableKind},
};

/// A lookup in a file that is not mapped reads aligned blocks of this size. The last steps of its
/// search, and the neighbours of its result, then mostly need no read of their own.
const LOOKUP_BYTES: u64 = 512;
/// The size of the blocks for going through all entries and all names.
const SCAN_BYTES: u64 = 64 << 10;

#[derive(Clone, Copy)]
pub struct OpenTable<'a> {
    pub table: Table<'a>,
    pub file: &'a RandomFile,
}

/// A document or an input file.
pub struct Entry {
    pub number: u64,
    /// Its positions in the text, including any separator.
    pub edges: Range<u64>,
}

impl<'a> OpenTable<'a> {
    pub fn new(files: &'a IndexFiles, kind: TableKind, file: &'a RandomFile) -> Self {
        Self { table: Table::new(&files.path, &files.description, kind, file.len), file }
    }

    pub fn check_header(&self) -> Result<()> {
        self.table.check_header(TableHeader::read(|offset| self.lookup().word(offset))?)
    }

    /// Begins a lookup, or a few that lie close together.
    pub fn lookup(&self) -> Lookup<'a> {
        Lookup { open: *self, block_bytes: LOOKUP_BYTES, start: 0, held: Vec::new() }
    }

    /// Asks the disk for entry `number`, and does not wait for it.
    pub fn will_need(&self, number: u64) {
        self.file.will_need(self.table.offset(number)..self.table.offset(number + 1));
    }

    /// Calls `visit` with the number and the name of each entry.
    pub fn each_name(&self, mut visit: impl FnMut(u64, &[u8]) -> Result<()>) -> Result<()> {
        let [mut entries, mut names] =
            [(); 2].map(|()| Lookup { block_bytes: SCAN_BYTES, ..self.lookup() });
        (0..self.table.count)
            .try_for_each(|number| visit(number, names.bytes(entries.name_bytes(number)?)?))
    }
}

/// Reads a table through a buffer of one block.
pub struct Lookup<'a> {
    open: OpenTable<'a>,
    block_bytes: u64,
    /// The offset of `held` in the file.
    start: u64,
    held: Vec<u8>,
}

impl<'a> Lookup<'a> {
    /// The file must have these `bytes`.
    #[inline]
    fn bytes(&mut self, bytes: Range<u64>) -> Result<&[u8]> {
        let len = (bytes.end - bytes.start) as usize;
        if self.block_bytes == LOOKUP_BYTES && self.open.file.is_one_mapping() {
            return self.open.file.get(bytes.start, len, &mut []);
        }
        if bytes.start < self.start || bytes.end > self.start + self.held.len() as u64 {
            self.load(&bytes)?;
        }
        Ok(&self.held[(bytes.start - self.start) as usize..][..len])
    }

    fn load(&mut self, bytes: &Range<u64>) -> Result<()> {
        let file = self.open.file;
        self.start = bytes.start / LOOKUP_BYTES * LOOKUP_BYTES;
        let end = bytes.end.max(self.start + self.block_bytes).min(file.len);
        self.held.resize((end - self.start) as usize, 0);
        match self.block_bytes {
            LOOKUP_BYTES => file.read(self.start, &mut self.held),
            // In a file that is opened anew, the kernel reads ahead, and no page stays mapped.
            _ => DividedFile::read(file, &Traffic::default(), self.start, &mut self.held),
        }
    }

    /// The word at `offset`, or 0 past the end of the file.
    #[inline]
    fn word(&mut self, offset: u64) -> Result<u64> {
        let bytes = offset..offset + size_of::<u64>() as u64;
        if bytes.end > self.open.file.len {
            return Ok(0);
        }
        self.bytes(bytes).map(bytemuck::pod_read_unaligned)
    }

    /// Entry `number`. It fails unless the entry suits its neighbours and the length of the text.
    pub fn entry(&mut self, number: u64) -> Result<Entry> {
        let table = self.open.table;
        let word_at = &mut |offset| self.word(offset);
        let edges = table.edges(number, word_at)?;
        match table.edge(number.saturating_sub(1), word_at)? <= edges.start {
            true => Ok(Entry { number, edges }),
            false => Err(table.stale()),
        }
    }

    /// The entry that holds `position`, which must lie in the text.
    pub fn find(&mut self, position: u64) -> Result<Entry> {
        let table = self.open.table;
        let after = table.first_from(position + 1, 0..table.count, &mut |at| self.word(at))?;
        let entry = after.checked_sub(1).map(|number| self.entry(number)).transpose()?;
        entry.filter(|entry| entry.edges.contains(&position)).ok_or_else(|| table.stale())
    }

    /// The offsets in the file of the name of entry `number`.
    #[inline]
    pub fn name_bytes(&mut self, number: u64) -> Result<Range<u64>> {
        let table = self.open.table;
        table.name(number, &mut |offset| self.word(offset))
    }

    /// A copy of the name of entry `number`.
    pub fn name(&mut self, number: u64) -> Result<Vec<u8>> {
        let bytes = self.name_bytes(number)?;
        let mut name = vec![0; (bytes.end - bytes.start) as usize];
        self.open.file.read(bytes.start, &mut name).map(|()| name)
    }

    /// The name of entry `number`, in pages that stay mapped while the file is open.
    pub fn mapped_name(&mut self, number: u64) -> Result<&'a [u8]> {
        let OpenTable { table, file } = self.open;
        file.borrow(self.name_bytes(number)?)?.ok_or_else(|| table.stale())
    }
}

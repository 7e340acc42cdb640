//! Opening the files of an index, divided among the ranks, and checking that they belong together.

use std::path::{Path, PathBuf};

use bytemuck::Zeroable;
use sufflux_dcx::array::NumberFile;
use sufflux_dcx::text::{Checksum, DividedFile, FileRange, file_range};
use sufflux_em::{Error, ErrorKind, RankContext, Result, comm::Comm};

use super::{
    description::{Description, SOURCES, TOKENIZER, side_file},
    documents::{NameTable, TableEntry, TableHeader},
};

pub struct IndexFiles {
    /// The array's path, as the user gave it.
    pub path: PathBuf,
    pub description: Description,
    pub array: NumberFile,
    pub text: DividedFile,
    /// `OUT.docs`, or infini-gram's offsets.
    pub documents: Option<DividedFile>,
}

/// The error for a file that does not belong to the index at `array`.
pub fn stale(file: &Path, array: &Path) -> Error {
    let message = format!(
        "{} no longer matches the index {}; build that again",
        file.display(),
        array.display()
    );
    Error::new(ErrorKind::Mismatch, message)
}

/// The error for a file of an index whose checksum is wrong.
pub(super) fn altered(file: &Path) -> Error {
    let message = format!(
        "{} is not what was built: it is damaged, or of another index; build it again",
        file.display()
    );
    Error::new(ErrorKind::Mismatch, message)
}

/// The error for an LCP array or a BWT that is missing from the index at `array`.
fn missing(file: &Path, array: &Path) -> Error {
    let message = format!(
        "{} is missing from the index; put it back, or take its key out of {}",
        file.display(),
        side_file(array, "json").display()
    );
    Error::new(ErrorKind::Mismatch, message)
}

/// Opens the entries of the index at `path`, without checking their length. Collective.
pub fn open_array(comm: &Comm, path: &Path, description: &Description) -> Result<NumberFile> {
    let Description { width, parts, .. } = *description;
    let file = DividedFile::open(comm, &description.entries_path(path), parts, width)?;
    Ok(NumberFile { file, header: description.header().len() as u64, width })
}

impl IndexFiles {
    /// Finds all files, and fails unless the array and the text have their lengths. Collective.
    pub fn open(comm: &Comm, path: &Path) -> Result<Self> {
        let description = comm.on_root(|| Description::of(path))?;
        Self::without_table(comm, path, description)?.with_table(comm)
    }

    /// Like [`open`](Self::open), but uses `copy` as the text, unless the text is `OUT.text`.
    /// Collective.
    pub fn open_with_text(comm: &Comm, path: &Path, copy: DividedFile) -> Result<Self> {
        let description = comm.on_root(|| Description::of(path))?;
        if description.own_text {
            return Self::without_table(comm, path, description)?.with_table(comm);
        }
        let array = open_array(comm, path, &description)?;
        Self { path: path.into(), description, array, text: copy, documents: None }.with_table(comm)
    }

    fn with_table(mut self, comm: &Comm) -> Result<Self> {
        if let Some(table) = self.description.table(&self.path) {
            self.documents = Some(DividedFile::open(comm, &table.path, self.description.parts, 1)?);
        }
        Ok(self)
    }

    /// Like [`open`](Self::open), for a `description` that is already read. It leaves the table of
    /// documents unopened. Collective.
    pub(super) fn without_table(
        comm: &Comm,
        path: &Path,
        description: Description,
    ) -> Result<Self> {
        let Description { n, parts, .. } = description;
        let symbol_bytes = description.symbol_bytes();
        let array = open_array(comm, path, &description)?;
        let text = DividedFile::open(comm, &description.text_path(path), parts, symbol_bytes)?;
        let misfit = if text.len != description.text_bytes() {
            text.path
        } else if !array.has_rows(n) {
            side_file(path, "json")
        } else {
            return Ok(Self { path: path.into(), description, array, text, documents: None });
        };
        let advice = if parts { ", or run on nodes that have all its parts" } else { "" };
        Err(stale(&misfit, path).reword(|message| format!("{message}{advice}")))
    }

    /// Fails unless `checksum` is that of the text which was indexed. Collective.
    pub fn check_text(&self, comm: &Comm, checksum: Checksum) -> Result<()> {
        let is_built = checksum.to_string() == self.description.text_checksum;
        comm.on_root(|| if is_built { Ok(()) } else { Err(stale(&self.text.path, &self.path)) })
    }

    /// Reads all entries, and fails if they differ from the checksum in the description.
    /// Collective.
    pub fn check_array(&self, ctx: &RankContext) -> Result<()> {
        let NumberFile { file, header, .. } = &self.array;
        let entries: Vec<_> = file.within(*header..u64::MAX).collect();
        check_sum(ctx, &file.path, &entries, self.description.array_checksum.as_deref())
    }

    /// Reads the table of documents, and fails if it differs from the checksum in the description.
    /// Collective.
    pub fn check_table(&self, ctx: &RankContext) -> Result<()> {
        let (Some(file), Some(note)) = (&self.documents, self.description.table(&self.path)) else {
            return Ok(());
        };
        check_sum(ctx, &file.path, &file.ranges, note.checksum)
    }

    /// Reads through all files but the text, and fails unless they are as they were built. Collective.
    pub fn check_all_but_text(&self, ctx: &RankContext) -> Result<()> {
        let Self { path, description, array, documents, .. } = self;
        let comm = ctx.comm;
        check_start(ctx, &array.file, &description.header())?;
        self.check_array(ctx)?;
        self.check_table(ctx)?;
        if let Some((table, described)) = documents.as_ref().zip(description.documents.as_ref()) {
            check_table_ends(ctx, table, NameTable::Documents, described.count)?;
        }
        self.check_sources(ctx)?;
        // Of an index in parts, each node has a copy of the tokenizer.
        if let Some(id) = description.tokenizer.as_ref() {
            let copy = side_file(path, TOKENIZER);
            let is_own = comm.is_root() || description.parts && copy.exists();
            comm.agree(is_own.then(|| check_tokenizer(&copy, &id.checksum)).transpose())?;
        }
        for (note, bytes) in description.named_files() {
            let file = &note.path.resolve(path);
            if !has_checksum(ctx, file, description.parts, bytes, &note.checksum)? {
                let is_there = comm.any(file.exists())?;
                return comm
                    .on_root(|| Err(if is_there { altered(file) } else { missing(file, path) }));
            }
        }
        Ok(())
    }

    /// Fails if `OUT.sources` is not as it was built. An index may do without that file.
    /// Collective.
    fn check_sources(&self, ctx: &RankContext) -> Result<()> {
        let Description { sources: Some(sources), parts, .. } = &self.description else {
            return Ok(());
        };
        let path = &side_file(&self.path, SOURCES);
        if !ctx.comm.any(path.exists())? {
            return Ok(());
        }
        let file = DividedFile::open(ctx.comm, path, *parts, 1)?;
        check_sum(ctx, path, &file.ranges, Some(&sources.checksum))?;
        check_table_ends(ctx, &file, NameTable::Sources, sources.count)
    }
}

/// Whether the file at `path`, or its parts on all nodes, exists with this length and checksum.
/// Collective.
pub fn has_checksum(
    ctx: &RankContext,
    path: &Path,
    parts: bool,
    bytes: u64,
    checksum: &str,
) -> Result<bool> {
    let comm = ctx.comm;
    if !parts && !comm.all(path.is_file())? {
        return Ok(false);
    }
    let file = DividedFile::open(comm, path, parts, size_of::<u64>())?;
    // Zeros at the end add nothing to a checksum.
    if file.len != bytes {
        return Ok(false);
    }
    let mine = file_range::checksum_if_readable(ctx, &file.ranges)?;
    Ok(comm.sum_values(&mine)?.is_some_and(|sum| sum.to_string() == checksum))
}

/// Fails unless `file` begins with the `expected` bytes. Collective.
fn check_start(ctx: &RankContext, file: &DividedFile, expected: &[u8]) -> Result<()> {
    let mut found = expected.to_vec();
    file.read(ctx.scratch.traffic(), 0, &mut found)?;
    ctx.comm.agree(if found == expected { Ok(()) } else { Err(altered(&file.path)) })
}

/// Fails unless a table has `count` entries, and ends with the last entry's name. Collective.
fn check_table_ends(
    ctx: &RankContext,
    file: &DividedFile,
    kind: NameTable,
    count: u64,
) -> Result<()> {
    check_start(ctx, file, bytemuck::bytes_of(&TableHeader::new(kind, count)))?;
    // Each rank reads the bytes that it has of the last entry, and leaves zeros for the rest.
    let mut last = TableEntry::zeroed();
    if let Some(number) = count.checked_sub(1) {
        file.read(
            ctx.scratch.traffic(),
            TableEntry::offset(number),
            bytemuck::bytes_of_mut(&mut last),
        )?;
    }
    let end = TableEntry::offset(count) + ctx.comm.sum(last.name_end)?;
    ctx.comm.on_root(|| if file.len == end { Ok(()) } else { Err(altered(&file.path)) })
}

/// Fails unless all ranks' `ranges` of a file add up to `checksum`, if that is given. Collective.
fn check_sum(
    ctx: &RankContext,
    path: &Path,
    ranges: &[FileRange],
    checksum: Option<&str>,
) -> Result<()> {
    let Some(expected) = checksum else { return Ok(()) };
    let found = file_range::total_checksum(ctx, ranges)?.to_string();
    ctx.comm.on_root(|| if found == expected { Ok(()) } else { Err(altered(path)) })
}

/// Fails unless the copy of the tokenizer has the `checksum` that the description gives.
fn check_tokenizer(copy: &Path, checksum: &str) -> Result<()> {
    let bytes = std::fs::read(copy).map_err(|cause| sufflux_em::unreadable(copy, cause))?;
    if format!("{:016x}", sufflux_em::checksum(0, &bytes)) == checksum {
        return Ok(());
    }
    let message = format!("{} is not the tokenizer that the index was built with", copy.display());
    Err(Error::new(ErrorKind::Mismatch, message))
}

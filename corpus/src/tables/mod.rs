//! Parquet, a page at a time. A document is a row's strings in the column of `--field`. Its name is
//! the column `id` if that has strings or integers, and else the file and the row.
//!
//! The [`footer`] gives the row groups, and [`schema`] finds the columns in it. Each is read by [`rows`],
//! from [`pages`] that are refused before they would exceed the thread's memory. [`blocks`] says which
//! rows a piece has.

mod blocks;
mod documents;
mod errors;
mod footer;
mod pages;
mod rows;
mod schema;

use std::{fs::File, os::unix::fs::FileExt, path::Path, sync::Arc};

use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData};
use sufflux_em::{Result, allocator, scratch::Traffic};

pub use self::{
    blocks::count_rows,
    documents::decode,
    footer::{MAGIC, PARSED_FOOTER_FACTOR, Statistics},
    pages::Charge,
    rows::Rows,
};
use self::{footer::Footer, pages::Source, schema::Columns};
pub use super::field::JOINT;
use super::{
    edit::Editor,
    errors::{bad_input, unreadable},
    file::{Input, Reach},
    kind::Kind,
    notes::Notes,
    piece::{Covered, Piece},
    reading::Reading,
    stream::Decoding,
};

/// Fails for what the end of a file shows to be wrong with it, and returns the bytes of its footer.
/// `codec` is what its name says.
pub fn examine(input: &Input, kind: Kind, reading: &Reading) -> Result<Table> {
    let codec = kind.codec;
    let label = input.label();
    if input.reach == Reach::Stream {
        return Err(bad_input(format!(
            "{label} is a stream, and Parquet is read from its end; save it as a file"
        )));
    }
    if let Some(codec) = codec {
        return Err(bad_input(format!(
            "{label} is Parquet in {codec}, and that is read from its end; decompress it first"
        )));
    }
    let file = File::open(&input.path).map_err(|cause| unreadable(&input.path, cause))?;
    let footer = Footer::find(&file, input)?;
    if let Some(schema) = footer.glance_at_schema()? {
        Columns::find(&schema, reading, &input.path)?;
    }
    Ok(Table { footer_bytes: footer.len(), reader_bytes: 0, id_bytes: None })
}

/// One thread's hold on a file.
pub struct ParquetFile<'a> {
    pub path: &'a Path,
    pub metadata: ParquetMetaData,
    columns: Columns,
    source: Arc<Source>,
    decoding: Decoding<'a>,
    _parsed_footer: Charge,
    _settlement: Settlement<'a>,
}

/// Being the last field, it is dropped when all pages are.
struct Settlement<'a> {
    source: Arc<Source>,
    traffic: &'a Traffic,
}

impl Drop for Settlement<'_> {
    fn drop(&mut self) {
        self.traffic.add_read(self.source.bytes_read());
        allocator::trim(self.source.most_charged());
    }
}

impl<'a> ParquetFile<'a> {
    pub fn open(input: &'a Input, decoding: Decoding<'a>, statistics: Statistics) -> Result<Self> {
        let path = &input.path;
        let file = File::open(path).map_err(|cause| unreadable(path, cause))?;
        let source = Arc::new(Source::new(file, path, decoding.memory));
        let footer = Footer::find(&source.file, input)?;
        let parsed_footer = source.charge("its footer", PARSED_FOOTER_FACTOR * footer.len())?;
        decoding.traffic.add_read(footer.len() as usize);
        let metadata = footer.parse(statistics)?;
        let schema = metadata.file_metadata().schema_descr();
        Ok(Self {
            path,
            columns: Columns::find(schema, decoding.reading, path)?,
            metadata,
            decoding,
            _parsed_footer: parsed_footer,
            _settlement: Settlement { source: source.clone(), traffic: decoding.traffic },
            source,
        })
    }

    /// The index of the column that has the text.
    pub fn text_column(&self) -> usize {
        self.columns.text
    }

    pub fn rows_in(&self, group: usize) -> u64 {
        self.metadata.row_group(group).num_rows() as u64
    }

    /// Counts bytes against the thread's memory while the result is held.
    pub fn charge(&self, purpose: &str, bytes: u64) -> Result<Charge> {
        self.source.charge(purpose, bytes)
    }

    /// Shows `visit` the bytes of a column in a row group, as they are stored.
    pub fn copy_chunk(
        &self,
        chunk: &ColumnChunkMetaData,
        mut visit: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        const BLOCK_BYTES: u64 = 1 << 16;
        let (start, len) = chunk.byte_range();
        let mut buffer = vec![0; BLOCK_BYTES.min(len) as usize];
        for offset in (start..start + len).step_by(BLOCK_BYTES as usize) {
            (self.decoding.check)()?;
            let block = &mut buffer[..BLOCK_BYTES.min(start + len - offset) as usize];
            let read = self.source.file.read_exact_at(block, offset);
            read.map_err(|cause| unreadable(self.path, cause))?;
            self.decoding.traffic.add_read(block.len());
            visit(block)?;
        }
        Ok(())
    }
}

/// What examining a file has found.
pub struct Table {
    /// The bytes that every piece of the file has to read.
    pub footer_bytes: u64,
    /// The memory that one thread needs to read the file.
    pub reader_bytes: u64,
    /// If the text's column holds lists of token ids: the bytes of a symbol.
    pub id_bytes: Option<usize>,
}

/// Fails if `rewrite` could not write some column of the file. Returns the memory that one thread needs to
/// read and rewrite it.
pub fn check_writable(input: &Input, _: &Reading) -> Result<u64> {
    Err(unreadable(&input.path, "it cannot be written"))
}

/// Writes the edited rows of a piece to `out`, as a complete file of the input's format.
pub fn rewrite(
    input: &Input,
    _: Piece,
    _: Decoding,
    _: &mut dyn Editor,
    _out: &mut (dyn std::io::Write + Send),
) -> Result<(Covered, Notes)> {
    Err(unreadable(&input.path, "it cannot be written"))
}

/// Joins the files that `rewrite` has made of an input's pieces, in order, into one.
pub fn join(
    input: &Input,
    _parts: &[std::path::PathBuf],
    _: Decoding,
    _out: &mut (dyn std::io::Write + Send),
) -> Result<()> {
    Err(unreadable(&input.path, "it cannot be written"))
}

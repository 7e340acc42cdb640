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
    codec::Codec,
    errors::{bad_input, unreadable},
    file::{Input, Reach},
    reading::Reading,
    stream::Decoding,
};

/// Fails for what the end of a file shows to be wrong with it, and returns the bytes of its footer.
/// `codec` is what its name says.
pub fn examine(input: &Input, codec: Option<Codec>, reading: &Reading) -> Result<u64> {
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
    Ok(footer.len())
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

//! One thread's hold on a file, and what the footer says of its row groups.

use std::{collections::BTreeSet, fs::File, ops::Range, path::Path, sync::Arc};

use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData};
use sufflux_em::{Result, sizes::MIB};

use super::{
    footer::{Footer, PARSED_FOOTER_FACTOR},
    memory::Memory,
    pages::PageMemory,
    schema::BatchSchema,
};
use crate::{
    stream::Decoding,
    tables::{
        columns::Leaf,
        errors::{Failure, reading},
        file::Purpose,
    },
};

/// The flat allowance of a reader: for a batch's own arrays and a decompressor's state.
pub const READER_BYTES: u64 = MIB;
/// A value takes this much in a batch beside its own bytes: a view or a number, and its levels.
const VALUE_BYTES: u64 = 16;
/// A writer holds a value this often: cut, in its page, compressed, and as the least and the greatest value.
pub const VALUE_COPIES: u64 = 6;
/// Before the work begins, no more pages of a column are looked at.
const SAMPLED_PAGES: u64 = 32;

/// Some of a file's columns, by their numbers.
pub type Numbers = BTreeSet<usize>;

pub fn numbers_of<'a>(leaves: impl IntoIterator<Item = &'a Leaf>) -> Numbers {
    leaves.into_iter().map(|leaf| leaf.index).collect()
}

pub struct ParquetFile<'a> {
    pub path: &'a Path,
    pub file: Arc<File>,
    pub footer_bytes: u64,
    pub metadata: ParquetMetaData,
    pub schema: BatchSchema,
    pub decoding: Decoding<'a>,
    pub memory: Memory<'a>,
}

impl<'a> ParquetFile<'a> {
    pub fn open(path: &'a Path, decoding: Decoding<'a>, purpose: Purpose) -> Result<Self> {
        let footer = Footer::find(path)?;
        let footer_bytes = footer.len();
        let has_buffer = purpose == Purpose::Rewriting;
        let memory = Memory { path, total: decoding.memory, has_buffer, reserved: 0.into() };
        let flat_bytes = PARSED_FOOTER_FACTOR * footer_bytes + READER_BYTES;
        // The footer is held for as long as the file.
        std::mem::forget(memory.reserve(flat_bytes, "its footer")?);
        decoding.traffic.add_read(footer_bytes as usize);
        let metadata = footer.parse(purpose)?;
        let own = metadata.file_metadata();
        let mut schema = BatchSchema::new(own.schema_descr(), decoding.reading, path)?;
        if purpose == Purpose::Rewriting {
            schema.take_stored_types(own);
        }
        Ok(Self {
            path,
            file: footer.file.into(),
            footer_bytes,
            metadata,
            schema,
            decoding,
            memory,
        })
    }

    pub fn rows_in(&self, group: usize) -> u64 {
        self.metadata.row_group(group).num_rows() as u64
    }

    pub fn chunk(&self, group: usize, column: usize) -> &ColumnChunkMetaData {
        self.metadata.row_group(group).column(column)
    }

    /// The row groups that have some of the file's `rows`, each with those rows as the row group counts them.
    pub fn groups(&self, rows: Range<u64>) -> impl Iterator<Item = (usize, Range<u64>)> {
        let mut end = 0;
        (0..self.metadata.num_row_groups()).filter_map(move |group| {
            let start = end;
            end += self.rows_in(group);
            let own = rows.start.clamp(start, end) - start..rows.end.clamp(start, end) - start;
            (!own.is_empty()).then_some((group, own))
        })
    }

    /// Has the library read from a row group.
    pub fn reading<T, E: Into<Failure>>(
        &self,
        group: usize,
        read: impl FnOnce() -> Result<T, E>,
    ) -> Result<T> {
        reading(self.path, format_args!("row group {}", group + 1), read)
    }

    /// What an error says that the memory is for: `what` of some `columns`.
    pub fn purpose(&self, what: &str, columns: &Numbers) -> String {
        let name = |&column: &usize| format!("{:?}", self.schema.columns.all[column].name());
        format!("{what} of {}", columns.iter().map(name).collect::<Vec<_>>().join(" and "))
    }

    pub fn page_memory(&self, group: usize, column: usize, most_pages: u64) -> Result<PageMemory> {
        self.reading(group, || PageMemory::of(&self.file, self.chunk(group, column), most_pages))
    }

    /// The memory for the first pages of a column, in the row group where that column is largest.
    pub fn estimate_pages(&self, column: usize) -> Result<PageMemory> {
        let size = |&group: &usize| self.chunk(group, column).uncompressed_size();
        let largest = (0..self.metadata.num_row_groups()).max_by_key(size);
        largest.map_or(Ok(PageMemory::default()), |group| {
            self.page_memory(group, column, SAMPLED_PAGES)
        })
    }

    /// Counts the share that some `rows` have of a column chunk as read from the disk.
    pub fn count_read(&self, group: usize, column: usize, rows: usize) {
        let row_bytes =
            self.chunk(group, column).compressed_size() as f64 / self.rows_in(group) as f64;
        self.decoding.traffic.add_read((row_bytes * rows as f64) as usize);
    }

    /// The bytes that a mean row of a row group has in a batch of some `columns`.
    pub fn row_bytes(&self, group: usize, columns: &Numbers) -> u64 {
        let bytes = columns.iter().map(|&column| self.chunk(group, column)).map(|chunk| {
            // Newer writers say how long the strings are without a dictionary.
            let strings = chunk.unencoded_byte_array_data_bytes().unwrap_or(0).max(0);
            let values = (chunk.num_values().max(0) as u64).saturating_mul(VALUE_BYTES);
            values.saturating_add(chunk.uncompressed_size().max(strings) as u64)
        });
        bytes.fold(0, u64::saturating_add).div_ceil(self.rows_in(group)).max(1)
    }
}

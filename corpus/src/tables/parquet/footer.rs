//! The end of a file: its metadata, their length, and the magic number.

use std::{fs::File, ops::Range, os::unix::fs::FileExt, path::Path, sync::Arc};

use parquet::{
    errors::ParquetError,
    file::{
        FOOTER_SIZE,
        metadata::{
            ColumnChunkMetaData, FooterTail, ParquetMetaData, ParquetMetaDataOptions,
            ParquetMetaDataReader, ParquetStatisticsPolicy,
        },
    },
    schema::types::SchemaDescriptor,
};
use sufflux_em::{Error, Result, sizes::MIB};

use crate::{
    errors::{bad_input, damaged, unreadable},
    kind::Format,
    signature::sniff::HEAD_BYTES,
    tables::{
        errors::{other_format, reading},
        file::Purpose,
    },
};

/// The memory for each byte of a footer, which covers the footer and what is parsed of it.
pub const PARSED_FOOTER_FACTOR: u64 = 16;

pub const MAGIC: &[u8] = b"PAR1";
const ENCRYPTED_MAGIC: &[u8] = b"PARE";
/// No more of a footer is parsed before the memory for that is granted. The schema comes first in it.
pub const GLANCE_BYTES: u64 = MIB / 2;
/// What follows the metadata where some columns are encrypted: a nonce and a tag.
const SIGNATURE_BYTES: usize = 28;

pub struct Footer<'a> {
    pub file: File,
    path: &'a Path,
    /// Where the metadata lies in the file.
    span: Range<u64>,
}

impl<'a> Footer<'a> {
    pub fn find(path: &'a Path) -> Result<Self> {
        let file = File::open(path).map_err(|cause| unreadable(path, cause))?;
        let len = file.metadata().map_err(|cause| unreadable(path, cause))?.len();
        let whole = Self { file, path, span: 0..len };
        let end = len.saturating_sub(FOOTER_SIZE as u64);
        let Ok(tail) = FooterTail::try_from(&whole.read(end..len)?[..]) else {
            return Err(lacks_footer(path, &whole.read(0..len.min(HEAD_BYTES as u64))?));
        };
        if tail.is_encrypted_footer() {
            return Err(encrypted(path));
        }
        match end.checked_sub(tail.metadata_length() as u64) {
            Some(start) => Ok(Self { span: start..end, ..whole }),
            None => Err(damaged(path, "its footer is longer than the file")),
        }
    }

    pub fn len(&self) -> u64 {
        self.span.end - self.span.start
    }

    fn read(&self, span: Range<u64>) -> Result<Vec<u8>> {
        let mut bytes = vec![0; (span.end - span.start) as usize];
        let read = self.file.read_exact_at(&mut bytes, span.start);
        read.map_err(|cause| unreadable(self.path, cause))?;
        Ok(bytes)
    }

    fn guarded<T>(&self, read: impl FnOnce() -> Result<T, ParquetError>) -> Result<T> {
        reading(self.path, "its footer", read)
    }

    /// The schema of a footer that is longer than `GLANCE_BYTES`. None if the schema is longer too.
    pub fn glance_at_schema(&self) -> Result<Option<Arc<SchemaDescriptor>>> {
        let bytes = self.read(self.span.start..self.span.start + GLANCE_BYTES)?;
        Ok(self.guarded(|| ParquetMetaDataReader::decode_schema(&bytes)).ok())
    }

    /// Fails unless all columns lie within the file. Statistics are parsed only for rewriting.
    pub fn parse(&self, purpose: Purpose) -> Result<ParquetMetaData> {
        let bytes = self.read(self.span.clone())?;
        let mut options = ParquetMetaDataOptions::new();
        if purpose == Purpose::Reading {
            options.set_column_stats_policy(ParquetStatisticsPolicy::SkipAll);
            options.set_size_stats_policy(ParquetStatisticsPolicy::SkipAll);
            options.set_encoding_stats_policy(ParquetStatisticsPolicy::SkipAll);
        }
        let decode = |bytes| {
            self.guarded(|| {
                ParquetMetaDataReader::decode_metadata_with_options(bytes, Some(&options))
            })
        };
        // The library ignores the fields that tell of encrypted columns, so look for the signature after the
        // metadata, whose last byte is a zero.
        let unsigned = &bytes[..bytes.len().saturating_sub(SIGNATURE_BYTES)];
        if unsigned.ends_with(&[0]) && decode(unsigned).is_ok() {
            return Err(encrypted(self.path));
        }
        self.checked(decode(&bytes)?)
    }

    /// Checks the row groups, and leaves out the empty ones, whose offsets may be anything.
    fn checked(&self, metadata: ParquetMetaData) -> Result<ParquetMetaData> {
        let counted_rows = metadata.file_metadata().num_rows();
        let mut found_rows = Some(0i64);
        let mut builder = metadata.into_builder();
        let mut groups = builder.take_row_groups();
        groups.retain(|group| group.num_rows() != 0);
        for group in &mut groups {
            let rows = group.num_rows();
            found_rows = found_rows.and_then(|found| found.checked_add(rows)).filter(|_| rows > 0);
            group.columns_mut().iter_mut().try_for_each(|chunk| self.check(chunk))?;
        }
        // Some writers leave the file's count at 0.
        if found_rows.is_none_or(|found| counted_rows != 0 && counted_rows != found) {
            return Err(damaged(self.path, "its row groups do not have the rows that it counts"));
        }
        Ok(builder.set_row_groups(groups).build())
    }

    fn check(&self, chunk: &mut ColumnChunkMetaData) -> Result<()> {
        if chunk.file_path().is_some_and(|path| !path.is_empty()) {
            return Err(unreadable(self.path, "its columns lie in other files"));
        }
        // Some writers give 0 for no dictionary.
        if chunk.dictionary_page_offset() == Some(0) {
            let builder = chunk.clone().into_builder().set_dictionary_page_offset(None);
            *chunk = self.guarded(|| builder.build())?;
        }
        let start = chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset());
        let end = start.checked_add(chunk.compressed_size());
        if start >= 0 && end.is_some_and(|end| (start..=self.span.start as i64).contains(&end)) {
            return Ok(());
        }
        Err(damaged(self.path, format!("its column {} lies outside it", chunk.column_path())))
    }
}

fn encrypted(path: &Path) -> Error {
    bad_input(format!("{} is encrypted; decrypt it first", path.display()))
}

/// Refuses a file that begins with `head`, and does not end as Parquet does.
fn lacks_footer(path: &Path, head: &[u8]) -> Error {
    let label = path.display();
    if head.starts_with(MAGIC) || head.starts_with(ENCRYPTED_MAGIC) {
        return bad_input(format!("{label} is truncated or damaged: it lacks Parquet's footer"));
    }
    other_format(path, head, Format::Parquet)
}

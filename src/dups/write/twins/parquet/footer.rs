//! The metadata of a twin, whose columns lie elsewhere than its input's.

use std::io;

use parquet::{
    errors::ParquetError,
    file::metadata::{
        ColumnChunkMetaData, FileMetaData, ParquetMetaData, ParquetMetaDataWriter, RowGroupMetaData,
    },
};
use sufflux_em::{Error, ErrorKind, Result};

use crate::dups::write::{encoder::unwrapped, twins::staging::StagingWriter};

/// A writer's errors come back through the library, which has next to none of its own.
pub fn ours(cause: ParquetError) -> Error {
    let cause = match cause {
        ParquetError::External(cause) => match cause.downcast::<io::Error>() {
            Ok(cause) => return unwrapped(*cause),
            Err(cause) => cause.to_string(),
        },
        other => other.to_string(),
    };
    Error::new(ErrorKind::Output, format!("cannot write Parquet: {cause}"))
}

/// For a column whose bytes lie so much further on. An index of its pages and a Bloom filter do not go
/// with it.
pub fn moved(chunk: &ColumnChunkMetaData, shift: i64) -> Result<ColumnChunkMetaData> {
    let mut builder = ColumnChunkMetaData::builder(chunk.column_descr_ptr())
        .set_compression_codec(chunk.compression_codec())
        .set_encodings_mask(*chunk.encodings_mask())
        .set_num_values(chunk.num_values())
        .set_total_compressed_size(chunk.compressed_size())
        .set_total_uncompressed_size(chunk.uncompressed_size())
        .set_unencoded_byte_array_data_bytes(chunk.unencoded_byte_array_data_bytes())
        .set_data_page_offset(chunk.data_page_offset().saturating_add(shift))
        .set_dictionary_page_offset(chunk.dictionary_page_offset().map(|offset| offset + shift));
    if let Some(statistics) = chunk.statistics() {
        builder = builder.set_statistics(statistics.clone());
    }
    if let Some(statistics) = chunk.geo_statistics() {
        builder = builder.set_geo_statistics(Box::new(statistics.clone()));
    }
    builder.build().map_err(ours)
}

pub fn moved_group(group: &RowGroupMetaData, shift: i64) -> Result<RowGroupMetaData> {
    let chunks = group.columns().iter().map(|chunk| moved(chunk, shift)).collect::<Result<_>>()?;
    group.clone().into_builder().set_column_metadata(chunks).build().map_err(ours)
}

/// Ends a file of these row groups, which is otherwise `like` another.
pub fn write(
    like: &FileMetaData,
    groups: Vec<RowGroupMetaData>,
    out: &mut StagingWriter,
) -> Result<()> {
    let rows = groups.iter().map(RowGroupMetaData::num_rows).sum();
    let file = FileMetaData::new(
        like.version(),
        rows,
        // Readers go by the writer in how far they trust the statistics, most of which are copied.
        like.created_by().map(Into::into),
        like.key_value_metadata().cloned(),
        like.schema_descr_ptr(),
        None,
    );
    let with_offset = |group: RowGroupMetaData| {
        let offset = group.columns().first().map_or(0, |chunk| chunk.byte_range().0);
        group.into_builder().set_file_offset(offset as i64).build()
    };
    let groups = groups.into_iter().map(with_offset).collect::<Result<_, _>>().map_err(ours)?;
    let metadata = ParquetMetaData::new(file, groups);
    // The library would flush its own buffer only as it drops that, and lose an error.
    let mut bytes = Vec::new();
    ParquetMetaDataWriter::new(&mut bytes, &metadata).finish().map_err(ours)?;
    out.put(&bytes)
}

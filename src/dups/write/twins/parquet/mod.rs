//! The twin of a Parquet file. It has the same row groups, and each column that does not change is copied
//! as it is stored.
//!
//! A part is some row groups, and its notes are the footer that they would have alone.

mod arrow;
mod columns;
mod footer;
mod schema;

use parquet::file::{
    FOOTER_SIZE,
    metadata::{ParquetMetaDataReader, RowGroupMetaData},
};
use sufflux_corpus::{
    Input,
    parquet::{MAGIC, PARSED_FOOTER_FACTOR, ParquetFile, Statistics},
    too_little_memory,
};
use sufflux_em::{Error, Result};

use self::{columns::GroupWriter, schema::TwinSchema};
use super::{
    publish::Parts,
    stage::Output,
    staging::{Role, StagingWriter},
};
use crate::{dups::write::cuts::Cuts, ingest::pieces::Work};

/// A footer that is written is held so many times: as it is made, and by the library.
const WRITTEN_FOOTER_COPIES: u64 = 2;

/// Writes a job's row groups, and says whether they were the file's last.
pub fn stage(work: &mut Work, input: &Input, cuts: &mut Cuts, out: &mut Output) -> Result<bool> {
    let decoding = work.decoding;
    work.cover(input, |piece| {
        let file = &ParquetFile::open(input, decoding, Statistics::Kept)?;
        let footer_bytes = WRITTEN_FOOTER_COPIES * PARSED_FOOTER_FACTOR * input.footer_bytes;
        let _footer = file.charge("its twin's footer", footer_bytes)?;
        let schema = &TwinSchema::of(file, cuts.edit.annotation)?;
        if out.notes.is_none() {
            out.body.put(MAGIC)?;
        }
        let blocks = file.whole_groups(piece)?;
        let mut groups = Vec::new();
        for group in blocks.groups() {
            let writer =
                GroupWriter::new(file, group, schema, cuts, &mut out.body, decoding.memory);
            groups.extend(writer.write()?);
        }
        footer::write(&schema.metadata, groups, out.notes.as_mut().unwrap_or(&mut out.body))?;
        Ok(blocks.by_footer(file))
    })
}

pub fn join(parts: Parts, out: &mut StagingWriter) -> Result<()> {
    let Parts { staging, first, twin, decoding } = parts;
    let mut metadata = None;
    let mut groups = Vec::<RowGroupMetaData>::new();
    let mut needed = 0;
    let mut offset = MAGIC.len() as u64;
    for part in staging.parts(first) {
        let (slot, part) = part?;
        needed += WRITTEN_FOOTER_COPIES * PARSED_FOOTER_FACTOR * part.notes.len;
        if needed > decoding.memory {
            return Err(too_little_memory(twin, "its footer", needed, decoding.memory));
        }
        let path = &staging.path(slot, Role::Notes);
        let mut notes = Vec::new();
        staging.read(path, part.notes, decoding.check, |bytes| {
            notes.extend(bytes);
            Ok(())
        })?;
        notes.truncate(notes.len().saturating_sub(FOOTER_SIZE));
        let own = ParquetMetaDataReader::decode_metadata(&notes);
        let own = own.map_err(|cause| Error::damaged(path, cause))?;
        for group in own.row_groups() {
            groups.push(footer::moved_group(group, offset as i64)?);
        }
        metadata.get_or_insert_with(|| own.file_metadata().clone());
        offset += part.body.len;
    }
    out.put(MAGIC)?;
    parts.copy_bodies(out)?;
    footer::write(&metadata.expect("a twin has a first part"), groups, out)
}

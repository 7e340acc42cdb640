//! Parquet, through the `parquet` crate.
//!
//! The [`footer`] gives the row groups of a [`file`](mod@file). They are read as [`batches`] of the [`schema`], from [`pages`]
//! that must fit the thread's [`memory`]. A copy follows one [`plan`]. Each row [`group`] is written into the
//! [`output`], where the columns that only lose rows pass through a [`filter`].

mod batches;
mod file;
mod filter;
mod footer;
mod group;
mod memory;
mod output;
mod pages;
mod plan;
mod schema;

use std::{ops::Range, path::Path};

use sufflux_em::{Result, sizes::MIB};

use self::{
    batches::read_group,
    file::{READER_BYTES, numbers_of},
    footer::{Footer, GLANCE_BYTES, PARSED_FOOTER_FACTOR},
    group::GroupCopy,
    output::Output,
    pages::each_page,
    plan::Plan,
    schema::BatchSchema,
};
pub use self::{file::ParquetFile, output::join};
use super::{
    columns::{Columns, Leaf},
    edit::Editing,
    file::{Out, Purpose, Table, TableFile, Visit, unlimited},
};
use crate::reading::Reading;

/// A smaller row group is not worth sharing, since each piece reads a page of names for itself.
const LEAST_SHARED_GROUP: u64 = 4 * MIB;

pub fn examine(path: &Path, reading: &Reading) -> Result<Table> {
    let footer = Footer::find(path)?;
    let footer_bytes = footer.len();
    let mut reader_bytes = PARSED_FOOTER_FACTOR * footer_bytes + READER_BYTES;
    if footer_bytes > GLANCE_BYTES {
        let schema = footer.glance_at_schema()?.map(|own| BatchSchema::new(&own, reading, path));
        let id_bytes = schema.transpose()?.and_then(|schema| schema.columns.id_bytes);
        return Ok(Table { footer_bytes, reader_bytes, id_bytes });
    }
    let file = ParquetFile::open(path, unlimited(reading), Purpose::Reading)?;
    for column in numbers_of(file.columns().texts_and_id()) {
        reader_bytes += file.estimate_pages(column)?.peak();
    }
    Ok(Table { footer_bytes, reader_bytes, id_bytes: file.columns().id_bytes })
}

impl TableFile for ParquetFile<'_> {
    fn columns(&self) -> &Columns {
        &self.schema.columns
    }

    /// A block is a row group. When a large row group is only read, a block is the rows of one page of the text.
    /// The columns lie apart, so a block is given the offset that it would have if the rows followed each other.
    fn block_from(&self, wanted: u64, purpose: Purpose) -> Result<(u64, Option<u64>)> {
        let texts = &self.columns().texts;
        // The header of a page with lists need not say how many rows the page has.
        let can_share = purpose == Purpose::Reading && !texts.iter().any(Leaf::is_in_list);
        let (mut first_row, mut start) = (0, 0);
        for (group, metadata) in self.metadata.row_groups().iter().enumerate() {
            let (rows, len) = (self.rows_in(group), metadata.compressed_size() as u64);
            if start >= wanted {
                return Ok((first_row, Some(start)));
            }
            if can_share && wanted < start + len && len >= LEAST_SHARED_GROUP {
                let offset_of = |row| start + (len as u128 * row as u128 / rows as u128) as u64;
                let mut row = 0;
                self.reading(group, || {
                    each_page(&self.file, self.chunk(group, texts[0].index), |_, values| {
                        row = rows.min(row + values);
                        offset_of(row) < wanted
                    })
                })?;
                if row < rows && offset_of(row) >= wanted {
                    return Ok((first_row + row, Some(offset_of(row))));
                }
            }
            first_row += rows;
            start += len;
        }
        Ok((first_row, None))
    }

    fn read(&self, rows: Range<u64>, leaves: &[&Leaf], visit: Visit) -> Result<()> {
        let columns = &numbers_of(leaves.iter().copied());
        for group in self.groups(rows) {
            if !read_group(self, group, columns, 0, visit)? {
                break;
            }
        }
        Ok(())
    }

    fn check_writable(&self, drops_rows: bool) -> Result<u64> {
        plan::check_writable(self, drops_rows)
    }

    fn rewrite(&self, rows: Range<u64>, editing: &mut Editing, out: Out) -> Result<()> {
        let plan = &Plan::new(self, &editing.lists)?;
        let mut output = Output::new(self.path, plan.metadata.clone(), out)?;
        for (group, rows) in self.groups(rows) {
            if self.decoding.reading.annotation.is_none() && editing.skip_unchanged(rows.end)? {
                output.copy_group(&self.file, self.metadata.row_group(group), self.decoding)?;
            } else {
                GroupCopy::new(plan, group)?.write(editing, &mut output)?;
            }
        }
        output.finish()
    }
}

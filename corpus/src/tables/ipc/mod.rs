//! Arrow's stream and file forms, through the `arrow-ipc` crate. A block is a batch.
//!
//! [`messages`] finds and decodes the batches of a file, and [`output`] writes a copy. The memory for the largest
//! batch is known from the headers before the work begins, and is not checked again.

mod messages;
mod output;

use std::{
    io,
    ops::Range,
    path::{Path, PathBuf},
};

use arrow_schema::{DataType, Schema, SchemaRef};
use sufflux_em::Result;

use self::{messages::Messages, output::Output};
use super::{
    columns::{Columns, Leaf},
    dataset::renew_fingerprint,
    edit::{Editing, annotated},
    errors::unwritable,
    file::{Out, Purpose, Table, TableFile, Visit},
};
use crate::{kind::Format, reading::Reading, stream::Decoding};

/// A batch is held as it was read, with its texts cut, without its dropped rows, and encoded.
const COPIES_IN_REWRITING: u64 = 4;

pub struct ArrowFile<'a> {
    messages: Messages<'a>,
    columns: Columns,
    decoding: Decoding<'a>,
}

pub fn examine(path: &Path, reading: &Reading) -> Result<Table> {
    let messages = Messages::open(path)?;
    let id_bytes = Columns::find(&messages.schema, reading, path)?.id_bytes;
    let (reader_bytes, footer_bytes) = messages.survey(1)?;
    Ok(Table { footer_bytes, reader_bytes, id_bytes })
}

impl<'a> ArrowFile<'a> {
    pub fn open(path: &'a Path, decoding: Decoding<'a>) -> Result<Self> {
        let messages = Messages::open(path)?;
        let columns = Columns::find(&messages.schema, decoding.reading, path)?;
        Ok(Self { messages, columns, decoding })
    }

    fn schema_of_copy(&self) -> SchemaRef {
        let mut schema = match &self.decoding.reading.annotation {
            Some(name) => annotated(&self.messages.schema, name, Format::Arrow),
            None => Schema::clone(&self.messages.schema),
        };
        renew_fingerprint(&mut schema);
        schema.into()
    }
}

impl TableFile for ArrowFile<'_> {
    fn columns(&self) -> &Columns {
        &self.columns
    }

    /// The offset of a batch is the length of the batches before it, so that the first has the offset 0.
    fn block_from(&self, wanted: u64, _: Purpose) -> Result<(u64, Option<u64>)> {
        let (mut row, mut offset) = (0u64, 0);
        for message in self.messages.all() {
            (self.decoding.check)()?;
            let message = message?;
            let Some(rows) = message.rows() else { continue };
            if offset >= wanted {
                return Ok((row, Some(offset)));
            }
            row = row.saturating_add(rows);
            offset += message.len();
        }
        Ok((row, None))
    }

    fn read(&self, rows: Range<u64>, leaves: &[&Leaf], visit: Visit) -> Result<()> {
        let fields = self.messages.schema.fields();
        let is_wanted =
            |&root: &usize| leaves.iter().any(|leaf| leaf.root() == fields[root].name());
        let roots: Vec<_> = (0..fields.len()).filter(is_wanted).collect();
        self.messages.read(rows, Some(&roots), self.decoding, visit)
    }

    fn check_writable(&self, _: bool) -> Result<u64> {
        let Columns { all, texts, id_bytes, .. } = &self.columns;
        // Beside tokens, any list may have to be cut.
        let is_shared = |leaf: &&Leaf| match leaf.data_type {
            DataType::Dictionary(..) => texts.iter().any(|text| text.index == leaf.index),
            DataType::ListView(_) | DataType::LargeListView(_) => id_bytes.is_some(),
            _ => false,
        };
        if let (None, Some(leaf)) = (&self.decoding.reading.annotation, all.iter().find(is_shared))
        {
            let cause = "its rows share their values, so they cannot be cut; cast it to a plain type, or use --annotate";
            return Err(unwritable(self.messages.path, &leaf.name(), cause));
        }
        Output::new(&self.messages, self.schema_of_copy(), &mut io::sink())?.finish()?;
        Ok(self.messages.survey(COPIES_IN_REWRITING)?.0)
    }

    fn rewrite(&self, rows: Range<u64>, editing: &mut Editing, out: Out) -> Result<()> {
        let mut output = Output::new(&self.messages, self.schema_of_copy(), out)?;
        self.messages.read(rows, None, self.decoding, &mut |batch| {
            output.write(&editing.edit(batch)?.0).map(|()| true)
        })?;
        output.finish()
    }
}

pub fn join(input: &Path, parts: &[PathBuf], decoding: Decoding, out: Out) -> Result<()> {
    let mut output = Output::new(&Messages::open(input)?, Messages::open(&parts[0])?.schema, out)?;
    for part in parts {
        let copy = &mut |batch| output.write(&batch).map(|()| true);
        Messages::open(part)?.read(0..u64::MAX, None, decoding, copy)?;
    }
    output.finish()
}

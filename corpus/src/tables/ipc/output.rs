//! Writing a copy of a file, in the same form and with the same batches, codec and dictionaries.

use std::{path::Path, sync::Arc};

use arrow_array::{ArrayRef, RecordBatch, cast::AsArray, make_array};
use arrow_ipc::writer::{DictionaryHandling, FileWriter, IpcWriteOptions, StreamWriter};
use arrow_schema::{ArrowError, DataType, SchemaRef};
use sufflux_em::Result;

use super::messages::Messages;
use crate::tables::{errors::writing, file::Out};

pub struct Output<'a> {
    /// The file that this is a copy of.
    input: &'a Path,
    schema: SchemaRef,
    writer: Writer<Out<'a>>,
}

enum Writer<W> {
    Stream(StreamWriter<W>),
    File(FileWriter<W>),
}

impl<'a> Output<'a> {
    pub fn new(like: &Messages<'a>, schema: SchemaRef, out: Out<'a>) -> Result<Self> {
        let first = like.all().next().transpose()?;
        let codec = first.and_then(|first| Some(first.layout()?.compression()?.codec()));
        // Not every reader takes deltas, so the copy has them only if the input does.
        let mut all = like.all().map_while(Result::ok);
        let has_deltas = like.footer.is_none()
            && all.any(|message| message.dictionary().is_some_and(|found| found.isDelta()));
        let handling =
            if has_deltas { DictionaryHandling::Delta } else { DictionaryHandling::Resend };
        let writer = writing(like.path, || {
            let options = IpcWriteOptions::default()
                .try_with_compression(codec)?
                .with_dictionary_handling(handling);
            let Some(footer) = &like.footer else {
                return StreamWriter::try_new_with_options(out, &schema, options)
                    .map(Writer::Stream);
            };
            let mut writer = FileWriter::try_new_with_options(out, &schema, options)?;
            footer.metadata.iter().for_each(|(key, value)| writer.write_metadata(key, value));
            Ok(Writer::File(writer))
        })?;
        Ok(Self { input: like.path, schema, writer })
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        if batch.num_rows() == 0 {
            return Ok(());
        }
        writing(self.input, || {
            let columns = batch.columns().iter().map(compacted).collect::<Result<_, _>>()?;
            let batch = RecordBatch::try_new(self.schema.clone(), columns)?;
            match &mut self.writer {
                Writer::Stream(writer) => writer.write(&batch),
                Writer::File(writer) => writer.write(&batch),
            }
        })
    }

    pub fn finish(mut self) -> Result<()> {
        writing(self.input, || match &mut self.writer {
            Writer::Stream(writer) => writer.finish(),
            Writer::File(writer) => writer.finish(),
        })
    }
}

/// Views are written with their whole buffers, which would still hold what was cut or dropped.
fn compacted(array: &ArrayRef) -> Result<ArrayRef, ArrowError> {
    Ok(match array.data_type() {
        DataType::Utf8View => Arc::new(array.as_string_view().gc()),
        DataType::BinaryView => Arc::new(array.as_binary_view().gc()),
        DataType::Dictionary(..) => array.clone(),
        nested if nested.is_nested() => {
            let data = array.to_data();
            let children = data
                .child_data()
                .iter()
                .map(|child| Ok(compacted(&make_array(child.clone()))?.to_data()));
            let children = children.collect::<Result<_, ArrowError>>()?;
            make_array(data.into_builder().child_data(children).build()?)
        }
        _ => array.clone(),
    })
}

//! Writing the edited copy of a file, in the same form and with the same batches, codec and dictionaries.

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
    sync::Arc,
};

use arrow_array::{ArrayRef, RecordBatch, cast::AsArray, make_array};
use arrow_ipc::writer::{DictionaryHandling, FileWriter, IpcWriteOptions, StreamWriter};
use arrow_schema::{ArrowError, DataType, Schema, SchemaRef};
use sufflux_em::Result;

use super::{
    batches::{Decoder, Usage, survey, walk},
    messages::IpcFile,
};
use crate::{
    edit::Editor,
    file::Input,
    kind::Format,
    notes::Notes,
    piece::{Counts, Covered, Piece},
    reading::Reading,
    stream::Decoding,
    tables::{
        columns::{Columns, leaves},
        dataset::renew_fingerprint,
        edit::{Editing, annotated, replacement_notes},
        errors::{unwritable, writing},
        tokens::{TokenSample, check_can_shrink},
    },
};

/// A batch is held as it was read, with its texts cut, without its dropped rows, and encoded.
const REWRITING: Usage = Usage { columns: None, copies: 4 };

pub fn check_writable(input: &Input, reading: &Reading) -> Result<u64> {
    let file = &IpcFile::open(&input.path)?;
    let columns = Columns::find(&file.schema, reading, file.path)?;
    for leaf in columns.texts.iter().filter(|_| reading.annotation.is_none()) {
        let is_view = |list| matches!(list, &DataType::ListView(_) | &DataType::LargeListView(_));
        if columns.id_bytes.is_some() {
            check_can_shrink(leaf, file.path)?;
        } else if matches!(leaf.data_type, DataType::Dictionary(..))
            || leaf.lists.iter().any(is_view)
        {
            let cause = "its rows share their strings, so they cannot be cut; cast it to plain strings, or use --annotate";
            return Err(unwritable(file.path, &leaf.name, cause));
        }
    }
    Output::new(file, schema_of_copy(file, reading), &mut io::sink())?.finish()?;
    Ok(survey(file, REWRITING)?.memory)
}

pub fn rewrite(
    input: &Input,
    piece: Piece,
    decoding: Decoding,
    editor: &mut dyn Editor,
    out: &mut (dyn Write + Send),
) -> Result<(Covered, Notes)> {
    let reading = decoding.reading;
    let file = &IpcFile::open(&input.path)?;
    let columns = &Columns::find(&file.schema, reading, file.path)?;
    let cuts_tokens = columns.id_bytes.is_some() && reading.annotation.is_none();
    let tokens = cuts_tokens.then(|| sample_tokens(file, columns, decoding)).transpose()?;
    let editing = Editing { input, columns, reading, tokens };
    let mut decoder = Decoder::new(file, REWRITING, decoding);
    let mut output = Output::new(file, schema_of_copy(file, reading), out)?;
    let mut rows = 0;
    let covered = walk(file, piece, decoding, |message| {
        if let Some(batch) = decoder.decode(message)? {
            rows += batch.num_rows() as u64;
            let edited = editing.edit(&batch, editor)?.batch;
            drop(batch);
            output.write(&edited)?;
        }
        Ok(true)
    })?;
    output.finish()?;
    let notes = replacement_notes(&file.schema, reading, rows, file.path);
    Ok((covered(Counts { bytes: 0, lines: rows, documents: rows }), notes))
}

pub fn join(
    input: &Input,
    parts: &[PathBuf],
    decoding: Decoding,
    out: &mut (dyn Write + Send),
) -> Result<()> {
    let file = &IpcFile::open(&input.path)?;
    let mut output = Output::new(file, IpcFile::open(&parts[0])?.schema, out)?;
    for path in parts {
        let part = &IpcFile::open(path)?;
        // A batch is held as it was read, and encoded.
        let mut decoder = Decoder::new(part, Usage { columns: None, copies: 2 }, decoding);
        for message in part.messages() {
            (decoding.check)()?;
            decoder.decode(&message?)?.map_or(Ok(()), |batch| output.write(&batch))?;
        }
    }
    output.finish()
}

fn sample_tokens(file: &IpcFile, columns: &Columns, decoding: Decoding) -> Result<TokenSample> {
    let mut sample = TokenSample::new(leaves(&file.schema));
    let mut decoder = Decoder::new(file, REWRITING, decoding);
    let mut messages = file.messages();
    while !sample.is_complete()
        && let Some(message) = messages.next()
    {
        (decoding.check)()?;
        if let Some(batch) = decoder.decode(&message?)? {
            sample.add(&batch, columns, decoding.reading);
        }
    }
    Ok(sample)
}

fn schema_of_copy(file: &IpcFile, reading: &Reading) -> SchemaRef {
    let mut schema = match &reading.annotation {
        Some(name) => annotated(&file.schema, name, Format::Arrow),
        None => Schema::clone(&file.schema),
    };
    renew_fingerprint(&mut schema);
    schema.into()
}

struct Output<'a> {
    /// The file that this is a copy of.
    input: &'a Path,
    schema: SchemaRef,
    writer: Writer<&'a mut (dyn Write + Send)>,
}

enum Writer<W> {
    Stream(StreamWriter<W>),
    File(FileWriter<W>),
}

impl<'a> Output<'a> {
    fn new(like: &IpcFile<'a>, schema: SchemaRef, out: &'a mut (dyn Write + Send)) -> Result<Self> {
        let codec = like.messages().next().transpose()?.and_then(|first| first.codec());
        // Not every reader takes deltas, so the copy has them only if the input does.
        let has_deltas = like.footer.is_none()
            && like.messages().map_while(Result::ok).any(|message| message.is_delta());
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

    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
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

    fn finish(mut self) -> Result<()> {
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

//! The messages of a file: its schema, then dictionaries and batches. Each is a header and a body.
//!
//! The library's readers load every body whole, and whatever size its header gives. Here the headers are read
//! alone, so that a piece can pass over batches, and the memory for a batch is known before it is taken.

use std::{collections::HashMap, fs::File, ops::Range, os::unix::fs::FileExt, path::Path};

use arrow_ipc::{
    Block, CompressionType, MessageHeader,
    convert::{MessageBuffer, try_fb_to_schema},
    root_as_footer,
};
use arrow_schema::{ArrowError, DataType, Schema, SchemaRef, UnionMode};
use sufflux_em::{Result, sizes::MIB};

use crate::{
    errors::{bad_input, damaged, unreadable},
    identify::sniff::HEAD_BYTES,
    kind::Format,
    tables::errors::{other_format, reading},
};

/// The file form begins and ends with this.
const MAGIC: &[u8] = b"ARROW1";
/// All but the oldest messages begin with this, and all have the length of their header next.
const CONTINUATION: [u8; 4] = [0xFF; 4];
/// No header or footer is longer than this. It is enough for 50,000 columns or 600,000 batches.
const LONGEST_HEADER: u64 = 16 * MIB;

pub struct IpcFile<'a> {
    file: File,
    pub path: &'a Path,
    len: u64,
    pub schema: SchemaRef,
    /// Only the file form has a footer.
    pub footer: Option<Footer>,
    /// In the stream form: the offset of the message after the schema.
    after_schema: u64,
}

pub struct Footer {
    /// The offsets of the dictionaries, and then of the batches.
    offsets: Vec<u64>,
    pub metadata: HashMap<String, String>,
}

pub struct Message {
    pub header: MessageBuffer,
    offset: u64,
    /// Where the body lies in the file.
    pub body: Range<u64>,
}

impl<'a> IpcFile<'a> {
    pub fn open(path: &'a Path) -> Result<Self> {
        let file = File::open(path).map_err(|cause| unreadable(path, cause))?;
        let len = file.metadata().map_err(|cause| unreadable(path, cause))?.len();
        let mut this =
            Self { file, path, len, schema: Schema::empty().into(), footer: None, after_schema: 0 };
        let head = this.read(0..len.min(HEAD_BYTES as u64))?;
        if head.starts_with(MAGIC) {
            this.read_footer()?;
            return Ok(this);
        }
        let first = match this.message_at(0) {
            Ok(Some(first)) => first,
            Err(error) if head.starts_with(&CONTINUATION) => return Err(error),
            _ => return Err(other_format(path, &head, Format::Arrow)),
        };
        this.schema = schema_of(path, first.header.as_ref().header_as_schema())?;
        this.after_schema = first.body.end;
        Ok(this)
    }

    /// The file ends with the footer, its length in 32 bits, and the magic number.
    fn read_footer(&mut self) -> Result<()> {
        let end = self.len.saturating_sub((size_of::<u32>() + MAGIC.len()) as u64);
        let tail = self.read(end..self.len)?;
        let Some(Ok(len)) = tail.strip_suffix(MAGIC).map(<[u8; 4]>::try_from) else {
            return Err(self.truncated());
        };
        let len = u64::from(u32::from_le_bytes(len));
        let bytes = self.read_header(end.checked_sub(len).ok_or_else(|| self.truncated())?, len)?;
        let footer =
            root_as_footer(&bytes).map_err(|_| damaged(self.path, "its footer cannot be read"))?;
        self.schema = schema_of(self.path, footer.schema())?;
        let blocks = footer.dictionaries().into_iter().chain(footer.recordBatches()).flatten();
        let pairs = footer.custom_metadata().into_iter().flatten();
        self.footer = Some(Footer {
            offsets: blocks.map(|block: &Block| block.offset() as u64).collect(),
            metadata: pairs
                .filter_map(|pair| Some((pair.key()?.into(), pair.value()?.into())))
                .collect(),
        });
        Ok(())
    }

    fn truncated(&self) -> sufflux_em::Error {
        bad_input(format!(
            "{} is truncated or damaged: it ends too early for Arrow",
            self.path.display()
        ))
    }

    pub fn read_into(&self, offset: u64, bytes: &mut [u8]) -> Result<()> {
        if offset.saturating_add(bytes.len() as u64) > self.len {
            return Err(self.truncated());
        }
        self.file.read_exact_at(bytes, offset).map_err(|cause| unreadable(self.path, cause))
    }

    fn read(&self, span: Range<u64>) -> Result<Vec<u8>> {
        let mut bytes = vec![0; (span.end - span.start) as usize];
        self.read_into(span.start, &mut bytes).map(|()| bytes)
    }

    fn read_header(&self, offset: u64, len: u64) -> Result<Vec<u8>> {
        if len > LONGEST_HEADER {
            let cause =
                format!("it has a header of {len} bytes, and the limit is {LONGEST_HEADER}");
            return Err(damaged(self.path, cause));
        }
        self.read(offset..offset + len)
    }

    /// None at the end of a stream, which need not be marked.
    fn message_at(&self, offset: u64) -> Result<Option<Message>> {
        if offset == self.len {
            return Ok(None);
        }
        let mut word = [0; 4];
        self.read_into(offset, &mut word)?;
        let mut start = offset + 4;
        if word == CONTINUATION {
            self.read_into(start, &mut word)?;
            start += 4;
        }
        let len = u64::from(u32::from_le_bytes(word));
        if len == 0 && start < self.len && self.footer.is_none() {
            return Err(damaged(
                self.path,
                format!("it goes on after the end of its stream, at byte {start}"),
            ));
        }
        if len == 0 {
            return Ok(None);
        }
        let bytes = self.read_header(start, len)?;
        let header = reading(self.path, format_args!("the header at byte {offset}"), || {
            MessageBuffer::try_new(bytes.into())
        })?;
        let end = (start + len).checked_add(header.as_ref().bodyLength() as u64);
        let end = end.filter(|&end| end <= self.len).ok_or_else(|| self.truncated())?;
        Ok(Some(Message { header, offset, body: start + len..end }))
    }

    /// The dictionaries and the batches, where each dictionary comes before the batches that use it.
    pub fn messages(&self) -> impl Iterator<Item = Result<Message>> {
        let mut listed = self.footer.as_ref().map(|footer| footer.offsets.iter());
        let mut next = self.after_schema;
        std::iter::from_fn(move || {
            let message = match &mut listed {
                Some(listed) => self
                    .message_at(*listed.next()?)
                    .and_then(|message| message.ok_or_else(|| self.truncated())),
                None => self.message_at(next).transpose()?,
            };
            Some(message.and_then(|message| {
                next = message.body.end;
                match message.batch() {
                    Some(batch) if batch.length() >= 0 => Ok(message),
                    _ => Err(damaged(
                        self.path,
                        format!("it has no batch at byte {}", message.offset),
                    )),
                }
            }))
        })
    }
}

fn schema_of(path: &Path, schema: Option<arrow_ipc::Schema>) -> Result<SchemaRef> {
    let schema = schema.ok_or_else(|| damaged(path, "it has no schema"))?;
    reading(path, "its schema", || match schema.endianness().equals_to_target_endianness() {
        true => try_fb_to_schema(schema).map(Into::into),
        false => Err(ArrowError::NotYetImplemented("its numbers have the other byte order".into())),
    })
}

impl Message {
    pub fn is_dictionary(&self) -> bool {
        self.header.as_ref().header_type() == MessageHeader::DictionaryBatch
    }

    /// The layout of the body, also if that is a dictionary's.
    pub fn batch(&self) -> Option<arrow_ipc::RecordBatch<'_>> {
        let header = self.header.as_ref();
        header.header_as_record_batch().or_else(|| header.header_as_dictionary_batch()?.data())
    }

    /// Whether it adds values to an earlier dictionary.
    pub fn is_delta(&self) -> bool {
        self.header
            .as_ref()
            .header_as_dictionary_batch()
            .is_some_and(|dictionary| dictionary.isDelta())
    }

    pub fn rows(&self) -> u64 {
        self.batch().map_or(0, |batch| batch.length() as u64)
    }

    pub fn len(&self) -> u64 {
        self.body.end - self.offset
    }

    pub fn codec(&self) -> Option<CompressionType> {
        Some(self.batch()?.compression()?.codec())
    }

    /// Where the buffers of the top-level `columns` lie in the body, or else all buffers. None if one lies outside.
    pub fn buffers(&self, schema: &Schema, columns: Option<&[usize]>) -> Option<Vec<Range<u64>>> {
        let batch = self.batch()?;
        let mut all = batch.buffers().into_iter().flatten().map(|buffer| {
            let start = u64::try_from(buffer.offset()).ok()?;
            let end = start.checked_add(u64::try_from(buffer.length()).ok()?)?;
            (end <= self.body.end - self.body.start).then_some(start..end)
        });
        let Some(columns) = columns.filter(|_| !self.is_dictionary()) else { return all.collect() };
        let mut view_buffers = batch.variadicBufferCounts().into_iter().flatten();
        let has_union_nulls = self.header.as_ref().version() < arrow_ipc::MetadataVersion::V5;
        let mut wanted = Vec::new();
        for (index, field) in schema.fields().iter().enumerate() {
            let count = buffer_count(field.data_type(), has_union_nulls, &mut view_buffers);
            let own: Vec<_> = all.by_ref().take(count).collect::<Option<_>>()?;
            wanted.extend(own.into_iter().filter(|_| columns.contains(&index)));
        }
        Some(wanted)
    }
}

/// The number of buffers that a column has in a body. `view_buffers` gives the data buffers of each column of views.
fn buffer_count(
    data_type: &DataType,
    has_union_nulls: bool,
    view_buffers: &mut dyn Iterator<Item = i64>,
) -> usize {
    use DataType::*;
    let (own, children): (usize, Vec<_>) = match data_type {
        Null => (0, Vec::new()),
        Utf8 | LargeUtf8 | Binary | LargeBinary => (3, Vec::new()),
        Utf8View | BinaryView => (2 + view_buffers.next().unwrap_or(0).max(0) as usize, Vec::new()),
        List(item) | LargeList(item) | Map(item, _) => (2, vec![item]),
        ListView(item) | LargeListView(item) => (3, vec![item]),
        FixedSizeList(item, _) => (1, vec![item]),
        Struct(members) => (1, members.iter().collect()),
        RunEndEncoded(ends, values) => (0, vec![ends, values]),
        Union(members, mode) => {
            let own = usize::from(has_union_nulls) + 1 + usize::from(*mode == UnionMode::Dense);
            (own, members.iter().map(|(_, member)| member).collect())
        }
        _ => (2, Vec::new()),
    };
    let counts =
        children.iter().map(|child| buffer_count(child.data_type(), has_union_nulls, view_buffers));
    counts.fold(own, usize::saturating_add)
}

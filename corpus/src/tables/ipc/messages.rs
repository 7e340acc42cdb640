//! The messages of a file: its schema, then dictionaries and batches. Each is a header and a body.
//!
//! The library's readers load every body whole, and whatever size its header gives. Here the headers are read
//! alone, so that a piece can pass over batches, and the memory for a batch is known before it is taken.

use std::{collections::HashMap, fs::File, ops::Range, os::unix::fs::FileExt, path::Path};

use arrow_buffer::Buffer;
use arrow_ipc::{
    Block, DictionaryBatch,
    convert::{MessageBuffer, try_fb_to_schema},
    reader::{read_dictionary, read_record_batch},
    root_as_footer,
};
use arrow_schema::{ArrowError, Schema, SchemaRef};
use sufflux_em::{Error, Result, sizes::MIB};

use crate::{
    errors::{bad_input, damaged, unreadable},
    kind::Format,
    signature::sniff::HEAD_BYTES,
    stream::Decoding,
    tables::{
        errors::{other_format, reading},
        file::Visit,
    },
};

/// The file form begins and ends with this.
const MAGIC: &[u8] = b"ARROW1";
/// All but the oldest messages begin with this, and all have the length of their header next.
const CONTINUATION: u64 = 0xFFFF_FFFF;
/// No header or footer is longer than this. It is enough for 50,000 columns or 600,000 batches.
const LONGEST_HEADER: u64 = 16 * MIB;
/// The flat allowance for headers, and for a codec's state.
const FLAT_BYTES: u64 = 2 * MIB;
/// No codec shrinks a body by more. For zstd, a block of 128 KiB takes at least 4 bytes.
const GREATEST_RATIO: u64 = 1 << 15;
/// Passing a header takes a piece about as long as reading this many bytes of a body.
const HEADER_COST: u64 = 1024;

pub struct Messages<'a> {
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
    header: MessageBuffer,
    offset: u64,
    /// Where the body lies in the file.
    body: Range<u64>,
}

impl<'a> Messages<'a> {
    pub fn open(path: &'a Path) -> Result<Self> {
        let file = File::open(path).map_err(|cause| unreadable(path, cause))?;
        let len = file.metadata().map_err(|cause| unreadable(path, cause))?.len();
        let mut this =
            Self { file, path, len, schema: Schema::empty().into(), footer: None, after_schema: 0 };
        let head = this.bytes(0, len.min(HEAD_BYTES as u64))?;
        if head.starts_with(MAGIC) {
            this.read_footer()?;
            return Ok(this);
        }
        let first = match this.message_at(0) {
            Ok(Some(first)) => first,
            Err(error) if this.number(0, 4).ok() == Some(CONTINUATION) => return Err(error),
            _ => return Err(other_format(path, &head, Format::Arrow)),
        };
        this.schema = schema_of(path, first.header.as_ref().header_as_schema())?;
        this.after_schema = first.body.end;
        Ok(this)
    }

    /// The file ends with the footer, its length in 32 bits, and the magic number.
    fn read_footer(&mut self) -> Result<()> {
        let end = self.len.saturating_sub((size_of::<u32>() + MAGIC.len()) as u64);
        let tail = self.bytes(end, self.len - end)?;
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

    fn truncated(&self) -> Error {
        let path = self.path.display();
        bad_input(format!("{path} is truncated or damaged: it ends too early for Arrow"))
    }

    fn bytes(&self, offset: u64, len: u64) -> Result<Vec<u8>> {
        if offset.saturating_add(len) > self.len {
            return Err(self.truncated());
        }
        let mut bytes = vec![0; len as usize];
        self.file
            .read_exact_at(&mut bytes, offset)
            .map_err(|cause| unreadable(self.path, cause))?;
        Ok(bytes)
    }

    /// The little-endian number of `len` bytes at `offset`.
    fn number(&self, offset: u64, len: u64) -> Result<u64> {
        Ok(self.bytes(offset, len)?.iter().rfold(0, |high, &byte| high << 8 | u64::from(byte)))
    }

    fn read_header(&self, offset: u64, len: u64) -> Result<Vec<u8>> {
        if len > LONGEST_HEADER {
            let cause =
                format!("it has a header of {len} bytes, and the limit is {LONGEST_HEADER}");
            return Err(damaged(self.path, cause));
        }
        self.bytes(offset, len)
    }

    /// None at the end of a stream, which need not be marked.
    fn message_at(&self, offset: u64) -> Result<Option<Message>> {
        if offset == self.len {
            return Ok(None);
        }
        let (start, len) = match self.number(offset, 4)? {
            CONTINUATION => (offset + 8, self.number(offset + 4, 4)?),
            len => (offset + 4, len),
        };
        if len == 0 && start < self.len && self.footer.is_none() {
            let cause = format!("it goes on after the end of its stream, at byte {start}");
            return Err(damaged(self.path, cause));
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
    pub fn all(&self) -> impl Iterator<Item = Result<Message>> {
        let mut listed = self.footer.as_ref().map(|footer| footer.offsets.iter());
        let mut next = self.after_schema;
        std::iter::from_fn(move || {
            let offset = if let Some(listed) = &mut listed { *listed.next()? } else { next };
            Some(match self.message_at(offset) {
                Ok(None) if listed.is_none() => return None,
                Ok(Some(message)) if message.layout().is_some_and(|rows| rows.length() >= 0) => {
                    next = message.body.end;
                    Ok(message)
                }
                Ok(_) => Err(damaged(self.path, format!("it has no batch at byte {offset}"))),
                Err(error) => Err(error),
            })
        })
    }

    /// Returns the memory for the dictionaries and for `copies` of the largest batch, and the bytes that a piece
    /// may have to read before its first batch.
    pub fn survey(&self, copies: u64) -> Result<(u64, u64)> {
        let mut dictionaries = HashMap::<i64, u64>::new();
        let (mut largest, mut shared_bytes) = (0, 0);
        for message in self.all() {
            let message = message?;
            let (stored, plain) = (message.len(), self.decompressed_bytes(&message)?);
            let mut needed = stored + plain + (copies - 1) * stored.max(plain);
            if let Some(dictionary) = message.dictionary() {
                let held = dictionaries.entry(dictionary.id()).or_default();
                let new = if dictionary.isDelta() { *held + needed } else { needed.max(*held) };
                // The old dictionary is held until the new one is complete.
                needed = std::mem::replace(held, new);
                shared_bytes += stored;
            }
            largest = largest.max(needed);
            shared_bytes += HEADER_COST;
        }
        Ok((FLAT_BYTES + largest + dictionaries.values().sum::<u64>(), shared_bytes))
    }

    /// A compressed buffer begins with its plain length in 64 bits, or with -1 if it is stored plain after all.
    fn decompressed_bytes(&self, message: &Message) -> Result<u64> {
        let buffers =
            message.layout().and_then(|layout| layout.compression().and(layout.buffers()));
        let mut sum = 0;
        for buffer in buffers.into_iter().flatten().filter(|buffer| buffer.length() > 0) {
            let offset = message.body.start.saturating_add(buffer.offset() as u64);
            sum += (self.number(offset, 8)? as i64).max(0) as u64;
            if sum / GREATEST_RATIO > message.len() {
                return Err(damaged(
                    self.path,
                    "a batch is too short for the lengths that it gives",
                ));
            }
        }
        Ok(sum)
    }

    /// Shows `visit` the batches that begin in `rows`, with the top-level `columns` or else with all.
    pub fn read(
        &self,
        rows: Range<u64>,
        columns: Option<&[usize]>,
        decoding: Decoding,
        visit: Visit,
    ) -> Result<()> {
        let (mut messages, mut dictionaries, mut row) = (self.all(), HashMap::new(), 0);
        while row < rows.end
            && let Some(message) = messages.next().transpose()?
        {
            (decoding.check)()?;
            row = row.saturating_add(message.rows().unwrap_or(0));
            if message.rows().is_some_and(|own| own == 0 || row <= rows.start) {
                continue;
            }
            let Range { start, end } = message.body;
            let body = Buffer::from(self.bytes(start, end - start)?);
            decoding.traffic.add_read(body.len());
            let header = message.header.as_ref();
            let (schema, version) = (self.schema.clone(), &header.version());
            let batch = reading(self.path, format_args!("the batch at byte {start}"), || {
                if let Some(dictionary) = message.dictionary() {
                    read_dictionary(&body, dictionary, &schema, &mut dictionaries, version)?;
                }
                let decode = |batch| {
                    read_record_batch(&body, batch, schema, &dictionaries, columns, version)
                };
                header.header_as_record_batch().map(decode).transpose()
            })?;
            drop(body);
            if !batch.map_or(Ok(true), &mut *visit)? {
                break;
            }
        }
        Ok(())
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
    pub fn dictionary(&self) -> Option<DictionaryBatch<'_>> {
        self.header.as_ref().header_as_dictionary_batch()
    }

    /// The layout of the body of a batch or a dictionary.
    pub fn layout(&self) -> Option<arrow_ipc::RecordBatch<'_>> {
        self.header.as_ref().header_as_record_batch().or_else(|| self.dictionary()?.data())
    }

    /// The rows of a batch. None for a dictionary.
    pub fn rows(&self) -> Option<u64> {
        Some(self.header.as_ref().header_as_record_batch()?.length() as u64)
    }

    pub fn len(&self) -> u64 {
        self.body.end - self.offset
    }
}

//! Decoding the batches of a piece, within the thread's memory.

use std::{collections::HashMap, ops::Range};

use arrow_array::{ArrayRef, RecordBatch};
use arrow_buffer::Buffer;
use arrow_ipc::reader::{read_dictionary, read_record_batch};
use sufflux_em::{Result, allocator, sizes::MIB};

use super::messages::{IpcFile, Message};
use crate::{
    errors::{damaged, too_little_memory},
    piece::{Counts, Covered, Piece},
    stream::Decoding,
    tables::errors::reading,
};

/// The flat allowance for headers, and for a codec's state.
const FLAT_BYTES: u64 = 2 * MIB;
/// No codec shrinks a buffer by more. For zstd, a block of 128 KiB takes at least 4 bytes.
const GREATEST_RATIO: u64 = 1 << 15;
/// Reading a header takes about as long as reading this many bytes of a body.
const HEADER_COST: u64 = 512;

/// What is done with the batches of a file.
#[derive(Clone, Copy)]
pub struct Usage<'a> {
    /// The top-level columns that are decoded, or else all.
    pub columns: Option<&'a [usize]>,
    /// How many copies of a decoded batch are held at once.
    pub copies: u64,
}

/// The memory that the messages of a file take, as they pass by.
#[derive(Default)]
struct Tally {
    dictionaries: HashMap<i64, u64>,
    most: u64,
}

impl Tally {
    /// Counts a message, and returns the buffers that have to be read from its body.
    fn add(&mut self, file: &IpcFile, message: &Message, usage: Usage) -> Result<Vec<Range<u64>>> {
        let buffers = message.buffers(&file.schema, usage.columns);
        let buffers =
            buffers.ok_or_else(|| damaged(file.path, "a buffer lies outside its batch"))?;
        let stored: u64 = buffers.iter().map(|buffer| buffer.end - buffer.start).sum();
        let mut decompressed = 0;
        let is_compressed = message.codec().is_some();
        // A compressed buffer begins with its plain length, or with -1 if it is stored plain after all.
        for buffer in buffers.iter().filter(|buffer| is_compressed && !buffer.is_empty()) {
            let mut len = [0; 8];
            file.read_into(message.body.start + buffer.start, &mut len)?;
            let len = i64::from_le_bytes(len).max(0) as u64;
            if len / GREATEST_RATIO > buffer.end - buffer.start {
                return Err(damaged(
                    file.path,
                    "a buffer is too short for the length that it gives",
                ));
            }
            decompressed += len;
        }
        let mut needed = stored + decompressed + (usage.copies - 1) * stored.max(decompressed);
        if let Some(dictionary) = message.header.as_ref().header_as_dictionary_batch() {
            let earlier = self.dictionaries.get(&dictionary.id()).copied().unwrap_or(0);
            // A delta is appended to a copy of the dictionary.
            let extended = if dictionary.isDelta() { earlier } else { 0 };
            self.dictionaries.insert(dictionary.id(), extended.saturating_add(needed));
            needed = earlier;
        }
        let dictionaries = self.dictionaries.values().copied().fold(0, u64::saturating_add);
        self.most = self.most.max(dictionaries.saturating_add(needed).saturating_add(FLAT_BYTES));
        Ok(buffers)
    }
}

/// What the headers of a file show.
pub struct Survey {
    /// The memory that one thread needs.
    pub memory: u64,
    /// What a piece may have to read before its first batch.
    pub shared_bytes: u64,
}

pub fn survey(file: &IpcFile, usage: Usage) -> Result<Survey> {
    let mut tally = Tally::default();
    let mut shared_bytes = 0;
    for message in file.messages() {
        let message = message?;
        tally.add(file, &message, usage)?;
        shared_bytes += HEADER_COST + if message.is_dictionary() { message.len() } else { 0 };
    }
    Ok(Survey { memory: tally.most, shared_bytes })
}

/// Goes through the messages that a piece needs: its own batches, and the dictionaries before them.
///
/// A block is a batch. Its offset is the length of the batches before it, so that the first has the offset 0.
/// `visit` returns whether to go on. The result makes a `Covered` of what was read.
pub fn walk(
    file: &IpcFile,
    piece: Piece,
    decoding: Decoding,
    mut visit: impl FnMut(&Message) -> Result<bool>,
) -> Result<impl Fn(Counts) -> Covered + 'static> {
    let [mut first, mut next] = [None; 2];
    let mut offset = 0;
    for message in file.messages() {
        (decoding.check)()?;
        let message = message?;
        let is_own = offset >= piece.start.place().block;
        if !message.is_dictionary() {
            first = first.or(is_own.then_some(offset));
            if offset >= piece.end {
                next = Some(offset);
                break;
            }
            offset += message.len();
        }
        if (is_own || message.is_dictionary()) && !visit(&message)? {
            break;
        }
    }
    Ok(move |read| Covered::of_table(piece, [first, next], read))
}

/// Turns the messages of one file into batches.
pub struct Decoder<'a> {
    file: &'a IpcFile<'a>,
    usage: Usage<'a>,
    decoding: Decoding<'a>,
    dictionaries: HashMap<i64, ArrayRef>,
    tally: Tally,
}

impl Drop for Decoder<'_> {
    fn drop(&mut self) {
        allocator::trim(self.tally.most.min(self.decoding.memory) as usize);
    }
}

impl<'a> Decoder<'a> {
    pub fn new(file: &'a IpcFile<'a>, usage: Usage<'a>, decoding: Decoding<'a>) -> Self {
        Self { file, usage, decoding, dictionaries: HashMap::new(), tally: Tally::default() }
    }

    /// None for a dictionary, which is kept for the batches that follow.
    pub fn decode(&mut self, message: &Message) -> Result<Option<RecordBatch>> {
        let Self { file, usage, decoding, .. } = *self;
        let buffers = self.tally.add(file, message, usage)?;
        if self.tally.most > decoding.memory {
            return Err(too_little_memory(
                file.path,
                "a batch of its rows",
                self.tally.most,
                decoding.memory,
            ));
        }
        // The parts that belong to other columns are never touched, and so take no memory.
        let mut body =
            vec![0u8; buffers.iter().map(|buffer| buffer.end).max().unwrap_or(0) as usize];
        for Range { start, end } in buffers {
            file.read_into(message.body.start + start, &mut body[start as usize..end as usize])?;
            decoding.traffic.add_read((end - start) as usize);
        }
        let body = &Buffer::from(body);
        let header = message.header.as_ref();
        let (schema, version) = (&file.schema, &header.version());
        reading(file.path, format_args!("the batch at byte {}", message.body.start), || {
            if let Some(dictionary) = header.header_as_dictionary_batch() {
                return read_dictionary(body, dictionary, schema, &mut self.dictionaries, version)
                    .map(|()| None);
            }
            let decode = |batch| {
                read_record_batch(
                    body,
                    batch,
                    schema.clone(),
                    &self.dictionaries,
                    usage.columns,
                    version,
                )
            };
            header.header_as_record_batch().map(decode).transpose()
        })
    }
}

//! Cutting a record's list of token ids, together with the lists that have an item for each token, such as
//! `attention_mask` and `labels`.
//!
//! An unrelated list may be as long as the ids by chance. So the first documents of the file decide which lists
//! are *parallel* to the ids, as in Parquet. All pieces of a file take the same sample, and so agree.

use std::{
    collections::HashMap,
    hash::{DefaultHasher, Hash, Hasher},
    ops::Range,
};

use jiter::{JiterResult, Peek};
use sufflux_em::{Error, ErrorKind, Result};

use super::{
    cursor::{Buffers, Cursor, without_lone_surrogates},
    field::ID_BYTES,
};
use crate::{
    edit::Put,
    file::Input,
    parse::{sink::Sink, whole::WholeRecord},
    stream::Decoding,
};

/// The sample ends after this number of documents that have tokens, or once the records have `SAMPLED_BYTES`.
const SAMPLED_DOCUMENTS: usize = 256;
const SAMPLED_BYTES: usize = 256 << 10;
/// A list that the sample lacks is parallel if it is as long as at least this number of ids.
const CONVINCING_LEN: usize = 32;
/// Lists are looked for within this number of nested objects.
const MOST_DEPTH: usize = 16;

/// What the first documents of a file show about the lists in its records.
#[derive(Default)]
pub struct TokenLists {
    /// By the hash of a list's keys: whether the list was as long as the ids wherever it had items.
    is_parallel: HashMap<u64, bool>,
    documents: usize,
    bytes: usize,
}

/// A list that lies within no other list.
struct List {
    /// The hash of the keys that lead to the list.
    keys: u64,
    /// The list's bytes in the record.
    source: Range<usize>,
    len: usize,
}

impl TokenLists {
    /// Reads the start of `input`.
    pub fn sample(input: &Input, decoding: Decoding) -> Result<Self> {
        let mut sample = Self::default();
        match input.decode_in_order(decoding, |_| (), &mut sample) {
            Err(error) if !sample.is_complete() => Err(error),
            _ => Ok(sample),
        }
    }

    fn is_complete(&self) -> bool {
        self.documents == SAMPLED_DOCUMENTS || self.bytes >= SAMPLED_BYTES
    }

    /// Writes `record` from the offset `from` on. Its ids and their parallel lists lose the items in `ranges`,
    /// which count the bytes of the text.
    pub fn write_cut(
        &self,
        record: &WholeRecord,
        mut from: usize,
        ranges: &[Range<u64>],
        out: Put,
    ) -> Result<()> {
        let (bytes, tokens) = (record.bytes, record.text().len() / ID_BYTES);
        let ids = &record.layout.text.spans[0].source;
        let repaired = without_lone_surrogates(bytes);
        let json = repaired.as_deref().unwrap_or(bytes);
        let mut cut = vec![ids.clone()];
        each_list(json, after_comma(record), |List { keys, source, len }| {
            let is_parallel = self.is_parallel.get(&keys).copied().unwrap_or(len >= CONVINCING_LEN);
            cut.extend((is_parallel && len == tokens && source != *ids).then_some(source));
        });
        cut.sort_unstable_by_key(|source| source.start);
        for source in cut {
            out(&bytes[from..source.start])?;
            out(&without_items(&bytes[source.clone()], &json[source.clone()], ranges))?;
            from = source.end;
        }
        out(&bytes[from..])
    }
}

impl Sink for TokenLists {
    fn text(&mut self, _: &[u8]) -> Result<()> {
        Ok(())
    }

    fn whole_record(&mut self, record: &WholeRecord) -> Result<()> {
        let tokens = record.text().len() / ID_BYTES;
        if tokens > 0 {
            let repaired = without_lone_surrogates(record.bytes);
            each_list(repaired.as_deref().unwrap_or(record.bytes), after_comma(record), |list| {
                *self.is_parallel.entry(list.keys).or_insert(true) &= list.len == tokens;
            });
            self.documents += 1;
        }
        self.bytes += record.bytes.len();
        if self.is_complete() {
            return Err(Error::new(ErrorKind::Stopped, "the sample is complete"));
        }
        Ok(())
    }
}

/// The offset after the comma that a record of a JSON array begins with, or else 0.
fn after_comma(record: &WholeRecord) -> usize {
    record.layout.comma.map_or(0, |comma| comma + 1)
}

/// Shows `visit` the lists that have items in the object at `json[start..]`.
fn each_list(json: &[u8], start: usize, mut visit: impl FnMut(List)) {
    let cursor = &mut Cursor::new(json, start, Buffers::default());
    walk(cursor, &DefaultHasher::new(), 0, &mut visit).expect("the record was parsed before");
}

/// Goes through the next value, which lies within `depth` objects. `keys` has hashed the way there.
fn walk(
    cursor: &mut Cursor,
    keys: &DefaultHasher,
    depth: usize,
    visit: &mut impl FnMut(List),
) -> JiterResult<()> {
    match cursor.jiter.peek()? {
        Peek::Array => {
            let (start, mut len) = (cursor.offset(), 0);
            cursor.each_item(|cursor, item| cursor.skip(item).map(|()| len += 1))?;
            if len > 0 {
                visit(List { keys: keys.finish(), source: start..cursor.offset(), len });
            }
        }
        Peek::Object if depth < MOST_DEPTH => {
            let mut next = cursor.jiter.next_object_bytes()?;
            while let Some(key) = next {
                let mut inner = keys.clone();
                key.hash(&mut inner);
                walk(cursor, &inner, depth + 1, visit)?;
                next = cursor.jiter.next_key_bytes()?;
            }
        }
        peek => cursor.skip(peek)?,
    }
    Ok(())
}

/// A `list` without the items in `ranges`, and with its own spacing. `json` is the list as jiter can read it.
fn without_items(list: &[u8], json: &[u8], ranges: &[Range<u64>]) -> Vec<u8> {
    let mut kept = Vec::with_capacity(list.len());
    let mut ranges = ranges.iter().peekable();
    let mut offset_in_text = 0;
    let mut opening = None;
    let mut last_end = 0;
    let take = |cursor: &mut Cursor, item| {
        let start = cursor.offset();
        cursor.skip(item)?;
        let opening = *opening.get_or_insert(&list[..start]);
        while ranges.next_if(|range| range.end <= offset_in_text).is_some() {}
        if ranges.peek().is_none_or(|range| offset_in_text < range.start) {
            kept.extend_from_slice(if kept.is_empty() { opening } else { &list[last_end..start] });
            kept.extend_from_slice(&list[start..cursor.offset()]);
        }
        offset_in_text += ID_BYTES as u64;
        last_end = cursor.offset();
        Ok(())
    };
    Cursor::new(json, 0, Buffers::default()).each_item(take).expect("the list was parsed before");
    kept.extend_from_slice(if kept.is_empty() { b"[]" } else { &list[last_end..] });
    kept
}

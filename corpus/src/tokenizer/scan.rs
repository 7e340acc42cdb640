//! What must be known of a `tokenizer.json` before it is loaded. The file is read once, in constant
//! memory.

use std::{
    fmt,
    fs::File,
    hash::Hasher,
    io::{self, BufRead, BufReader, Read},
};

use serde::{
    Deserialize, Deserializer,
    de::{IgnoredAny, MapAccess, SeqAccess, Visitor},
};
use twox_hash::XxHash3_64;

use crate::{BYTE_ORDER_MARK, kind::all_ones};

/// The file's name in a model's folder, and on the hub.
pub const FILE_NAME: &str = "tokenizer.json";

pub struct Scan {
    pub checksum: u64,
    /// The bytes of a token: two if that leaves the all-ones token free, and otherwise four.
    pub symbol_bytes: usize,
    pub is_unigram: bool,
    pub file_bytes: u64,
    /// How many of the file's bytes are white space.
    pub space_bytes: u64,
}

#[derive(Deserialize)]
struct Contents {
    added_tokens: Option<Vec<AddedToken>>,
    model: Model,
}

#[derive(Deserialize)]
struct AddedToken {
    id: u32,
}

#[derive(Deserialize)]
struct Model {
    vocab: Vocabulary,
}

#[derive(Default)]
struct Vocabulary {
    greatest_id: u32,
    is_unigram: bool,
}

impl Scan {
    pub fn of(file: File) -> serde_json::Result<Self> {
        let hasher = XxHash3_64::with_seed(0);
        let mut bytes = BufReader::new(Counting { file, hasher, file_bytes: 0, space_bytes: 0 });
        if bytes.fill_buf().map_err(serde_json::Error::io)?.starts_with(BYTE_ORDER_MARK) {
            bytes.consume(BYTE_ORDER_MARK.len());
        }
        let Contents { added_tokens, model } = serde_json::from_reader(&mut bytes)?;
        let Counting { hasher, file_bytes, space_bytes, .. } = bytes.into_inner();
        let added_ids = added_tokens.into_iter().flatten().map(|token| token.id);
        let greatest_id = added_ids.fold(model.vocab.greatest_id, u32::max);
        let narrow = size_of::<u16>();
        Ok(Self {
            checksum: hasher.finish(),
            symbol_bytes: if greatest_id < all_ones(narrow) { narrow } else { size_of::<u32>() },
            is_unigram: model.vocab.is_unigram,
            file_bytes,
            space_bytes,
        })
    }
}

/// A reader that hashes and counts the bytes that pass through it.
struct Counting {
    file: File,
    hasher: XxHash3_64,
    file_bytes: u64,
    space_bytes: u64,
}

impl Read for Counting {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = self.file.read(into)?;
        let bytes = &into[..len];
        self.hasher.write(bytes);
        self.file_bytes += len as u64;
        self.space_bytes += bytes.iter().filter(|byte| byte.is_ascii_whitespace()).count() as u64;
        Ok(len)
    }
}

impl<'de> Deserialize<'de> for Vocabulary {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(Self::default())
    }
}

impl<'de> Visitor<'de> for Vocabulary {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a vocabulary")
    }

    /// Most models have a map from tokens to their ids.
    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        while let Some((IgnoredAny, id)) = entries.next_entry::<_, u32>()? {
            self.greatest_id = self.greatest_id.max(id);
        }
        Ok(self)
    }

    /// A unigram model has a list of tokens with their scores, in the order of their ids.
    fn visit_seq<A: SeqAccess<'de>>(self, mut entries: A) -> Result<Self, A::Error> {
        let mut count = 0u32;
        while let Some((IgnoredAny, IgnoredAny)) = entries.next_element()? {
            count = count.saturating_add(1);
        }
        Ok(Self { greatest_id: count.saturating_sub(1), is_unigram: true })
    }
}

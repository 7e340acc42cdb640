//! What a tokenizer's file says as it streams by: how wide its tokens are, and how much memory
//! loading it would take.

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
use sufflux_em::sizes::MIB;
use twox_hash::XxHash3_64;

use crate::{kind::all_ones, parse::BYTE_ORDER_MARK};

// The bytes that the library takes while it loads, as measured and with a margin: for its code and
// tables, for each byte of the file, for each token and merge, and for each node of a unigram's trie.
const FIXED_BYTES: u64 = 3 * MIB;
const FILE_COPIES: u64 = 2;
const TOKEN_BYTES: u64 = 220;
const MERGE_BYTES: u64 = 300;
const NODE_BYTES: u64 = 290;

/// The nodes are counted by the bits that their hashes set among so many.
const COUNTING_BITS: usize = 1 << 22;

pub struct Census {
    pub checksum: u64,
    /// Two where that leaves the all-ones token free, and else four.
    pub symbol_bytes: usize,
    pub is_unigram: bool,
    pub loading_bytes: u64,
}

#[derive(Deserialize)]
struct Config {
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
    merges: Option<Vec<IgnoredAny>>,
}

#[derive(Default)]
struct Vocabulary {
    tokens: u64,
    greatest: u32,
    /// Of a unigram model: its tokens' different prefixes.
    nodes: Option<u64>,
}

impl Census {
    pub fn take(file: File) -> serde_json::Result<Self> {
        let mut bytes = BufReader::new(Hashing { file, hasher: XxHash3_64::with_seed(0), len: 0 });
        if bytes.fill_buf().map_err(serde_json::Error::io)?.starts_with(BYTE_ORDER_MARK) {
            bytes.consume(BYTE_ORDER_MARK.len());
        }
        let Config { added_tokens, model } = serde_json::from_reader(&mut bytes)?;
        let Hashing { hasher, len, .. } = bytes.into_inner();
        let added = added_tokens.unwrap_or_default();
        let Vocabulary { tokens, greatest, nodes } = model.vocab;
        let greatest = added.iter().map(|token| token.id).fold(greatest, u32::max);
        let narrow = size_of::<u16>();
        Ok(Self {
            checksum: hasher.finish(),
            symbol_bytes: if greatest < all_ones(narrow) { narrow } else { size_of::<u32>() },
            is_unigram: nodes.is_some(),
            loading_bytes: FIXED_BYTES
                + FILE_COPIES * len
                + TOKEN_BYTES * (tokens.max(greatest.into()) + added.len() as u64)
                + MERGE_BYTES * model.merges.map_or(0, |merges| merges.len() as u64)
                + NODE_BYTES * nodes.unwrap_or(0),
        })
    }
}

struct Hashing {
    file: File,
    hasher: XxHash3_64,
    len: u64,
}

impl Read for Hashing {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(into)?;
        self.hasher.write(&into[..count]);
        self.len += count as u64;
        Ok(count)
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

    /// From tokens to their ids.
    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        while let Some((IgnoredAny, id)) = entries.next_entry::<_, u32>()? {
            self.tokens += 1;
            self.greatest = self.greatest.max(id);
        }
        Ok(self)
    }

    /// Tokens with their scores, in the order of their ids.
    fn visit_seq<A: SeqAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        let mut bits = vec![0u8; COUNTING_BITS / 8];
        while let Some((token, IgnoredAny)) = entries.next_element::<(String, _)>()? {
            self.greatest = self.tokens as u32;
            self.tokens += 1;
            for end in 1..=token.len() {
                let bit =
                    sufflux_em::checksum(0, &token.as_bytes()[..end]) as usize % COUNTING_BITS;
                bits[bit / 8] |= 1 << (bit % 8);
            }
        }
        // Each different hash leaves a bit clear with the same chance.
        let clear: u32 = bits.iter().map(|byte| byte.count_zeros()).sum();
        let all = COUNTING_BITS as f64;
        self.nodes = Some((all * (all / f64::from(clear.max(1))).ln()) as u64);
        Ok(self)
    }
}

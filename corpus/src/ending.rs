//! Whether the documents of a file of tokens all end with one token, as after Megatron's `--append-eod`.

use serde::{Deserialize, Serialize};
use sufflux_em::{Error, ErrorKind, Result};

use crate::{
    bounded,
    element::Element,
    file::Input,
    kind::Format,
    megatron,
    parse::{Part, Sink},
    stream::Decoding,
};

/// How many documents of a file are looked at. A token that ends all of these counts as the end
/// token, even if some other document lacks it.
const SAMPLED_DOCUMENTS: u64 = 256;

/// The last tokens of a file's documents.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Ending {
    /// Only one document was seen, and it ends with this token.
    Once(u32),
    Always(u32),
    Varied,
}

impl Ending {
    /// The ending of documents with these `last_tokens`. It is `Varied` unless `least` or more of
    /// them are the same token.
    fn of(last_tokens: &mut [u32], least: usize) -> Option<Self> {
        last_tokens.sort_unstable();
        Some(match last_tokens.chunk_by(u32::eq).max_by_key(|equal| equal.len())? {
            equal if equal.len() < least => Self::Varied,
            [token] => Self::Once(*token),
            equal => Self::Always(equal[0]),
        })
    }
}

impl Input {
    /// How the input's documents end. It is `None` if they have no tokens, or if only a separator
    /// token bounds them.
    pub fn ending(&self, decoding: Decoding) -> Result<Option<Ending>> {
        let mut tokens = match (self.kind.format, self.kind.id_bytes) {
            _ if self.is_sidecar => Vec::new(),
            (Format::Megatron(_), _) => megatron::last_tokens(self, SAMPLED_DOCUMENTS)?,
            (Format::Bounded(_), _) => bounded::last_tokens(self, SAMPLED_DOCUMENTS)?,
            (_, Some(bytes)) => self.last_ids(Element::unsigned(bytes), decoding)?,
            (_, None) => Vec::new(),
        };
        // datatrove and Dolma end every document with their end token, but Dolma then truncates
        // some. So a majority is enough.
        let is_most_enough = matches!(self.kind.format, Format::Bounded(_));
        let least = if is_most_enough { tokens.len() / 2 + 1 } else { tokens.len() };
        Ok(Ending::of(&mut tokens, least))
    }

    /// The last id of each of the first records. No later ones are sampled, since a compressed file
    /// has to be read from its start.
    fn last_ids(&self, symbol: Element, decoding: Decoding) -> Result<Vec<u32>> {
        let mut sink = LastIds { symbol, is_in_text: false, last: None, all: Vec::new() };
        match self.decode(decoding, &|_| (), &mut sink) {
            Err(error) if !sink.is_complete() => Err(error),
            _ => Ok(sink.all),
        }
    }
}

struct LastIds {
    symbol: Element,
    is_in_text: bool,
    /// The current document's last id so far.
    last: Option<u32>,
    all: Vec<u32>,
}

impl LastIds {
    fn is_complete(&self) -> bool {
        self.all.len() as u64 == SAMPLED_DOCUMENTS
    }
}

impl Sink for LastIds {
    fn begin(&mut self, part: Part) -> Result<()> {
        self.is_in_text = part.is_text();
        Ok(())
    }

    fn text(&mut self, symbols: &[u8]) -> Result<()> {
        if let Some(last) = symbols.rchunks(self.symbol.bytes).next().filter(|_| self.is_in_text) {
            self.last = Some(self.symbol.read(last) as u32);
        }
        Ok(())
    }

    fn document(&mut self, _: &[u8]) -> Result<()> {
        self.all.extend(self.last.take());
        if self.is_complete() {
            return Err(Error::new(ErrorKind::Stopped, "the sample is complete"));
        }
        Ok(())
    }
}

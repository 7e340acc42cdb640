//! Whether the lists of token ids in an input's records all end with one token.

use sufflux_em::{Error, ErrorKind, Result};

use super::{
    element::Element,
    file::Input,
    megatron::Ending,
    parse::{Part, Sink},
    stream::Decoding,
};

/// Only a file's first documents are looked at, since a compressed file has to be read from its start.
const SAMPLED_DOCUMENTS: u64 = 256;

struct LastTokens {
    symbol: Element,
    is_in_text: bool,
    /// The last token so far of the current document.
    last: Option<u32>,
    ending: Option<Ending>,
    documents: u64,
}

impl Input {
    /// How the first documents end, if the input's field is a list of token ids and they have any tokens.
    pub fn ending_of_ids(&self, decoding: Decoding) -> Result<Option<Ending>> {
        let Some(symbol) = self.kind.id_bytes.map(Element::unsigned) else { return Ok(None) };
        let mut sink =
            LastTokens { symbol, is_in_text: false, last: None, ending: None, documents: 0 };
        match self.decode(decoding, &|_| (), &mut sink, None) {
            Err(error) if sink.documents < SAMPLED_DOCUMENTS => Err(error),
            _ => Ok(sink.ending),
        }
    }
}

impl Sink for LastTokens {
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
        let Some(token) = self.last.take() else { return Ok(()) };
        self.ending = Some(match self.ending {
            None => Ending::Once(token),
            Some(Ending::Once(earlier) | Ending::Always(earlier)) if earlier == token => {
                Ending::Always(token)
            }
            Some(_) => Ending::Varied,
        });
        self.documents += 1;
        if self.documents == SAMPLED_DOCUMENTS {
            return Err(Error::new(ErrorKind::Stopped, "the sample is complete"));
        }
        Ok(())
    }
}

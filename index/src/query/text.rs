//! Reading the text back, as symbols or as what its tokens spell.

use std::ops::Range;

use sufflux_corpus::{all_ones_bytes, tokenizer::Tokenizer};
use sufflux_em::{Error, ErrorKind, Result, comm::Comm};

use super::Index;
use crate::{files::IndexFiles, once::once};

/// How a token is spelled depends on no more than so many before it.
const CONTEXT_TOKENS: u64 = 4;

impl Index {
    /// The symbols at some positions, as the bytes of a pattern.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Usage`] unless the text has them all.
    pub fn text(&self, positions: Range<u64>) -> Result<Vec<u8>> {
        self.check_within(positions.clone(), "position")?;
        let bytes = self.array.text_bytes(positions.start.min(positions.end)..positions.end);
        let len = (bytes.end - bytes.start) as usize;
        let mut symbols = bytemuck::try_zeroed_vec(len).map_err(|()| {
            Error::new(ErrorKind::Memory, format!("there is no memory for {len} bytes of text"))
        })?;
        self.array.text.read_ahead(bytes.start, &mut symbols).map(|()| symbols)
    }

    /// Some positions with up to so many symbols more on either side, within the document of the first.
    pub fn context(&self, positions: Range<u64>, symbols: u64) -> Result<Range<u64>> {
        self.check_within(positions.clone(), "position")?;
        let span = self.document_span(positions.start)?.unwrap_or(0..self.len());
        let start = positions.start.saturating_sub(symbols).max(span.start);
        let end = positions.end.saturating_add(symbols).min(span.end);
        Ok(start.min(positions.start)..end.max(positions.end))
    }

    /// Whether it was built with a tokenizer, so that [`tokenize`](Self::tokenize) makes its patterns.
    pub fn has_tokenizer(&self) -> bool {
        self.files.description.tokenizer.is_some()
    }

    /// The pattern for a text: its tokens, by the copy of the tokenizer that the index keeps. The first
    /// call loads that.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Usage`] if the index has no tokenizer, or this crate lacks that feature.
    pub fn tokenize(&self, text: &str) -> Result<Vec<u8>> {
        self.tokenizer()?.symbols_of(text)
    }

    /// What the tokens at some positions spell, likewise. A character that they cut is U+FFFD, and a
    /// separator is nothing.
    pub fn detokenize(&self, positions: Range<u64>) -> Result<String> {
        let own = self.text(positions.clone())?;
        let mut before =
            self.text(positions.start.saturating_sub(CONTEXT_TOKENS)..positions.start)?;
        if let Some(barrier) = self.query().barriers(&before).last() {
            before.drain(..(barrier as usize + 1) * self.symbol_bytes());
        }
        // Many tokenizers leave out the space that a text's first token begins with.
        let [lead, all] =
            [before.clone(), [&before[..], &own].concat()].map(|part| self.spell(&part));
        all?.strip_prefix(&lead?).map_or_else(|| self.spell(&own), |text| Ok(text.into()))
    }

    fn spell(&self, symbols: &[u8]) -> Result<String> {
        let separator = all_ones_bytes(self.symbol_bytes());
        let tokens = symbols.chunks(separator.len()).filter(|&token| token != separator);
        self.tokenizer()?.text_of(&Vec::from_iter(tokens.flatten().copied())).ok_or_else(|| {
            let path = self.files.path.display();
            Error::new(ErrorKind::Input, format!("the tokenizer of {path} cannot spell its tokens"))
        })
    }

    fn tokenizer(&self) -> Result<&Tokenizer> {
        once(&self.tokenizer, || {
            let IndexFiles { path, description, .. } = &self.files;
            let alone = &Comm::solo();
            let Some(file) = description.tokenizer_file(alone, path)? else {
                let message = format!("{} was built with no tokenizer", path.display());
                return Err(Error::new(ErrorKind::Usage, message));
            };
            file.load(alone)
        })
    }
}

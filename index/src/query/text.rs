//! Reading the text back, as symbols or as what its tokens spell.

use std::ops::Range;

use sufflux_em::{Error, ErrorKind, Result};

use super::Index;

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
}

//! The ways in which a user can write the symbols of an index.

use std::path::Path;

use sufflux_dcx::text::Encoding;
use sufflux_em::{Error, ErrorKind, Result, symbols::all_ones};
use sufflux_index::Description;

/// What the bytes of a query stand for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Spelling {
    /// Themselves.
    Bytes,
    /// Little-endian tokens, each of this many bytes. That need not be the index's width.
    Tokens(usize),
    /// The ids of tokens in decimal, such as `7,300`.
    Ids,
    /// Text for a tokenizer.
    Text,
}

impl Spelling {
    /// How text is taken by the index at `array`. `ids` is the flag `--ids`, and `names_tokenizer` says
    /// whether `--tokenizer` was given.
    pub fn of_text(
        array: &Path,
        description: &Description,
        ids: bool,
        names_tokenizer: bool,
    ) -> Result<Self> {
        let message = match (description.symbol_bytes(), ids, names_tokenizer) {
            (1, false, false) => return Ok(Self::Bytes),
            (1, ..) => {
                let flag = if ids { "--ids" } else { "--tokenizer" };
                format!("{flag} is for tokens, and {} is of bytes", array.display())
            }
            (_, true, true) => "give --ids or --tokenizer, not both".into(),
            (_, false, _) if names_tokenizer || description.tokenizer.is_some() => {
                return Ok(Self::Text);
            }
            _ => return Ok(Self::Ids),
        };
        Err(Error::new(ErrorKind::Usage, message))
    }
}

/// Appends `tokens`, which have `from` bytes each, to `symbols` with `to` bytes each. It fails if a token
/// does not fit.
pub fn resize_tokens(tokens: &[u8], from: usize, to: usize, symbols: &mut Vec<u8>) -> Result<()> {
    for id in Encoding::numeric(from).symbols(tokens) {
        if id > all_ones(to) {
            let message = format!("{id} is no id of a {}-bit token", 8 * to);
            return Err(Error::new(ErrorKind::Usage, message));
        }
        symbols.extend(&id.to_le_bytes()[..to]);
    }
    Ok(())
}

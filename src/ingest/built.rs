//! How the inputs of an index were read. The description stores that as plain JSON, since
//! `sufflux_index` knows no formats.

use std::path::Path;

use serde::de::DeserializeOwned;
use serde_json::Value;
use sufflux_corpus::{Reading, Rules, TokenFile, all_ones, tokenizer::TokenizerId};
use sufflux_em::{Error, ErrorKind, Result, comm::Comm};
use sufflux_index::{Description, Origin, TOKENIZER, side_file};

use super::tokenizer::TokenizerFile;

/// The first version of the description whose tokenizer ran by [`Rules::V4`].
const VERSION_OF_RULES_V4: u32 = 4;

/// The parts of a [`Description`] that are about the inputs.
pub trait Built {
    /// The form of the token files, unless they were bare and had no documents.
    fn token_file(&self) -> Result<Option<TokenFile>>;

    /// The token of the build's `--separator`, or the one that ends Megatron's documents.
    fn token_separator(&self) -> Option<u32>;

    fn tokenizer_id(&self) -> Option<TokenizerId>;

    /// The rules that the index's tokenizer ran by.
    fn rules(&self) -> Rules;

    /// The tokenizer of the index at `array`, if it has one. Collective.
    fn tokenizer_file(&self, comm: &Comm, array: &Path) -> Result<Option<TokenizerFile>>;

    /// How queries and benchmarks are read, where the user's flags are `given`.
    fn query_reading(&self, given: Reading) -> Reading;
}

impl Built for Description {
    fn token_file(&self) -> Result<Option<TokenFile>> {
        self.tokens.as_ref().map(|tokens| parse(&tokens.file)).transpose()
    }

    fn token_separator(&self) -> Option<u32> {
        self.tokens.as_ref()?.separator
    }

    fn tokenizer_id(&self) -> Option<TokenizerId> {
        let note = self.tokenizer.as_ref()?;
        Some(TokenizerId { checksum: note.checksum.clone(), symbol_bytes: note.symbol_bytes })
    }

    fn rules(&self) -> Rules {
        let is_earlier = self.tokenizer.as_ref().is_some_and(|note| note.has_earlier_rules);
        if is_earlier || self.format_version < VERSION_OF_RULES_V4 { Rules::V3 } else { Rules::V4 }
    }

    fn tokenizer_file(&self, comm: &Comm, array: &Path) -> Result<Option<TokenizerFile>> {
        let find = |id| TokenizerFile::of_index(comm, side_file(array, TOKENIZER), &id);
        Ok(self.tokenizer_id().map(find).transpose()?.map(|file| file.under(self.rules())))
    }

    fn query_reading(&self, given: Reading) -> Reading {
        let own_separator = self.token_separator().filter(|_| !given.has_no_separator);
        // With no separator, each file of tokens is a document.
        let separator = given.separator.or(own_separator).unwrap_or(all_ones(self.symbol_bytes()));
        Reading {
            // Queries are folded later, if the index was.
            keep_case: true,
            separator: Some(separator),
            tokenizer: self.tokenizer_id(),
            is_query: true,
            ..given
        }
    }
}

/// The flags that the build read its inputs with.
pub fn reading_of(origin: &Origin) -> Result<Reading> {
    parse(&origin.reading)
}

fn parse<T: DeserializeOwned>(json: &Value) -> Result<T> {
    T::deserialize(json).map_err(|cause| {
        let message = format!(
            "cannot tell how the index's inputs were read: {cause}; use a newer sufflux, or build the index again"
        );
        Error::new(ErrorKind::Input, message)
    })
}

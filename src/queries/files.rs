//! Finding the files of queries, and deciding how to read them for an index.

use std::path::{Path, PathBuf};

use sufflux_corpus::{Format, Reading};
use sufflux_em::{Error, ErrorKind, Result, Watch, comm::Comm};
use sufflux_index::Description;

use super::spelling::Spelling;
use crate::ingest::{InputSearch, Inputs, Shards, TokenizerFile, built::Built};

/// An index, and the user's flags for reading its queries.
pub struct QuerySearch<'a> {
    pub array: &'a Path,
    pub description: &'a Description,
    pub flags: &'a Reading,
    /// The flags `--ids` and `--tokenizer`.
    pub ids: bool,
    pub tokenizer: Option<&'a Path>,
    /// The `--memory` of the process, which limits the number of files.
    pub memory: u64,
    pub watch: &'a Watch<'a>,
}

pub struct QueryFiles {
    pub inputs: Inputs,
    pub reading: Reading,
    pub spelling: Spelling,
    /// Present exactly if the spelling is [`Spelling::Text`].
    pub tokenizer: Option<TokenizerFile>,
    /// What is odd about the files and the flags.
    pub warnings: Vec<String>,
}

impl QuerySearch<'_> {
    /// Finds the files at `paths`. It fails unless their documents can be compared with the index.
    /// Collective.
    pub fn find(&self, comm: &Comm, paths: &[PathBuf]) -> Result<QueryFiles> {
        let Self { array, description, flags, memory, watch, .. } = *self;
        let of_text = Spelling::of_text(array, description, self.ids, self.tokenizer.is_some())?;
        // Whether a tokenizer applies is not known before the files are.
        let mut reading = Reading { tokenizer: None, ..description.query_reading(flags.clone()) };
        let search = InputSearch { reading: &reading, shards: Shards::own(comm), memory, watch };
        let inputs = comm.agree(search.find_together(comm, paths))?;
        let spelling = comm.agree(self.spelling(&inputs, of_text))?;
        let tokenizer = if spelling == Spelling::Text { self.tokenizer(comm)? } else { None };
        reading.tokenizer = tokenizer.as_ref().map(|file| file.id.clone());

        let unused_flags = inputs.unused_flag_warnings(flags);
        let warnings =
            inputs.warnings.iter().cloned().chain(inputs.oddities()).chain(unused_flags).collect();
        Ok(QueryFiles { inputs, reading, spelling, tokenizer, warnings })
    }

    fn spelling(&self, inputs: &Inputs, of_text: Spelling) -> Result<Spelling> {
        let kind = inputs.kind();
        self.flags.check_flags(kind)?;
        let (own, wanted) = (kind.symbol_bytes(), self.description.symbol_bytes());
        // The width of a list of ids says nothing, but a file of another width is most likely misread.
        let is_list = kind.id_bytes.is_some();
        match own {
            1 => return Ok(of_text),
            _ if own == wanted || is_list && wanted > 1 => return Ok(Spelling::Tokens(own)),
            _ => {}
        }
        let (query, array) = (inputs.lead.label(), self.array.display());
        let read_as = if is_list { "lists of token ids".into() } else { kind.format.to_string() };
        let symbols = if wanted == 1 { "bytes".into() } else { Format::Tokens(wanted).to_string() };
        let message = format!("{query} is read as {read_as}, and {array} is an index of {symbols}");
        Err(Error::new(ErrorKind::Usage, message))
    }

    /// The tokenizer that the user named, or else the index's own. Collective.
    fn tokenizer(&self, comm: &Comm) -> Result<Option<TokenizerFile>> {
        let Self { array, description, .. } = *self;
        let Some(named) = self.tokenizer else { return description.tokenizer_file(comm, array) };
        let file = TokenizerFile::find(comm, named, self.watch)?;
        match description.tokenizer_id() {
            Some(own) if own == file.id => Ok(Some(file.under(description.rules()))),
            None if file.id.symbol_bytes <= description.symbol_bytes() => {
                Ok(Some(file.with_symbol_bytes(description.symbol_bytes())))
            }
            _ => {
                let (named, array) = (named.display(), array.display());
                let message = format!("{named} is not the tokenizer of {array}");
                Err(Error::new(ErrorKind::Usage, message))
            }
        }
    }
}

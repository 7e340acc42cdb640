//! Finding the files of queries, and how their documents become an index's symbols.

use std::path::Path;

use sufflux_corpus::{
    Format, InputSearch, Inputs, Reading, Rules, Shards, tokenizer::TokenizerFile,
};
use sufflux_em::{Error, ErrorKind, Event, Result, Watch, comm::Comm, files::paths::is_shard};
use sufflux_index::Description;

use super::MatchOptions;
use crate::ingest::built::Built;

pub struct Queries {
    pub inputs: Inputs,
    pub reading: Reading,
    pub spelling: Spelling,
}

/// What a document holds.
pub enum Spelling {
    Symbols,
    Text(TokenizerFile),
    Ids,
}

impl Queries {
    /// Fails unless they can be compared with the index. Long lists go to `scratch`.
    pub fn find(
        options: &MatchOptions,
        description: &Description,
        scratch: &Path,
        watch: &Watch,
    ) -> Result<Self> {
        if let Some(path) = options.queries.iter().find(|path| is_shard(path)) {
            let path = path.display();
            return Err(usage(format!(
                "match is one process, so {path} has no rank; name the files"
            )));
        }
        let tokenizer = find_tokenizer(options, description, watch)?;
        let mut reading = description.query_reading(options.reading.clone());
        reading.tokenizer = tokenizer.as_ref().map(|file| file.id.clone());
        let shards = Shards::All(1);
        let inputs =
            InputSearch { reading: &reading, shards, scratch, watch }.find(&options.queries)?;

        let format = inputs.format();
        let spelling = match (format.symbol_bytes(), description.symbol_bytes()) {
            (own, wanted) if own == wanted => Spelling::Symbols,
            (1, _) => tokenizer.map_or(Spelling::Ids, Spelling::Text),
            (_, wanted) => {
                let (query, array) = (inputs.lead.label(), options.array.display());
                let symbols =
                    if wanted == 1 { "bytes".into() } else { Format::Tokens(wanted).to_string() };
                return Err(usage(format!(
                    "{query} is read as {format}, and {array} is an index of {symbols}"
                )));
            }
        };
        if !matches!(spelling, Spelling::Text(_)) {
            reading.tokenizer = None;
        }
        reading.check_flags(format)?;
        let unused = inputs.unused_flag_warnings(&options.reading);
        for warning in inputs.warnings.iter().cloned().chain(inputs.oddities()).chain(unused) {
            watch.tell(Event::Warning(&warning));
        }
        Ok(Self { inputs, reading, spelling })
    }
}

fn usage(message: String) -> Error {
    Error::new(ErrorKind::Usage, message)
}

/// The one that was named, or else the index's own.
fn find_tokenizer(
    options: &MatchOptions,
    description: &Description,
    watch: &Watch,
) -> Result<Option<TokenizerFile>> {
    let array = options.array.display();
    let alone = &Comm::solo();
    let given = match (&options.tokenizer, options.ids) {
        (None, false) => return description.tokenizer_file(alone, &options.array),
        (_, ids) if description.symbol_bytes() == 1 => {
            let flag = if ids { "--ids" } else { "--tokenizer" };
            return Err(usage(format!("{flag} is for tokens, and {array} is of bytes")));
        }
        (None, true) => return Ok(None),
        (Some(_), true) => return Err(usage("give --ids or --tokenizer, not both".into())),
        (Some(given), false) => given,
    };
    let file = TokenizerFile::find(alone, given, watch)?;
    let suits = match &description.tokenizer_id() {
        Some(own) => *own == file.id,
        None => file.id.symbol_bytes <= description.symbol_bytes(),
    };
    if !suits {
        return Err(usage(format!("{} is not the tokenizer of {array}", given.display())));
    }
    let rules = description.tokenizer.as_ref().map_or(Rules::LATEST, |_| description.rules());
    Ok(Some(file.with_symbol_bytes(description.symbol_bytes()).under(rules)))
}

//! The tokens that end documents. A written corpus must keep them, or a model would read on from one
//! document into the next.

use std::collections::BTreeSet;

use sufflux_corpus::{Decoding, Ending, Format, InputFormat, Reading};
use sufflux_em::{Error, ErrorKind, RankContext, Result};

use crate::{
    dups::{options::DupsOptions, texts::Source},
    ingest::{Inputs, built::Built},
};

/// Whether the inputs are tokens whose documents are bounded by something other than an end token.
fn have_own_bounds(inputs: &Inputs) -> bool {
    matches!(inputs.format(), Format::Megatron(_) | Format::Bounded(_))
        || inputs.kind().id_bytes.is_some()
}

/// Fails if `--write` could cut through bounds of documents that the index does not know, unless the user
/// has said that there are none.
pub fn check_bounds(options: &DupsOptions, corpus: &Source, inputs: Option<&Inputs>) -> Result<()> {
    let description = corpus.description();
    let array = corpus.path().display();
    let own_separator = description.token_separator();
    // infini-gram's index of tokens that hold none of its separators is one document.
    let has_bounds = description.documents.is_some()
        || description.tokenizer.is_some()
        || own_separator.is_some()
        || corpus.has_many_documents();
    let is_any_token_allowed = inputs.is_some_and(have_own_bounds);
    let other_separator =
        options.separator.filter(|&token| !is_any_token_allowed && Some(token) != own_separator);
    if let Some(token) = other_separator.filter(|_| corpus.is_index()) {
        let message = format!("{array} was not built with --separator {token}; build it again so");
        return Err(Error::new(ErrorKind::Usage, message));
    }
    let was_guess = corpus.reading()?.is_some_and(|reading| reading.format == InputFormat::Auto);
    // An earlier release has taken such inputs for bytes.
    let misread = inputs.filter(|inputs| was_guess && !inputs.format().has_fields());
    let message = match misread.and_then(|inputs| inputs.oddities().next()) {
        _ if options.no_separator || description.no_separator => return Ok(()),
        Some(oddity) if !corpus.is_index() => {
            format!("{oddity}. Or give --separator none to cut anywhere")
        }
        None if description.symbol_bytes() > 1 && !has_bounds && !corpus.is_index() => format!(
            "it is not known where the documents of {array} end, so --write could remove their end tokens; \
             give --separator ID, or --separator none to cut anywhere"
        ),
        Some(oddity) => format!(
            "in the build of {array}, {oddity}. Build it again so, or give --separator none to cut anywhere"
        ),
        None if description.symbol_bytes() > 1 && !has_bounds => format!(
            "{array} does not know where its documents end, so --write could remove their end tokens; \
             build it with --separator ID, or give --separator none to cut anywhere"
        ),
        None => return Ok(()),
    };
    Err(Error::new(ErrorKind::Usage, message))
}

/// The end tokens of documents that have bounds of their own: the token that the user has `named`, and any token
/// that ends all documents of a file, or of all files. The index does not know them, since it has separators of
/// its own. Collective.
pub fn find(
    ctx: &RankContext,
    inputs: &Inputs,
    reading: &Reading,
    named: Option<u32>,
) -> Result<Vec<u32>> {
    if !have_own_bounds(inputs) {
        return Ok(Vec::new());
    }
    let comm = ctx.comm;
    let endings = comm.agree(Decoding::with_all_memory(ctx, reading, |decoding| {
        let endings = inputs.own_share(comm).filter_map(|input| input.ending(decoding).transpose());
        endings.collect::<Result<BTreeSet<_>>>()
    }))?;
    let endings: BTreeSet<Ending> =
        comm.all_gather_value(&endings)?.into_iter().flatten().collect();
    let token_of = |ending: &Ending| match *ending {
        Ending::Once(token) | Ending::Always(token) => Some(token),
        Ending::Varied => None,
    };
    let all_agree =
        endings.iter().all(|ending| token_of(ending) == endings.first().and_then(token_of));
    // The last token of a file's only document need not be an end token.
    let telling = endings.iter().filter(|ending| all_agree || matches!(ending, Ending::Always(_)));
    Ok(BTreeSet::from_iter(telling.filter_map(token_of).chain(named)).into_iter().collect())
}

//! The flags that a corpus cannot be searched with.

use sufflux_em::{Error, ErrorKind, RankContext, Result};

use super::{options::DupsOptions, search, texts::Source};

/// Fails if a flag has no meaning for the `corpus`.
pub fn check_flags(options: &DupsOptions, corpus: &Source) -> Result<()> {
    let path = corpus.path().display();
    let for_text = options
        .normalize
        .then_some("--normalize")
        .or(options.whole_words.then_some("--whole-words"));
    let for_documents = options.showing.needs_documents.or(options.dropping.flag_for_ranges());
    let message = if let Some(flag) = for_text.filter(|_| corpus.description().symbol_bytes() > 1) {
        format!("{flag} is for text, and {path} is searched as tokens")
    } else if let Some(flag) = for_documents.filter(|_| !corpus.has_documents()) {
        format!("{flag} needs documents, and {path} has none")
    } else {
        return Ok(());
    };
    Err(Error::new(ErrorKind::Usage, message))
}

/// Fails if the memory is too small for the readers of input files, or for a window.
/// Collective.
pub fn check_memory<'a>(
    ctx: &RankContext,
    options: &DupsOptions,
    corpus: &'a Source,
    references: &'a [Source],
) -> Result<()> {
    let mut sources = references.iter().chain([corpus]);
    ctx.comm.agree(
        sources.try_for_each(|source| source.check_memory(ctx.budget.free(), ctx.threads())),
    )?;
    // A text that is known to be shorter than a window is not searched.
    if corpus.most_symbols().is_none_or(|most| most >= options.min_length) || options.normalize {
        search::sizes(ctx, options, corpus.description().symbol_bytes())?;
    }
    Ok(())
}

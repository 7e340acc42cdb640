//! The flags and the memory that a corpus cannot be searched with.

use sufflux_dcx::{Tuning, repeats::SearchSizes};
use sufflux_em::{Error, ErrorKind, RankContext, Result};

use super::{options::DupsOptions, search, texts::Source};
use crate::sys::{Resources, budget::Allotment};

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

/// A text that is shorter than a window is not searched. A normal form may be longer than its original.
fn may_have_a_window(options: &DupsOptions, corpus: &Source) -> bool {
    options.normalize || corpus.most_symbols().is_none_or(|most| most >= options.min_length)
}

/// The resources with no more threads than have the memory for a window, in a process that holds `resident` bytes.
pub fn resources_for_a_window(
    options: &DupsOptions,
    corpus: &Source,
    tuning: &Tuning,
    ranks: usize,
    resident: u64,
) -> Result<Resources> {
    let mut resources = options.resources.clone();
    if may_have_a_window(options, corpus) && tuning.buffers.is_none() {
        let resident = resident.saturating_add_signed(resources.adjustment);
        let words = Allotment::new(&resources, tuning, ranks, resident)?.buffer_words();
        let symbol_bytes = corpus.description().symbol_bytes();
        let most =
            SearchSizes::most_workers(options.min_length, symbol_bytes, options.rule(), words);
        resources.threads = resources.threads.min(most);
    }
    Ok(resources)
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
    if may_have_a_window(options, corpus) {
        search::sizes(ctx, options, corpus.description().symbol_bytes())?;
    }
    Ok(())
}

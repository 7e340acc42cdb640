//! The maximal matches of all documents in some files, on all cores, in order.
//!
//! The calling thread [reads](reader) the queries into [`tasks`]: a batch of short ones, or a segment of a
//! long one, which waits in a [`store`]. Other threads search. The [`collector`] shows their results, and
//! itself follows a match that is too long for a task to see its end. [`shares`] divides the memory.

mod collector;
mod queries;
mod reader;
mod shares;
mod store;
mod tasks;

use std::path::PathBuf;

use sufflux_corpus::Reading;
use sufflux_dcx::Tuning;
use sufflux_em::{Result, Watch, ordered};
use sufflux_index::{
    Description,
    query::{MaximalMatch, check_min_length},
};

use self::{
    collector::Collector, queries::Queries, reader::Reader, shares::Shares, tasks::Searches,
};
use crate::queries::Index;

#[derive(Debug, Default)]
pub struct MatchOptions {
    pub array: PathBuf,
    pub queries: Vec<PathBuf>,
    pub min_length: u64,
    pub both_strands: bool,
    /// Of the occurrences that a match lists.
    pub limit: usize,
    pub reading: Reading,
    pub tokenizer: Option<PathBuf>,
    /// Whether text is the ids of tokens, even where there is a tokenizer.
    pub ids: bool,
    pub memory: Option<u64>,
    pub threads: Option<usize>,
    pub scratch: Option<PathBuf>,
}

/// A maximal match of a document in a file of queries.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Matched<'a> {
    /// The document's name, as its file gave it.
    pub query: &'a [u8],
    /// Its place among all queries, from 0.
    pub number: u64,
    /// What was found.
    pub found: MaximalMatch,
    /// For asking about its occurrences.
    pub index: &'a Index,
}

/// How much of some queries an index has.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct MatchSummary {
    /// The documents that were searched for.
    pub queries: u64,
    /// Those that have a match.
    pub matched_queries: u64,
    /// Those that are shorter than a match must be.
    pub too_short: u64,
    /// Of all queries.
    pub symbols: u64,
    /// Those that lie in some match.
    pub matched_symbols: u64,
    /// The maximal matches.
    pub matches: u64,
    /// The bytes of a symbol: 1, or 2 or 4 for tokens.
    pub symbol_bytes: usize,
    /// What was allowed but may not be meant.
    pub warnings: Vec<String>,
}

pub type Show<'a> = &'a mut dyn FnMut(Matched) -> Result<()>;

pub fn find_matches(
    options: &MatchOptions,
    tuning: &Tuning,
    watch: &Watch,
    show: Show,
) -> Result<MatchSummary> {
    check_min_length(options.min_length)?;
    let scratch = &options.scratch.clone().unwrap_or_else(std::env::temp_dir);
    let description = Description::of(&options.array)?;
    let queries = &Queries::find(options, &description, scratch, watch)?;
    let Shares { index, tokenizer, threads, segment, held_bytes, decoder_bytes } =
        &Shares::divide(options, description, queries, tuning)?;
    let query = index.query().both_strands(options.both_strands).limit(options.limit);
    let searches = &Searches {
        index: &index,
        query: query.cancel_on(watch.stop_flag()),
        tokenizer: tokenizer.as_ref(),
        min_length: options.min_length,
        segment: *segment,
    };
    let reader = Reader {
        queries,
        searches,
        checks_bases: query.complements()?.is_some(),
        scratch,
        held_bytes: *held_bytes,
        decoder_bytes: *decoder_bytes,
        watch,
    };
    let mut collector = Collector::new(searches, show);
    ordered::run(
        *threads,
        |push| reader.read_all(push),
        &|task| searches.run(task),
        &mut |outcome| collector.take(outcome?),
    )?;
    Ok(collector.summary)
}

//! The results of `match`.

use sufflux_em::Result;
use sufflux_index::query::MaximalMatch;

use crate::queries::Index;

/// A maximal match of a document in a file of queries.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Matched<'a> {
    /// The document's name, as its file gave it.
    pub query: &'a [u8],
    /// The document's place among all queries, from 0.
    pub number: u64,
    /// The match.
    pub found: MaximalMatch,
    /// The index, for looking up the match's occurrences.
    pub index: &'a Index,
}

/// How much of the queries the index holds.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct MatchSummary {
    /// The number of documents that were searched for.
    pub queries: u64,
    /// The number of queries that have a match.
    pub matched_queries: u64,
    /// The number of queries that are shorter than a match must be.
    pub too_short: u64,
    /// The total length of all queries.
    pub symbols: u64,
    /// The number of the queries' symbols that lie in some match.
    pub matched_symbols: u64,
    /// The number of maximal matches.
    pub matches: u64,
    /// The bytes of a symbol: 1, or 2 or 4 for tokens.
    pub symbol_bytes: usize,
    /// Warnings about things that were allowed, but may not be meant.
    pub warnings: Vec<String>,
}

/// Takes each match.
pub type Show<'a> = &'a mut dyn FnMut(Matched) -> Result<()>;

//! Queries on a finished index. Opening an index reads next to nothing.
//!
//! An [`Index`] has the open files, and a [`Query`] the options for searching it. A search gives rows,
//! which `locate` turns into positions, and `documents` into names. A [`MatchFinder`] finds the maximal
//! matches of a query.
//!
//! `sufflux::Index` wraps [`Index`], and documents its methods for users. [`Query`], [`Occurrence`] and
//! [`MaximalMatch`] are part of the public API as they are.

mod documents;
mod hit;
mod index;
mod locate;
mod matches;
mod maximal;
mod minima;
mod open;
mod open_table;
mod options;
mod repeats;
mod strands;

pub use self::{
    documents::Place,
    hit::Hit,
    index::Index,
    locate::Occurrence,
    matches::{MatchFinder, MaximalMatch, check_min_length},
    maximal::{Matcher, Scan},
    open::probes,
    options::Query,
    strands::{check_bases, first_without_complement},
};

//! Step 1, **sample**: choosing the positions whose suffixes are ranked first.
//!
//! A level's [`Sample`] follows one of two schemes. A difference [`Cover`] takes fixed residues, so
//! its size does not depend on the text. A [`Minimizer`] takes positions by the symbols around them.
//! Minimizers let a suffix's record carry one rank instead of several, but some texts make them
//! dense. `marks` finds a level's minimizers, and stores them as bitmaps.
//!
//! Two kinds of text get special care. `runs` keeps a run of one symbol from being sampled at every
//! position. `narrow` gives a genome keys of two bits a symbol, in spite of its rare symbols.

pub(crate) mod cover;
pub(crate) mod marks;
pub(crate) mod minimizer;
pub(crate) mod narrow;
pub(crate) mod runs;
pub(crate) mod scheme;

pub use self::{
    cover::{COVERS, Cover},
    minimizer::Minimizer,
    narrow::{Narrow, Narrower, RareRunCount},
    scheme::{Sample, Scheme},
};

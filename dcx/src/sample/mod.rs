//! Step 1, **sample**: choosing the positions whose suffixes are ranked first.
//!
//! A level's [`Sample`] follows one of two schemes. A difference [`Cover`] takes fixed residues, so
//! its size does not depend on the text. A [`Minimizer`] takes positions by the symbols around them.
//! Minimizers let suffixes inherit the order of one sample, but some texts make them dense. Most
//! minimizers are `triggers`. The text's `novelty` says how many there should be, and an `excerpt` says
//! which. `marks` finds a level's minimizers, and stores them as bitmaps.
//!
//! Two kinds of text get special care. `runs` keeps a run of one symbol from being sampled at every
//! position. `narrow` gives a genome keys of two bits a symbol, in spite of its rare symbols.

pub(crate) mod cover;
pub(crate) mod excerpt;
pub(crate) mod marks;
pub(crate) mod minimizer;
pub(crate) mod narrow;
pub(crate) mod novelty;
pub(crate) mod runs;
pub(crate) mod scheme;
pub(crate) mod triggers;

pub use self::{
    cover::{COVERS, Cover},
    excerpt::Excerpt,
    minimizer::Minimizer,
    narrow::{Narrow, Narrower, RareRunCount},
    novelty::{GramCount, Novelty},
    scheme::{Sample, Scheme},
    triggers::Triggers,
};

//! From inputs to the joined text, its documents and its survey.
//!
//! A [`Request`] says what is to be indexed, and an [`Estimate`] how much that is. [`Ingest`] is the
//! step of a build that reads it: plain files are copied ([`join`]), others are decoded
//! ([`collection`]), and the text then gets its [`Survey`]. The inputs' [`identity`] is noted, so
//! that a later run can tell whether they are still the same.

mod advice;
mod collection;
mod decode;
mod describe;
mod division;
mod estimate;
pub mod excerpt;
pub mod identity;
mod join;
mod leading;
mod request;
mod spooler;
mod step;
mod streams;
mod survey;
pub mod vocabulary;

pub use self::{
    decode::window_memory,
    estimate::Estimate,
    leading::LeadingSeparators,
    request::{Request, most_symbol_bits},
    step::{INGEST_ENTRY, Ingest, IngestedText},
    survey::Survey,
};

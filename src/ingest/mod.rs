//! From inputs to the joined text, its documents and its survey.
//!
//! A [`Request`] says what is to be indexed, and an [`Estimate`] how much that is. [`Ingest`] is the
//! step of a build that reads it: plain files are copied ([`join`]), others are decoded
//! in [`pieces`] ([`collection`]), and the text then gets its [`Survey`]. The inputs' [`identity`] is noted, so
//! that a later run can tell whether they are still the same.

mod advice;
pub mod built;
mod collection;
mod describe;
mod division;
mod entries;
mod estimate;
pub mod excerpt;
pub mod file_counts;
pub mod identity;
mod inputs;
mod join;
mod leading;
pub mod pieces;
pub mod placing;
mod request;
pub mod rounds;
mod sources;
mod spooler;
pub mod stamps;
mod step;
mod streams;
mod survey;
mod table_writer;
mod tokenizer;
pub mod vocabulary;

pub use self::{
    entries::{INGEST_ENTRY, INGEST_STEPS},
    estimate::Estimate,
    inputs::{InputSearch, Inputs, Shards},
    leading::LeadingSeparators,
    pieces::reader_memory,
    request::{Request, most_symbol_bits},
    spooler::{Decoded, Decoder},
    step::{Ingest, IngestedText, has_text_like},
    survey::Survey,
    tokenizer::{LoadedTokenizer, TokenizerFile},
};

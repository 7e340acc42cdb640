//! Turning documents into tokens, with a Hugging Face `tokenizer.json`.
//!
//! 1. A [`TokenizerJson`] is the file, found on disk or on the [`hub`]. A [`scan`] of it gives the
//!    width of its tokens and its size, from which its [`allowance`] of memory follows.
//! 2. Loading it gives a [`Tokenizer`], which threads share. Its [`engine`] calls the `tokenizers`
//!    library: once for a text, or [`stepwise`] if the library cannot run the file's [`config`].
//! 3. [`tokenizing`] puts a tokenizer between a parser and its sink. A document is tokenized whole,
//!    unless it is so long that it has to be cut into [`stretches`].
//! 4. [`offsets`] leads back from ranges of tokens to ranges of bytes.

mod allowance;
#[cfg(feature = "tokenizer")]
mod config;
mod encoder;
#[cfg_attr(not(feature = "tokenizer"), path = "no_engine.rs")]
mod engine;
mod file;
#[cfg(feature = "tokenizer")]
mod hub;
#[cfg(feature = "tokenizer")]
mod hub_client;
#[cfg(feature = "tokenizer")]
mod lead;
mod offsets;
mod scan;
mod sink;
mod spellings;
#[cfg(feature = "tokenizer")]
mod stepwise;
mod stretches;

pub use self::{encoder::Tokenizer, file::TokenizerJson, offsets::Speller, sink::tokenizing};
pub use crate::reading::TokenizerId;

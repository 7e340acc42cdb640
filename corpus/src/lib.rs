//! Inputs as users have them: finding the files, knowing what each one is, and decoding it.
//!
//! 1. [`find`] turns the paths of a command into a list of [`Inputs`].
//! 2. [`identify`] is the one place that says what a file or a stream holds: its [`kind`].
//! 3. [`Input::decode`] reads it through [`decompress`] and a parser in [`parse`], which gives the
//!    text and the documents to a [`Sink`]. A large one is decoded by the [`piece`]: from the file if
//!    that can be [`cut`], and else from a [`tape`]. [`parquet`] and [`megatron`] go by a table instead.
//! 4. A [`tokenizer`] can stand between a parser and its sink.
//!
//! [`Reading`] holds the flags for all these steps. Whatever is odd but no error goes into
//! [`Notes`], which become warnings. The *head* of an input is its first bytes, which can be looked
//! at without consuming them.

mod codec;
mod cut;
mod decompress;
pub mod edit;
mod element;
mod errors;
mod field;
mod file;
mod find;
mod header;
mod id_endings;
mod identify;
mod ids;
mod inputs;
mod kind;
mod lookahead;
pub mod megatron;
mod notes;
mod opened;
pub mod panics;
pub mod parse;
pub mod patterns;
mod piece;
mod reading;
mod spill_list;
mod stream;
#[cfg_attr(not(feature = "parquet"), path = "no_tables.rs")]
pub mod tables;
mod tape;
pub mod tokenizer;
pub mod write;

pub use self::parse::BYTE_ORDER_MARK;
pub use self::{
    codec::Codec,
    cut::{Decompressed, Layout},
    decompress::{AccessPoint, UNLIMITED_MEMORY},
    element::Element,
    errors::{SKIP_ADVICE, too_little_memory, without_optional_advice},
    file::{Input, Reach},
    find::{InputSearch, Shards, sort_names},
    header::{Container, Header, LONGEST_HEADER, TokenFile, numpy_header},
    identify::FileName,
    ids::IdParser,
    inputs::{Group, Inputs, NumberedInputs},
    kind::{Format, all_ones, all_ones_bytes},
    megatron::read_beside,
    notes::Notes,
    parse::{LONGEST_NAME, OnConsumed, Part, Sink, check_whole_tokens, numbered_name},
    piece::{Counts, Covered, Fit, Piece, Place, Start, UNBOUNDED},
    reading::{InputFormat, Reading, Rules},
    stream::Decoding,
    tape::{Begun, Findings, LEAST_TAPE_BYTES, Tape, View},
};

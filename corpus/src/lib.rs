//! Inputs as users have them: finding the files, knowing what each one is, and decoding it.
//!
//! 1. [`find`] turns the paths of a command into a list of [`Inputs`].
//! 2. [`identify`] is the one place that says what a file or a stream holds: its [`kind`].
//! 3. [`Input::decode`] reads it through [`decompress`] and a parser in [`parse`], which gives the
//!    text and the documents to a [`Sink`]. A large one is decoded by the [`piece`]: from the file if
//!    that can be [`cut`], and else from a [`buffer`]. [`parquet`] and [`megatron`] go by a table instead.
//! 4. A [`tokenizer`] can stand between a parser and its sink.
//!
//! [`Reading`] holds the flags for all these steps. Whatever is odd but no error goes into
//! [`Notes`], which become warnings. The *head* of an input is its first bytes, which can be looked
//! at without consuming them.

pub mod bounded;
mod buffer;
mod codec;
mod cut;
mod decompress;
pub mod edit;
mod element;
mod ending;
mod errors;
mod field;
mod file;
mod find;
mod header;
mod identify;
mod ids;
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
pub mod sidecar;
mod stream;
#[cfg_attr(not(feature = "parquet"), path = "no_tables.rs")]
pub mod tables;
pub mod tokenizer;
pub mod write;

pub use self::parse::BYTE_ORDER_MARK;
pub use self::{
    buffer::{Begun, BufferView, DecompressedBuffer, LEAST_BUFFER_BYTES},
    codec::Codec,
    cut::{Decompressed, Layout},
    decompress::UNLIMITED_MEMORY,
    element::Element,
    ending::Ending,
    errors::{SKIP_ADVICE, too_little_memory, without_optional_advice},
    file::{Input, Reach},
    find::{Found, Given, Search, check_joins},
    header::{Container, Header, LONGEST_HEADER, TokenFile, numpy_header},
    identify::FileName,
    ids::IdParser,
    kind::{Format, Kind, all_ones, all_ones_bytes},
    notes::Notes,
    parse::{LONGEST_NAME, Part, Sink, check_whole_tokens, numbered_name},
    piece::{Counts, Covered, Fit, Piece, Place, Start, UNBOUNDED},
    reading::{InputFormat, Reading, Rules},
    sidecar::read_beside,
    stream::Decoding,
};

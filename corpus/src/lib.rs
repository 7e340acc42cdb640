//! Reading and writing corpora as users have them. This crate knows files, codecs and formats, and
//! nothing of suffixes or ranks. It is the inside of `sufflux`, and not a stable API.
//!
//! An input goes through these steps:
//!
//! 1. A [`Search`] turns a command's paths into a list of [`Input`]s. It walks folders, and leaves
//!    out the files that are no data.
//! 2. `identify` gives each input its [`Kind`], from the flags in [`Reading`], the file's name and
//!    its first bytes.
//! 3. [`Input::decode`] gives the input's text and documents to a [`Sink`]. Most formats go through
//!    `decompress` and a parser in [`parse`]. Others say where their documents are: Parquet and
//!    Arrow in [`tables`], and the tokens of [`megatron`] and [`bounded`] in a [`sidecar`] file.
//! 4. A [`tokenizer`] can stand between the parser and the sink.
//!
//! Threads share a large input by decoding one [`Piece`] each, with [`Input::decode_piece`]. If the
//! input cannot be read from the middle, one thread fills a [`DecompressedBuffer`] for the others.
//!
//! To write an input again with other texts, [`edit`] describes the change to a record, the
//! format's own module makes it, and [`write`](mod@write) compresses the output.
//! [`patterns`] chooses the format of a file of queries.
//!
//! Whatever is odd but no error goes into [`Notes`], which become warnings. The *head* of an input
//! is its first bytes, which can be looked at without consuming them.

pub mod bounded;
mod buffer;
mod codec;
mod cut;
mod decode;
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
pub mod panics;
pub mod parse;
pub mod patterns;
mod piece;
mod reading;
pub mod sidecar;
mod signature;
mod stream;
#[cfg_attr(not(feature = "parquet"), path = "no_tables.rs")]
pub mod tables;
pub mod tokenizer;
pub mod write;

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
    ids::IdParser,
    kind::{Format, Kind, all_ones, all_ones_bytes},
    notes::Notes,
    parse::{LONGEST_NAME, Part, Sink, check_whole_tokens, numbered_name},
    piece::{Counts, Covered, Fit, Piece, Place, Start, UNBOUNDED},
    reading::{InputFormat, Reading, Rules},
    sidecar::read_beside,
    signature::{sniff::BYTE_ORDER_MARK, table::FileName},
    stream::Decoding,
};

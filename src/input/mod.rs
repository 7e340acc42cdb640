//! Inputs as users have them: finding the files, knowing what each one is, and decoding it.
//!
//! [`find`] turns the paths of a command into a list of [`Inputs`]. [`identify`] is the one place that
//! says what a file or a stream holds, and the parsers in [`parse`] make text and documents of that.
//! Whatever is odd but no error goes into [`Notes`], which become warnings.

mod codec;
mod file;
mod find;
mod header;
mod identify;

mod inputs;
mod kind;

mod lookahead;
mod looks;
mod name;
mod notes;
mod parse;
pub mod patterns;
mod reading;
mod stream;

pub use self::{
    codec::{Codec, UNLIMITED},
    file::{Input, Reach, unreadable},
    find::{InputSearch, Shards},
    header::{Container, Element, Header, LONGEST_HEADER, TokenFile, numpy_header},
    inputs::{Group, Inputs},
    kind::{Format, Kind},
    looks::BYTE_ORDER_MARK,
    name::Name,
    notes::Notes,
    parse::{Echo, LONGEST_NAME, Part, Sink, partial_token, token_offsets},
    reading::{InputFormat, Reading, Rules},
    stream::Decoding,
};

//! Writing files in the forms that inputs have: their compression, and the types and bounds of their
//! tokens.
//!
//! A file is written whole, or as *parts* that threads make side by side and that are joined later.
//! [`Coding`] says how the parts of each kind of file are stored and joined.

mod bounds;
mod coding;
mod encoder;
mod tokens;
mod warc_members;

pub use self::{
    bounds::{Bound, Bounds},
    coding::{Coding, Content},
    encoder::{Encoder, file_end, file_start, unpack_part},
    tokens::{TokenWriter, token_header},
};
pub use crate::edit::Put;

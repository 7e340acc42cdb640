//! Writing files in the forms that inputs have: their compression, the types of their tokens, and the
//! files that go beside them.
//!
//! A file is written whole, or as *parts* that threads make side by side and that are joined later.
//! [`Coding`] says how the parts of each kind of file are stored and joined.

mod bounds;
mod coding;
mod encoder;
mod sidecars;
mod tokens;
mod warc_members;

pub use self::{
    bounds::{Bound, Bounds},
    coding::{Coding, Content},
    encoder::{Encoder, file_end, file_start, unpack_part},
    sidecars::Sidecar,
    tokens::{TokenWriter, token_header},
};

/// Takes the next bytes that are written.
pub type Put<'a> = &'a mut dyn FnMut(&[u8]) -> sufflux_em::Result<()>;

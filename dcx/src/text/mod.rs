//! Texts: reading them, and keeping them as packed chunks that are dealt out to the ranks.
//!
//! A text lies in files as [`FileRange`]s of symbols in some [`Encoding`]. Its [`Alphabet`] gives
//! each symbol a code of few [`bits`]. [`Chunks`] cuts it up and says who owns what, [`deal`] moves
//! the symbols there, and a [`ChunkReader`] reads them back.

mod addresses;
mod alphabet;
pub mod bits;
mod checksum;
mod chunks;
pub mod compact;
pub mod deal;
mod divided_file;
mod encoding;
pub mod file_range;
pub(crate) mod heads;
pub(crate) mod pieces;
mod prefixes;
pub mod shared_bytes;
mod stored;
pub mod table;

pub use self::{
    addresses::Addresses,
    alphabet::{Alphabet, first_slot},
    checksum::{Checksum, RunningChecksum},
    chunks::Chunks,
    divided_file::DividedFile,
    encoding::Encoding,
    file_range::FileRange,
    prefixes::prefix_scan,
    stored::{Chunk, ChunkReader, LEAST_OVERLAP, Segment, Text},
};

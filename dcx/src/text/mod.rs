//! Reading a text, and keeping it as packed chunks that are dealt out to the ranks.
//!
//! A text lies in files, as [`FileRange`]s of symbols in some [`Encoding`]. Its [`Alphabet`] gives
//! each symbol a code of few [`bits`]. [`Chunks`] cuts the text up and says which rank owns each
//! chunk. [`deal`] moves the symbols to their owners, who store them as [`Text`] describes.
//!
//! [`Addresses`] lets a scatter send a record to a position, and [`table`] brings such records
//! together with their chunks.

mod addresses;
mod alphabet;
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

pub use sufflux_em::bits;

pub use self::{
    addresses::Addresses,
    alphabet::{Alphabet, first_slot},
    checksum::{Checksum, RunningChecksum},
    chunks::Chunks,
    divided_file::DividedFile,
    encoding::Encoding,
    file_range::FileRange,
    stored::{Chunk, Text},
};
pub(crate) use self::{
    checksum::GOLDEN_FACTOR,
    prefixes::prefix_scan,
    stored::{ChunkReader, LEAST_OVERLAP, Segment},
};

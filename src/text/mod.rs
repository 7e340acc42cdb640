//! Texts: reading them, and keeping them as packed chunks that are dealt out to the ranks.

mod alphabet;
pub mod bits;
mod checksum;
mod chunks;
pub mod compact;
pub mod file_range;
pub mod heads;
mod ingest;
pub mod pieces;
mod prefixes;
mod sliced;
mod stored;
mod survey;
pub mod table;

pub use alphabet::{Alphabet, Encoding};
pub use checksum::Checksum;
pub use chunks::{Addresses, ChunkPlace, Chunks};
pub use ingest::{ingest, pack_chunks, send_pieces};
pub use prefixes::prefixes;
pub use sliced::DividedFile;
pub use stored::{Chunk, ChunkReader, LEAST_OVERLAP, Text};
pub use survey::{Survey, survey, vocabulary_words};

//! Texts: reading them, and keeping them as packed chunks that are dealt out to the ranks.

mod alphabet;
pub mod bits;
mod checksum;
mod chunks;
pub mod documents;
pub mod heads;
mod ingest;
pub mod input;
pub mod pieces;
mod stored;
pub mod stream;

pub use alphabet::Alphabet;
pub use checksum::Checksum;
pub use chunks::{Addresses, Chunks};
pub use ingest::{Survey, pack_chunks, send_pieces, survey};
pub use stored::{Chunk, ChunkReader, LEAST_OVERLAP, Text};

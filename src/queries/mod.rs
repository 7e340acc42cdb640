//! What all queries share: an open index with its tokenizer.

mod index;

pub use self::index::Index;

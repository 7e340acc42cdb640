//! What all queries share: an open [`Index`] with its tokenizer, and one reader of queries.
//!
//! The patterns of `-f`, the queries of `match` and the benchmark of `dups --against` are documents in
//! any input format. A [`QuerySearch`] finds their files, and decides their [`Spelling`]: how a document
//! becomes symbols of the index. A [`QueryReader`] then gathers each document whole in a [`QueryBuffer`].
//! Only `dups` decodes the files as a build does instead, since it must resume and use all ranks.

mod buffer;
mod files;
mod index;
mod reader;
mod spelling;

pub use self::{
    buffer::{QueryBuffer, StoredQuery},
    files::{QueryFiles, QuerySearch},
    index::Index,
    reader::{QueryReader, QueryRecord},
    spelling::{Spelling, resize_tokens},
};

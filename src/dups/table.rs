//! The table of an index's documents.

pub use sufflux_index::table::{Table, TableKind};

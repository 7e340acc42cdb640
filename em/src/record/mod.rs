//! Records in memory, as both scratch and the sort need them.
//!
//! A record is a fixed number of `u64` words, and may have a tail of varying length. `shape`
//! describes its layout, and `fixed` gives it named fields. `batch` has the interfaces through which batches of records pass. `order` compares
//! records, and `in_memory` sorts them with the kernel in `refine`.

pub(crate) mod batch;
mod fixed;
pub(crate) mod in_memory;
pub(crate) mod order;
mod refine;
pub(crate) mod shape;

pub use self::fixed::Record;

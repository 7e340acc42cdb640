//! Sorting more records than fit in memory, on many ranks.

pub mod comm;
mod error;
pub mod scratch;
mod watch;

pub use error::{Error, ErrorKind, IoContext, Result};
pub use watch::{Event, Watch};

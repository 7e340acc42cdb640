//! The parser of `--threads`, for `match`.

pub use crate::api::command::thread_count;

//! The errors that several steps of writing share.

use std::path::Path;

use sufflux_em::{Error, ErrorKind};

/// An error whose message is `path` and then `cause`.
pub fn refusal(kind: ErrorKind, path: &Path, cause: &str) -> Error {
    Error::new(kind, format!("{} {cause}", path.display()))
}

/// The error for inputs that have the index's checksum, and yet other documents.
pub fn other_records() -> Error {
    Error::new(
        ErrorKind::Mismatch,
        "the inputs do not hold the documents of the index; build that again",
    )
}

//! The errors about an input, and what messages call it.

use std::{io, path::Path};

use sufflux_em::{Error, ErrorKind};

pub fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

/// What a message calls the input at a path.
pub fn label(path: &Path) -> String {
    if is_standard_input(path) { "standard input".into() } else { path.display().to_string() }
}

pub fn bad_input(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Input, message)
}

pub fn unreadable(
    path: &Path,
    cause: impl Into<Box<dyn std::error::Error + Send + Sync>>,
) -> Error {
    let cause = cause.into();
    bad_input(format!("cannot read {}: {cause}", path.display())).caused_by(cause)
}

/// For a failure to read at a place such as "line 7". A cause that wraps an `Error` says enough,
/// and is only unwrapped.
pub fn read_error(cause: io::Error, path: &Path, place: &str) -> Error {
    match cause.downcast() {
        Ok(error) => error,
        Err(cause) => bad_input(format!("{}, {place}: {cause}", path.display())),
    }
}

pub fn read_error_at_start(cause: io::Error, path: &Path) -> Error {
    read_error(cause, path, "the start")
}

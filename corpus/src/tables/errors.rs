//! The libraries' failures, as errors that name the file.

use std::{fmt::Display, io, path::Path};

use arrow_schema::ArrowError;
use parquet::errors::ParquetError;
use sufflux_em::{Error, ErrorKind, Result};

use crate::{errors::bad_input, kind::Format, panics, signature::sniff::sniff};

/// Why a call into a library failed.
pub enum Failure {
    /// An error of our own reader or writer, which has passed through the library.
    Ours(Error),
    Unsupported(String),
    Other(String),
}

impl From<io::Error> for Failure {
    fn from(cause: io::Error) -> Self {
        cause.downcast().map_or_else(|cause| Self::Other(cause.to_string()), Self::Ours)
    }
}

impl From<ParquetError> for Failure {
    fn from(cause: ParquetError) -> Self {
        match cause {
            ParquetError::External(cause) => match cause.downcast::<io::Error>() {
                Ok(cause) => (*cause).into(),
                Err(cause) => Self::Other(cause.to_string()),
            },
            ParquetError::NYI(cause) => Self::Unsupported(cause),
            ParquetError::General(cause) => Self::Other(cause),
            other => Self::Other(other.to_string()),
        }
    }
}

impl From<ArrowError> for Failure {
    fn from(cause: ArrowError) -> Self {
        match cause {
            ArrowError::IoError(_, cause) => cause.into(),
            ArrowError::NotYetImplemented(cause) => Self::Unsupported(cause),
            ArrowError::ParquetError(cause) => Self::Other(cause),
            other => Self::Other(other.to_string()),
        }
    }
}

fn caught<T, E: Into<Failure>>(call: impl FnOnce() -> Result<T, E>) -> Result<T, Failure> {
    panics::catch_foreign(call).map_err(Failure::Other)?.map_err(Into::into)
}

/// Has a library read the `place` of a file, which may be damaged in a way that makes the library panic.
pub fn reading<T, E: Into<Failure>>(
    path: &Path,
    place: impl Display,
    read: impl FnOnce() -> Result<T, E>,
) -> Result<T> {
    let path = path.display();
    caught(read).map_err(|failure| match failure {
        Failure::Ours(error) => error,
        Failure::Unsupported(cause) => {
            bad_input(format!("{path} cannot be read in {place}: {cause}"))
        }
        Failure::Other(cause) => bad_input(format!("{path} is damaged in {place}: {cause}")),
    })
}

/// Has a library write some of the copy of the file `input`.
pub fn writing<T, E: Into<Failure>>(
    input: &Path,
    write: impl FnOnce() -> Result<T, E>,
) -> Result<T> {
    caught(write).map_err(|failure| match failure {
        Failure::Ours(error) => error,
        Failure::Unsupported(cause) | Failure::Other(cause) => {
            let message = format!("cannot write a copy of {}: {cause}", input.display());
            Error::new(ErrorKind::Output, message)
        }
    })
}

/// Refuses to write a copy of `input` because of one of its columns.
pub fn unwritable(input: &Path, column: &str, cause: &str) -> Error {
    let (input, column) = (input.display(), column.escape_debug());
    bad_input(format!("the column \"{column}\" of {input} cannot be written: {cause}"))
}

/// Refuses a file that begins with `head`, and is not in the `format` that was expected.
pub fn other_format(path: &Path, head: &[u8], format: Format) -> Error {
    let label = path.display();
    bad_input(match sniff(head) {
        Some(content) => {
            format!("{label} looks like {content}, not {format}; {}", content.advice)
        }
        None if head.is_empty() => format!("{label} is empty, and so not {format}"),
        None => format!("{label} is not {format}"),
    })
}

//! The library's failures, in our words.

use std::path::Path;

use parquet::errors::ParquetError;
use sufflux_em::{Error, Result};

use crate::{errors::bad_input, panics};

pub fn encrypted(path: &Path) -> Error {
    bad_input(format!("{} is encrypted; decrypt it first", path.display()))
}

/// Has an error of ours pass through the library.
pub fn wrapped(error: Error) -> ParquetError {
    ParquetError::External(Box::new(error))
}

/// Has the library read a file, which may be damaged in a way that makes it panic.
pub fn guarded<T>(
    path: &Path,
    place: impl FnOnce() -> String,
    read: impl FnOnce() -> Result<T, ParquetError>,
) -> Result<T> {
    let cause = match panics::catch_foreign(read) {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(ParquetError::External(cause))) => match cause.downcast::<Error>() {
            Ok(ours) => return Err(*ours),
            Err(cause) => cause.to_string(),
        },
        Ok(Err(ParquetError::NYI(cause))) => {
            let message = format!("{} cannot be read in {}: {cause}", path.display(), place());
            return Err(bad_input(message));
        }
        Ok(Err(ParquetError::General(cause))) | Err(cause) => cause,
        Ok(Err(other)) => other.to_string(),
    };
    Err(bad_input(format!("{} is damaged in {}: {cause}", path.display(), place())))
}

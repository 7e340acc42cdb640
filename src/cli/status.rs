//! The exit statuses.

use crate::api::{Error, ErrorKind};

pub const FAILED: u8 = 1;
pub const USAGE: u8 = 2;
/// `EX_TEMPFAIL`: the same command may be run again.
pub const STOPPED: u8 = 75;

pub fn status(result: Result<(), Error>) -> u8 {
    result.map_or_else(|error| status_of(&error), |()| 0)
}

pub fn status_of(error: &Error) -> u8 {
    match error.kind() {
        ErrorKind::Usage => USAGE,
        ErrorKind::Stopped => STOPPED,
        _ => FAILED,
    }
}

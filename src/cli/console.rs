//! Lines on standard error.

use std::{fmt::Display, io::Write};

/// One write for the whole line, so that those of several ranks do not mix. Unlike `eprintln!`,
/// this survives a reader that has gone away: a lost log is no reason to lose a build.
pub fn line(text: impl Display) {
    let _ = std::io::stderr().write_all(format!("{text}\n").as_bytes());
}

pub fn error(message: impl Display) {
    line(format_args!("error: {message}"));
}

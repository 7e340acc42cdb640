//! Lines on standard error, and making a user's bytes fit to print.

use std::{fmt::Display, io::Write};

/// One write for the whole line, so that those of several ranks do not mix. Unlike `eprintln!`,
/// this survives a reader that has gone away: a lost log is no reason to lose a build.
pub fn line(text: impl Display) {
    let _ = std::io::stderr().write_all(format!("{text}\n").as_bytes());
}

pub fn error(message: impl Display) {
    line(format_args!("error: {message}"));
}

/// Safe for a terminal and for a column of a line.
pub fn escaped(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character.is_control() || character == '\\' {
                true => {
                    text +=
                        &character.encode_utf8(&mut [0; 4]).as_bytes().escape_ascii().to_string()
                }
                false => text.push(character),
            }
        }
        text += &chunk.invalid().escape_ascii().to_string();
    }
    text
}

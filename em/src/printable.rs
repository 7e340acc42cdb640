//! Messages quote file names, which may hold anything.

use std::borrow::Cow;

/// Escapes the control characters in `message`, so that it is one line and cannot control a
/// terminal.
pub fn printable(message: &str) -> Cow<'_, str> {
    if !message.contains(char::is_control) {
        return message.into();
    }
    let escape = |character: char| match character.is_control() {
        true => character.to_string().as_bytes().escape_ascii().to_string(),
        false => character.into(),
    };
    message.chars().map(escape).collect()
}

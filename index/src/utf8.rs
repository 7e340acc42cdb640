//! Finding the characters in a text of UTF-8.

/// Whether `byte` continues a character, and so cannot begin one. Its bits are then `10xxxxxx`.
#[inline]
pub fn is_continuation(byte: u8) -> bool {
    byte & 0xC0 == 0x80
}

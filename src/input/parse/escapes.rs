//! JSON's short escapes, and the fast way through a string.

/// What a backslash and this letter stand for.
pub fn short_escape(letter: u8) -> Option<u8> {
    Some(match letter {
        b'n' => 10,
        b't' => 9,
        b'r' => 13,
        b'b' => 8,
        b'f' => 12,
        b'"' | b'\\' | b'/' => letter,
        _ => return None,
    })
}

/// Copies plain bytes and short escapes until something else comes, or either slice ends. Returns
/// the bytes taken and given.
pub fn unescape(bytes: &[u8], into: &mut [u8]) -> (usize, usize) {
    let (bytes, mut taken, mut len) = (&bytes[..bytes.len().min(into.len())], 0, 0);
    let special = |byte: u8| (byte < b' ') | (byte == b'"') | (byte == b'\\');
    loop {
        // Sixteen at a time, which the compiler makes one comparison.
        while let Some(group) = bytes[taken..].first_chunk::<16>() {
            into[len..len + 16].copy_from_slice(group);
            let flags = u128::from_le_bytes(group.map(|byte| u8::from(special(byte))));
            let plain = flags.trailing_zeros() as usize / 8;
            (taken, len) = (taken + plain, len + plain);
            if plain < 16 {
                break;
            }
        }
        let (byte, count) = match bytes[taken..] {
            [b'\\', letter, ..] => (short_escape(letter), 2),
            [byte, ..] if !special(byte) => (Some(byte), 1),
            _ => (None, 0),
        };
        let Some(byte) = byte else { return (taken, len) };
        into[len] = byte;
        (taken, len) = (taken + count, len + 1);
    }
}

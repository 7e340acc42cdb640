//! JSON's short escapes, and the fast way through a string.

/// The bytes that are tested at once, which the compiler makes one vector comparison.
const VECTOR_BYTES: usize = 16;

/// What a backslash and this letter stand for.
pub fn short_escape(letter: u8) -> Option<u8> {
    Some(match letter {
        b'n' => b'\n',
        b't' => b'\t',
        b'r' => b'\r',
        b'b' => 0x08,
        b'f' => 0x0C,
        b'"' | b'\\' | b'/' => letter,
        _ => return None,
    })
}

/// The bytes that `unescape` took from its input, and those that it made of them.
pub struct Unescaped {
    pub taken: usize,
    pub written: usize,
}

/// Copies plain bytes and short escapes until something else comes, or either slice ends.
pub fn unescape(bytes: &[u8], into: &mut [u8]) -> Unescaped {
    let bytes = &bytes[..bytes.len().min(into.len())];
    let is_special = |byte: u8| (byte < b' ') | (byte == b'"') | (byte == b'\\');
    let mut taken = 0;
    let mut written = 0;
    loop {
        while let Some(vector) = bytes[taken..].first_chunk::<VECTOR_BYTES>() {
            // All are copied, but only those before the first special one count.
            into[written..written + VECTOR_BYTES].copy_from_slice(vector);
            let flags = u128::from_le_bytes(vector.map(|byte| u8::from(is_special(byte))));
            let plain = flags.trailing_zeros() as usize / 8;
            taken += plain;
            written += plain;
            if plain < VECTOR_BYTES {
                break;
            }
        }
        match bytes[taken..] {
            [b'\\', letter, ..] => {
                let Some(byte) = short_escape(letter) else { break };
                into[written] = byte;
                taken += 2;
            }
            [byte, ..] if !is_special(byte) => {
                into[written] = byte;
                taken += 1;
            }
            _ => break,
        }
        written += 1;
    }
    Unescaped { taken, written }
}

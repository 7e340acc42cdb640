//! The integer types in which files hold tokens.

use serde::{Deserialize, Serialize};

/// An integer type. It is stored as NumPy spells it, such as `<u2`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Element {
    pub bytes: usize,
    signed: bool,
    pub big_endian: bool,
}

impl Element {
    pub const fn unsigned(bytes: usize) -> Self {
        Self { bytes, signed: false, big_endian: false }
    }

    pub const fn signed(bytes: usize) -> Self {
        Self { bytes, signed: true, big_endian: false }
    }

    /// The width of such a token as a symbol of the text. Tokens of one byte are widened, so that
    /// queries take them as numbers and not as letters.
    pub(super) fn symbol_bytes(self) -> usize {
        self.bytes.clamp(size_of::<u16>(), size_of::<u32>())
    }

    pub(super) fn largest(self) -> u64 {
        u64::MAX >> (64 - 8 * self.bytes + usize::from(self.signed))
    }

    #[inline]
    pub fn read(self, element: &[u8]) -> i128 {
        let push = |word: u64, byte: &u8| word << 8 | u64::from(*byte);
        let word = if self.big_endian {
            element.iter().fold(0, push)
        } else {
            element.iter().rev().fold(0, push)
        };
        let unused_bits = 64 - 8 * self.bytes;
        if self.signed { ((word << unused_bits) as i64 >> unused_bits).into() } else { word.into() }
    }

    pub fn write(self, token: u32, into: &mut Vec<u8>) {
        if self.big_endian {
            into.extend(&u64::from(token).to_be_bytes()[8 - self.bytes..]);
        } else {
            into.extend(&u64::from(token).to_le_bytes()[..self.bytes]);
        }
    }
}

impl TryFrom<String> for Element {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        match *name.as_bytes() {
            [
                order @ (b'<' | b'>' | b'|' | b'='),
                kind @ (b'u' | b'i'),
                size @ (b'1' | b'2' | b'4' | b'8'),
            ] => Ok(Self {
                bytes: usize::from(size - b'0'),
                signed: kind == b'i',
                big_endian: order == b'>',
            }),
            _ => Err(format!("its type is {}, and tokens are integers", name.escape_debug())),
        }
    }
}

impl From<Element> for String {
    fn from(Element { bytes, signed, big_endian }: Element) -> Self {
        let order = match bytes {
            1 => '|',
            _ if big_endian => '>',
            _ => '<',
        };
        let kind = if signed { 'i' } else { 'u' };
        format!("{order}{kind}{bytes}")
    }
}

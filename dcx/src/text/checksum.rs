//! The text's checksum in `OUT.json`. Each little-endian word of the text is multiplied by a weight
//! that depends on the word's index, and the products are added. So ranks can split the text
//! anywhere, and add their parts in any order.

/// 2^64 divided by the golden ratio, a factor that mixes bits well. The checksum and the state depend on
/// its value.
pub(crate) const GOLDEN_FACTOR: u64 = 0x9E37_79B9_7F4A_7C15;

fn weight(index: u64) -> u64 {
    let mixed = (index + 1).wrapping_mul(GOLDEN_FACTOR);
    (mixed ^ mixed >> 32).wrapping_mul(GOLDEN_FACTOR) | 1
}

/// A sum modulo 2^128, as its high and its low half.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Checksum(u64, u64);

impl Checksum {
    /// The part of the checksum for `bytes`, which begin at offset `start` of the text.
    pub fn of(start: u64, bytes: &[u8]) -> Self {
        Self::halves_of(checksum(start, bytes))
    }

    fn halves_of(sum: u128) -> Self {
        Self((sum >> 64) as u64, sum as u64)
    }
}

impl std::ops::Add for Checksum {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        let (low, carry) = self.1.overflowing_add(other.1);
        Self(self.0.wrapping_add(other.0).wrapping_add(carry.into()), low)
    }
}

impl std::ops::AddAssign for Checksum {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl std::iter::Sum for Checksum {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::default(), |sum, term| sum + term)
    }
}

impl std::fmt::Display for Checksum {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{:016x}{:016x}", self.0, self.1)
    }
}

impl std::str::FromStr for Checksum {
    type Err = std::num::ParseIntError;

    fn from_str(digits: &str) -> Result<Self, Self::Err> {
        u128::from_str_radix(digits, 16).map(Self::halves_of)
    }
}

/// The length and the checksum of bytes that come in order.
#[derive(Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct RunningChecksum {
    pub len: u64,
    pub checksum: Checksum,
}

impl RunningChecksum {
    pub fn add(&mut self, bytes: &[u8]) {
        self.checksum += Checksum::of(self.len, bytes);
        self.len += bytes.len() as u64;
    }
}

fn checksum(start: u64, bytes: &[u8]) -> u128 {
    let term = |index: u64, word: [u8; 8]| {
        u128::from(weight(index)) * u128::from(u64::from_le_bytes(word))
    };
    let padded = |at: usize, bytes: &[u8]| {
        let mut word = [0; 8];
        word[at..][..bytes.len()].copy_from_slice(bytes);
        word
    };
    let first = start.div_ceil(8);
    let (head, rest) = bytes.split_at(bytes.len().min((first * 8 - start) as usize));
    let (words, tail) = rest.as_chunks();
    let edges = term(start / 8, padded(start as usize % 8, head))
        .wrapping_add(term(first + words.len() as u64, padded(0, tail)));
    words.iter().zip(first..).fold(edges, |sum, (&word, index)| sum.wrapping_add(term(index, word)))
}

#[cfg(test)]
mod tests {
    use super::Checksum;

    #[test]
    fn it_adds_up_over_any_split() {
        let text = b"the quick brown fox jumps over the lazy dog";
        for at in 0..text.len() {
            let parts = Checksum::of(0, &text[..at]) + Checksum::of(at as u64, &text[at..]);
            assert_eq!(parts, Checksum::of(0, text));
        }
    }
}

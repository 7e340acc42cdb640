//! The coding of records that begin with a string. A string is stored without the bytes that it
//! shares with the string before, and without the zeros that pad it.
//!
//! ```text
//! string before   a b c d e 0 0 0
//! this string     a b x y 0 0 0 0
//!                 └─┘ └─┘
//!              shared stored
//! ```
//!
//! The stored bytes of all strings are joined. In each record, one word with the two lengths takes
//! the place of the string. Those shorter records are then packed like any others.

use crate::{Budget, Buffer, Result, cpu, record::shape::Shape};

/// The shape of a record whose string has been replaced by its lengths.
pub(super) const SHORTENED: Shape = Shape::plain(1 + Shape::NUMBER_WORDS);

const LONGEST_STRING_WORDS: usize = 8;
/// The word with the lengths has the number of stored bytes above the number of shared bytes.
const SHARED_BITS: u32 = 8;

/// From byte `LONGEST_STRING_WORDS * 8 - len` on, this is a mask of a string's first `len` bytes.
static MASKS: [[u64; LONGEST_STRING_WORDS]; 2] =
    [[u64::MAX; LONGEST_STRING_WORDS], [0; LONGEST_STRING_WORDS]];

pub(super) struct Strings {
    width: usize,
    shortened: Buffer,
    /// The strings as bytes, after and before room for one more string.
    bytes: Buffer,
}

#[inline(always)]
fn word_from(bytes: &[u8], word: usize) -> u64 {
    bytemuck::pod_read_unaligned(&bytes[8 * word..][..8])
}

#[inline(always)]
fn shared_and_stored(lengths: u64) -> (usize, usize) {
    (lengths as usize % (1 << SHARED_BITS), (lengths >> SHARED_BITS) as usize)
}

impl Strings {
    /// Reserves buffers for extents with up to `count` records of `width` words.
    pub(super) fn reserve(budget: &Budget, width: usize, count: usize) -> Result<Self> {
        let string_words = width - Shape::NUMBER_WORDS;
        assert!(string_words <= LONGEST_STRING_WORDS);
        Ok(Self {
            width,
            shortened: budget.reserve("an extent's lengths", count * SHORTENED.width)?,
            bytes: budget.reserve("an extent's strings", (count + 2) * string_words)?,
        })
    }

    /// The room for `count` shortened records.
    pub(super) fn shortened(&mut self, count: usize) -> &mut [u64] {
        &mut self.shortened[..count * SHORTENED.width]
    }

    /// Takes the strings out of `records`, and leaves the rest in `shortened`. Returns the stored
    /// bytes, which are padded to whole words.
    pub(super) fn take(&mut self, records: &[u64]) -> &[u64] {
        let Self { width, shortened, bytes } = self;
        let shortened =
            &mut shortened.as_chunks_mut::<{ SHORTENED.width }>().0[..records.len() / *width];
        let len = cpu::for_width(
            *width,
            #[inline(always)]
            |width| {
                let words = width - Shape::NUMBER_WORDS;
                let mut before = &[0; LONGEST_STRING_WORDS][..words];
                let strings = bytes[words..].chunks_exact_mut(words);
                for ((record, short), string) in
                    records.chunks_exact(width).zip(&mut *shortened).zip(strings)
                {
                    let mut shared = 8 * words;
                    let mut len = 0;
                    for word in 0..words {
                        let back = words - 1 - word;
                        let differences = record[back] ^ before[back];
                        let here = 8 * back + differences.leading_zeros() as usize / 8;
                        shared = std::hint::select_unpredictable(differences != 0, here, shared);
                        let end = 8 * word + 8 - record[word].trailing_zeros() as usize / 8;
                        len = std::hint::select_unpredictable(record[word] != 0, end, len);
                        string[word] = record[word].to_be();
                    }
                    let shared = shared.min(len);
                    short[0] = ((len - shared) << SHARED_BITS | shared) as u64;
                    short[1..].copy_from_slice(&record[words..]);
                    before = &record[..words];
                }
                // The stored bytes move to the front, and never reach a string that is yet to move.
                let bytes = bytes.cast_mut::<u8>();
                let mut len = 0;
                for (index, short) in shortened.iter().enumerate() {
                    let (shared, stored) = shared_and_stored(short[0]);
                    let from = 8 * words * (index + 1) + shared;
                    bytes.copy_within(from..from + 8 * words, len);
                    len += stored;
                }
                bytes[len..len.next_multiple_of(8)].fill(0);
                len
            },
        );
        &bytes[..len.div_ceil(8)]
    }

    /// The reverse of `take`. The shortened records must be in `shortened`.
    pub(super) fn put_back(&mut self, stored: &[u64], records: &mut [u64]) {
        let Self { width, shortened, bytes } = self;
        let shortened = shortened.as_chunks::<{ SHORTENED.width }>().0;
        cpu::for_width(
            *width,
            #[inline(always)]
            |width| {
                let words = width - Shape::NUMBER_WORDS;
                bytes[words..][..stored.len()].copy_from_slice(stored);
                let bytes = bytes.cast::<u8>();
                let mask = |len: usize| {
                    &bytemuck::bytes_of(&MASKS)[8 * LONGEST_STRING_WORDS - len..][..8 * words]
                };
                let mut string = [0; LONGEST_STRING_WORDS];
                let mut at = 8 * words;
                for (record, short) in records.chunks_exact_mut(width).zip(shortened) {
                    let (shared, stored) = shared_and_stored(short[0]);
                    let aligned = &bytes[at - shared..][..8 * words];
                    let [of_shared, of_all] = [mask(shared), mask(shared + stored)];
                    for word in 0..words {
                        let old = word_from(of_shared, word);
                        let new = word_from(of_all, word) ^ old;
                        string[word] = string[word] & old | word_from(aligned, word) & new;
                        record[word] = u64::from_be(string[word]);
                    }
                    record[words..].copy_from_slice(&short[1..]);
                    at += stored;
                }
            },
        );
    }
}

//! The other strand of a nucleic acid.

use sufflux_em::{Error, ErrorKind, Result};

use crate::search::Complements;

/// The pairs of IUPAC codes that are each other's complements, except the pair of A.
const PAIRS: [[u8; 2]; 5] = [*b"CG", *b"RY", *b"KM", *b"BV", *b"DH"];
/// The codes that are their own complements. X stands for a masked base.
const OWN: &[u8] = b"SWNX";

/// The complement of each byte, in upper and lower case. The complement of `A` is `opposite_a`, and
/// that of both `T` and `U` is `A`. A byte that is no code, such as a gap, is its own complement.
pub fn complements(opposite_a: u8) -> Complements {
    let mut table: Complements = std::array::from_fn(|byte| byte as u8);
    let both_ways = PAIRS.into_iter().flat_map(|[one, other]| [[one, other], [other, one]]);
    for [base, opposite] in both_ways.chain([[b'A', opposite_a], *b"TA", *b"UA"]) {
        table[usize::from(base)] = opposite;
        table[usize::from(base.to_ascii_lowercase())] = opposite.to_ascii_lowercase();
    }
    table
}

/// The first byte of `sequence` that is a letter or not ASCII, and is no IUPAC code.
pub fn first_without_complement(sequence: &[u8]) -> Option<u8> {
    static LACKS_ONE: std::sync::LazyLock<[bool; 256]> = std::sync::LazyLock::new(|| {
        let table = complements(b'T');
        std::array::from_fn(|index| {
            let byte = index as u8;
            let is_code = table[index] != byte || OWN.contains(&byte.to_ascii_uppercase());
            !byte.is_ascii() || byte.is_ascii_alphabetic() && !is_code
        })
    });
    let lacks_one = &*LACKS_ONE;
    sequence.iter().copied().find(|&byte| lacks_one[usize::from(byte)])
}

/// Fails if `lacking` holds a byte without a complement. `called` names the sequence for the
/// message.
pub fn check_bases(lacking: Option<u8>, called: impl FnOnce() -> String) -> Result<()> {
    let Some(byte) = lacking else { return Ok(()) };
    let message = format!(
        "{} holds {}, which is no IUPAC code of a base, and so has no other strand",
        called(),
        byte.escape_ascii()
    );
    Err(Error::new(ErrorKind::Usage, message))
}

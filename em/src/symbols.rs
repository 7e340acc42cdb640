//! Symbols of one, two or four bytes, as the files of a corpus and those of an index both store them.

/// The bytes of the NumPy headers that sufflux writes. NumPy pads a header to a multiple of 64.
const NUMPY_HEADER_BYTES: usize = 128;
/// The first bytes of a NumPy file.
pub const NUMPY_MAGIC: &[u8] = b"\x93NUMPY";

/// The most bytes of a document's name. Unlike a document's text, a name is held in memory.
pub const LONGEST_NAME: usize = 1 << 16;

/// The greatest symbol of `bytes` bytes.
pub fn all_ones(bytes: usize) -> u32 {
    u32::MAX >> (32 - 8 * bytes)
}

/// The greatest symbol of `bytes` bytes, as a text stores it.
pub fn all_ones_bytes(bytes: usize) -> &'static [u8] {
    &[0xFF; size_of::<u32>()][..bytes]
}

/// The byte offsets at which `token` occurs in `symbols`, whose symbols are as wide as `token`.
pub fn token_offsets(token: &[u8], symbols: &[u8]) -> impl Iterator<Item = usize> {
    memchr::memchr_iter(token[0], symbols)
        .filter(|&at| at.is_multiple_of(token.len()) && symbols[at..].starts_with(token))
}

/// The header of a NumPy array of `len` integers in one dimension. `descr` is their type, such as `<u2`.
pub fn numpy_header(descr: &str, len: u64) -> Vec<u8> {
    let fields = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({len},), }}");
    let version = [1, 0];
    let fields_start = NUMPY_MAGIC.len() + version.len() + size_of::<u16>();
    let fields_len = ((NUMPY_HEADER_BYTES - fields_start) as u16).to_le_bytes();
    let mut header = [NUMPY_MAGIC, &version, &fields_len, fields.as_bytes()].concat();
    header.resize(NUMPY_HEADER_BYTES - 1, b' ');
    header.push(b'\n');
    header
}

//! The headers that NumPy and llm.c put before tokens, to read and to write.
//!
//! NumPy's is a Python literal. Arrays of integers use so little of that syntax that three keys are
//! looked up here, in a header of bounded length, in place of a parser for all of it.

use std::fmt;

use serde::{Deserialize, Serialize};
use sufflux_em::symbols::{self, NUMPY_MAGIC};

use super::element::Element;

/// NumPy itself refuses more than 10,000 bytes.
pub const LONGEST_HEADER: usize = 1 << 16;

/// 256 numbers of 32 bits: the magic, a version, the number of tokens, and zeros.
const LLMC_BYTES: usize = 1024;
/// The magic numbers for tokens of 16 and of 32 bits.
const LLMC_U16: u32 = 20240520;
const LLMC_U32: u32 = 20240801;
/// Bare tokens could begin with a magic number, but hardly with so small a version after it.
const LLMC_VERSION_LIMIT: u32 = 256;

/// A kind of file that has a header before its tokens.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Container {
    NumPy,
    LlmC,
}

impl Container {
    pub fn sniff(head: &[u8]) -> Option<Self> {
        let [magic, version] = bytemuck::cast::<[u8; 8], [u32; 2]>(*head.first_chunk()?);
        if head.starts_with(NUMPY_MAGIC) {
            Some(Self::NumPy)
        } else if matches!(magic, LLMC_U16 | LLMC_U32) && version < LLMC_VERSION_LIMIT {
            Some(Self::LlmC)
        } else {
            None
        }
    }
}

impl fmt::Display for Container {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::NumPy => "NumPy",
            Self::LlmC => "llm.c",
        })
    }
}

/// The form of a token file, with all that it takes to write another file like it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TokenFile {
    Bare(Element),
    NumPy(Element),
    /// Both forms of llm.c hold the header's version.
    LlmC16(u32),
    LlmC32(u32),
}

impl TokenFile {
    pub fn element(self) -> Element {
        match self {
            Self::Bare(element) | Self::NumPy(element) => element,
            Self::LlmC16(_) => Element::unsigned(2),
            Self::LlmC32(_) => Element::unsigned(4),
        }
    }

    /// The greatest token that the file can hold.
    pub fn largest(self) -> u32 {
        self.element().largest().min(u32::MAX.into()) as u32
    }

    /// The header for a flat array of length `tokens`, or `None` if the header cannot count that
    /// far.
    pub fn header(self, tokens: u64) -> Option<Vec<u8>> {
        match self {
            Self::Bare(_) => Some(Vec::new()),
            Self::NumPy(element) => Some(numpy_header(element, tokens)),
            Self::LlmC16(version) => llmc_header(LLMC_U16, version, tokens),
            Self::LlmC32(version) => llmc_header(LLMC_U32, version, tokens),
        }
    }
}

fn llmc_header(magic: u32, version: u32, tokens: u64) -> Option<Vec<u8>> {
    let numbers = [magic, version, i32::try_from(tokens).ok()? as u32];
    let mut header = bytemuck::bytes_of(&numbers).to_vec();
    header.resize(LLMC_BYTES, 0);
    Some(header)
}

pub fn numpy_header(element: Element, len: u64) -> Vec<u8> {
    let descr = String::from(element);
    symbols::numpy_header(&descr, len)
}

/// A header that was read.
#[derive(Clone, Copy)]
pub struct Header {
    pub file: TokenFile,
    pub bytes: usize,
    pub tokens: u64,
}

impl Header {
    /// Parses `head`, the file's first `LONGEST_HEADER` bytes. An error says what is wrong with the
    /// file.
    pub fn read(container: Container, head: &[u8]) -> Result<Self, String> {
        let damaged = || format!("its {container} header is cut short or damaged");
        match container {
            Container::NumPy => Self::of_numpy(NumPyHeader::parse(head).ok_or_else(damaged)?),
            Container::LlmC => Self::of_llmc(head).ok_or_else(damaged),
        }
    }

    fn of_llmc(head: &[u8]) -> Option<Self> {
        let header = head.get(..LLMC_BYTES)?;
        let [magic, version, tokens] = bytemuck::pod_read_unaligned::<[u32; 3]>(&header[..12]);
        let file = match magic {
            LLMC_U16 => TokenFile::LlmC16(version),
            _ => TokenFile::LlmC32(version),
        };
        Some(Self { file, bytes: LLMC_BYTES, tokens: tokens.into() })
    }

    fn of_numpy(header: NumPyHeader) -> Result<Self, String> {
        if header.is_column_major {
            return Err(
                "it is stored column after column; save numpy.ascontiguousarray of it".into()
            );
        }
        let element = Element::try_from(header.descr)?;
        Ok(Self { file: TokenFile::NumPy(element), bytes: header.bytes, tokens: header.elements })
    }
}

/// The header of any NumPy array, whether or not it holds tokens.
struct NumPyHeader {
    bytes: usize,
    /// The elements' type.
    descr: String,
    elements: u64,
    /// Whether the elements are stored in another order than row after row.
    is_column_major: bool,
}

impl NumPyHeader {
    fn parse(head: &[u8]) -> Option<Self> {
        // After the magic come two bytes of version, and the length of the fields.
        let (fields_len, rest) = match *head.get(NUMPY_MAGIC.len()..)? {
            [1, _, a, b, ref rest @ ..] => (usize::from(u16::from_le_bytes([a, b])), rest),
            [2 | 3, _, a, b, c, d, ref rest @ ..] => {
                (u32::from_le_bytes([a, b, c, d]) as usize, rest)
            }
            _ => return None,
        };
        let fields = String::from_utf8_lossy(rest.get(..fields_len)?).replace('"', "'");
        let descr = match after_key(&fields, "descr")?.strip_prefix('\'') {
            Some(quoted) => quoted.split_once('\'')?.0,
            None => "a structure",
        };
        let shape = parse_shape(after_key(&fields, "shape")?)?;
        let fortran_order = after_key(&fields, "fortran_order")?.starts_with("True");
        let long_axes = shape.iter().filter(|&&length| length > 1).count();
        Some(Self {
            bytes: head.len() - rest.len() + fields_len,
            descr: descr.into(),
            elements: shape
                .iter()
                .try_fold(1u64, |product, &length| product.checked_mul(length))?,
            is_column_major: fortran_order && long_axes > 1,
        })
    }
}

/// The text of a Python dictionary from the value of `key` on.
fn after_key<'a>(fields: &'a str, key: &str) -> Option<&'a str> {
    let (_, rest) = fields.split_once(&format!("'{key}'"))?;
    Some(rest.trim_start().strip_prefix(':')?.trim_start())
}

/// The numbers of the tuple that `text` begins with.
fn parse_shape(text: &str) -> Option<Vec<u64>> {
    let (lengths, _) = text.strip_prefix('(')?.split_once(')')?;
    let mut shape = Vec::new();
    for length in lengths.split(',') {
        // Python 2 wrote an L after long integers.
        let length = length.trim().trim_end_matches('L');
        if !length.is_empty() {
            shape.push(length.parse().ok()?);
        }
    }
    Some(shape)
}

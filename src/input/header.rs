//! The headers that NumPy and llm.c put before tokens, to read and to write.
//!
//! NumPy's is a Python literal. Arrays of integers use so little of that syntax that three keys are
//! looked up here, in a header of bounded length, in place of a parser for all of it.

use std::fmt;

use serde::{Deserialize, Serialize};

const NUMPY_MAGIC: &[u8] = b"\x93NUMPY";
/// NumPy itself refuses more than 10,000 bytes.
pub const LONGEST_HEADER: usize = 1 << 16;
/// The length of the headers that we write. NumPy pads to a multiple of 64.
const NUMPY_WRITTEN: usize = 128;

/// 256 numbers of 32 bits: the magic, a version, the number of tokens, and zeros.
const LLMC_BYTES: usize = 1024;
const LLMC_U16: u32 = 20240520;
const LLMC_U32: u32 = 20240801;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Container {
    NumPy,
    LlmC,
}

impl Container {
    pub fn sniff(head: &[u8]) -> Option<Self> {
        match head.first_chunk().map(|start| bytemuck::cast::<[u8; 8], [u32; 2]>(*start))? {
            _ if head.starts_with(NUMPY_MAGIC) => Some(Self::NumPy),
            // Bare tokens could begin with the magic, but hardly with a small version after it.
            [LLMC_U16 | LLMC_U32, 0..256] => Some(Self::LlmC),
            _ => None,
        }
    }
}

impl fmt::Display for Container {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(if *self == Self::NumPy { "NumPy" } else { "llm.c" })
    }
}

/// An integer type. It is stored as NumPy spells it, such as `<u2`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Element {
    pub bytes: usize,
    signed: bool,
    pub big_endian: bool,
}

impl Element {
    pub fn unsigned(bytes: usize) -> Self {
        Self { bytes, signed: false, big_endian: false }
    }

    #[inline]
    pub fn read(self, element: &[u8]) -> i128 {
        let push = |word: u64, byte: &u8| word << 8 | u64::from(*byte);
        let word = match self.big_endian {
            true => element.iter().fold(0, push),
            false => element.iter().rev().fold(0, push),
        };
        let unused = 64 - 8 * self.bytes;
        if self.signed { ((word << unused) as i64 >> unused).into() } else { word.into() }
    }

    pub fn write(self, token: u32, into: &mut Vec<u8>) {
        match self.big_endian {
            true => into.extend(&u64::from(token).to_be_bytes()[8 - self.bytes..]),
            false => into.extend(&u64::from(token).to_le_bytes()[..self.bytes]),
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
        let order = match (bytes, big_endian) {
            (1, _) => '|',
            (_, true) => '>',
            (_, false) => '<',
        };
        format!("{order}{}{bytes}", if signed { 'i' } else { 'u' })
    }
}

/// The form of a file of tokens: all that it takes to write another like it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TokenFile {
    Bare(Element),
    NumPy(Element),
    /// With its version.
    LlmC16(u32),
    LlmC32(u32),
}

/// A header that was read.
pub struct Header {
    pub file: TokenFile,
    pub bytes: usize,
    pub tokens: u64,
}

impl TokenFile {
    pub fn element(self) -> Element {
        match self {
            Self::Bare(element) | Self::NumPy(element) => element,
            Self::LlmC16(_) => Element::unsigned(2),
            Self::LlmC32(_) => Element::unsigned(4),
        }
    }

    pub fn has_header(self) -> bool {
        !matches!(self, Self::Bare(_))
    }

    /// The greatest token that it can hold.
    pub fn largest(self) -> u32 {
        let Element { bytes, signed, .. } = self.element();
        (u64::MAX >> (64 - 8 * bytes + usize::from(signed))).min(u32::MAX.into()) as u32
    }

    /// The header for so many tokens in one dimension, if it can count that far.
    pub fn header(self, tokens: u64) -> Option<Vec<u8>> {
        let (magic, version) = match self {
            Self::Bare(_) => return Some(Vec::new()),
            Self::NumPy(element) => return Some(numpy_header(element, tokens)),
            Self::LlmC16(version) => (LLMC_U16, version),
            Self::LlmC32(version) => (LLMC_U32, version),
        };
        let numbers = [magic, version, i32::try_from(tokens).ok()? as u32];
        let mut header = bytemuck::bytes_of(&numbers).to_vec();
        header.resize(LLMC_BYTES, 0);
        Some(header)
    }
}

pub fn numpy_header(element: Element, len: u64) -> Vec<u8> {
    let descr = String::from(element);
    let fields = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({len},), }}");
    let version_and_length = [1, 0, (NUMPY_WRITTEN - NUMPY_MAGIC.len() - 4) as u8, 0];
    let mut header = [NUMPY_MAGIC, &version_and_length, fields.as_bytes()].concat();
    header.resize(NUMPY_WRITTEN - 1, b' ');
    header.push(b'\n');
    header
}

impl Header {
    /// From a file's first `LONGEST_HEADER` bytes. An error says what is wrong with the file.
    pub fn read(container: Container, head: &[u8]) -> Result<Self, String> {
        let header = match container {
            Container::NumPy => Self::of_numpy(head),
            Container::LlmC => Self::of_llmc(head).map(Ok),
        };
        header.unwrap_or_else(|| Err(format!("its {container} header is cut short or damaged")))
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

    fn of_numpy(head: &[u8]) -> Option<Result<Self, String>> {
        let (len, rest) = match *head.get(NUMPY_MAGIC.len()..)? {
            [1, _, a, b, ref rest @ ..] => (usize::from(u16::from_le_bytes([a, b])), rest),
            [2 | 3, _, a, b, c, d, ref rest @ ..] => {
                (u32::from_le_bytes([a, b, c, d]) as usize, rest)
            }
            _ => return None,
        };
        let bytes = head.len() - rest.len() + len;
        let fields = String::from_utf8_lossy(rest.get(..len)?).replace('"', "'");
        let value = |key: &str| {
            let after = fields.split_once(&format!("'{key}'"))?.1;
            Some(after.trim_start().strip_prefix(':')?.trim_start())
        };
        let descr = match value("descr")?.strip_prefix('\'') {
            Some(quoted) => quoted.split_once('\'')?.0,
            None => "a structure",
        };
        let lengths = value("shape")?.strip_prefix('(')?.split_once(')')?.0.split(',');
        // Python 2 wrote an L after long integers.
        let lengths = lengths.map(|length| length.trim().trim_end_matches('L'));
        let lengths = lengths.filter(|length| !length.is_empty()).map(|length| length.parse().ok());
        let shape: Vec<u64> = lengths.collect::<Option<_>>()?;
        let tokens = shape.iter().try_fold(1u64, |product, &length| product.checked_mul(length))?;
        let by_columns = value("fortran_order")?.starts_with("True");
        if by_columns && shape.iter().filter(|&&length| length > 1).count() > 1 {
            let cause = "it is stored column after column; save numpy.ascontiguousarray of it";
            return Some(Err(cause.into()));
        }
        let element = Element::try_from(descr.to_owned());
        Some(element.map(|element| Self { file: TokenFile::NumPy(element), bytes, tokens }))
    }
}

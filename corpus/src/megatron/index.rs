//! `X.idx`: a header, each sequence's length in tokens, each one's offset in `X.bin`, and the numbers
//! of the sequences that bound the documents. All numbers are little-endian.

use std::{
    fs::File,
    io::{BufReader, Read, Seek, SeekFrom},
    ops::Range,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use sufflux_em::{Error, Result, scratch::Traffic};

use super::files::{INDEX_MAGIC as MAGIC, JoinedFiles, index_path};
use crate::{
    element::Element,
    errors::{bad_input, damaged, unreadable},
    file::Input,
};

const VERSION: u64 = 1;
/// The magic, the version, the tokens' type, and the numbers of sequences and of bounds.
const HEADER_BYTES: usize = 34;
const LENGTH_BYTES: u64 = 4;
const WORD_BYTES: u64 = 8;

/// The integer types of tokens, each with its code in the header.
const ELEMENTS: [(u8, Element); 7] = [
    (1, Element::unsigned(1)),
    (2, Element::signed(1)),
    (3, Element::signed(2)),
    (4, Element::signed(4)),
    (5, Element::signed(8)),
    (8, Element::unsigned(2)),
    // Only in some forks of GPT-NeoX.
    (9, Element::unsigned(4)),
];

#[derive(Clone, Copy)]
pub struct IndexHeader {
    pub element: Element,
    pub sequences: u64,
    pub documents: u64,
}

pub struct Index {
    path: PathBuf,
    file: File,
    pub header: IndexHeader,
    /// Whether the only bound is 0, as in the files that GPT-NeoX merges. Each sequence is then a document.
    lacks_bounds: bool,
    pub files: JoinedFiles,
}

impl IndexHeader {
    fn parse(bytes: &[u8; HEADER_BYTES]) -> Result<Self, String> {
        let word = |bytes: &[u8]| bytemuck::pod_read_unaligned::<u64>(&bytes[..8]);
        let (version, rest) = bytes[MAGIC.len()..].split_at(WORD_BYTES as usize);
        let (code, sequences, bounds) = (rest[0], word(&rest[1..]), word(&rest[9..]));
        if word(version) != VERSION {
            return Err(format!("it has version {}, and only {VERSION} is known", word(version)));
        }
        let Some(&(_, element)) = ELEMENTS.iter().find(|(known, _)| *known == code) else {
            return Err(format!("its type has the code {code}, and tokens are integers"));
        };
        let documents = bounds.checked_sub(1).ok_or("it has no bounds of documents")?;
        Ok(Self { element, sequences, documents })
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let code = ELEMENTS.iter().find(|(_, element)| *element == self.element);
        let code = code.expect("the type was read from an index").0;
        let [version, sequences, bounds] =
            [VERSION, self.sequences, self.documents + 1].map(u64::to_le_bytes);
        [MAGIC, &version, &[code], &sequences, &bounds].concat()
    }

    fn length_at(self, sequence: u64) -> u64 {
        HEADER_BYTES as u64 + LENGTH_BYTES * sequence
    }

    fn offset_at(self, sequence: u64) -> u64 {
        self.length_at(self.sequences) + WORD_BYTES * sequence
    }

    fn bound_at(self, document: u64) -> u64 {
        self.offset_at(self.sequences) + WORD_BYTES * document
    }
}

impl Index {
    /// Opens the index of `tokens`. It fails unless the first and last entries agree with each
    /// other and with the tokens' length. The other entries are checked as they are read.
    pub fn open(tokens: &Input) -> Result<Self> {
        let path = index_path(&tokens.path);
        let file = File::open(&path).map_err(|cause| unreadable(&path, cause))?;
        let len = file.metadata().map_err(|cause| unreadable(&path, cause))?.len();
        let mut bytes = [0; HEADER_BYTES];
        if len < HEADER_BYTES as u64 {
            return Err(damaged(&path, "it is cut short"));
        }
        file.read_exact_at(&mut bytes, 0).map_err(|cause| unreadable(&path, cause))?;
        let header = IndexHeader::parse(&bytes).map_err(|cause| unreadable(&path, cause))?;
        let IndexHeader { element, sequences, documents } = header;
        let end = (sequences.max(documents) < len).then(|| header.bound_at(documents + 1));
        if end != Some(len) {
            return Err(match end.is_some_and(|end| end + sequences == len) {
                true => unreadable(&path, "its sequences are of several modes, and not all text"),
                false => damaged(&path, "its length is not what its header says"),
            });
        }

        let lacks_bounds = documents == 0;
        let documents = if lacks_bounds { sequences } else { documents };
        let header = IndexHeader { documents, ..header };
        let index =
            Self { path, file, header, lacks_bounds, files: JoinedFiles::around(&tokens.path)? };
        if index.bound_of(0)? != 0 || index.bound_of(documents)? != sequences {
            return Err(damaged(&index.path, "its documents do not hold all its sequences"));
        }
        let mut end = 0;
        if let Some(last) = sequences.checked_sub(1) {
            let len = u32::from_le_bytes(index.read(header.length_at(last))?);
            let offset = u64::from_le_bytes(index.read(header.offset_at(last))?);
            end = offset.saturating_add(u64::from(len) * element.bytes as u64);
        }
        if end != index.files.len {
            let (path, len) = (tokens.path.display(), index.files.len);
            let (with, cause) = match index.files.count() {
                1 => ("", "one is truncated"),
                _ => (" with the other parts", "a part is missing, truncated"),
            };
            return Err(bad_input(format!(
                "{path} has {len} bytes{with}, and {} counts {end}; {cause} or of another dataset; \
                 --input-format u{} reads the tokens alone",
                index.path.display(),
                8 * element.symbol_bytes(),
            )));
        }
        if index.offset_of(0)? != 0 {
            return Err(damaged(&index.path, "its first sequence is not the first"));
        }
        Ok(index)
    }

    fn read<const N: usize>(&self, offset: u64) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.file
            .read_exact_at(&mut bytes, offset)
            .map_err(|cause| unreadable(&self.path, cause))?;
        Ok(bytes)
    }

    /// The number of the first sequence of `document`.
    fn bound_of(&self, document: u64) -> Result<u64> {
        if self.lacks_bounds {
            return Ok(document);
        }
        let bound = u64::from_le_bytes(self.read(self.header.bound_at(document))?);
        self.within(bound, self.header.sequences)
    }

    fn within(&self, value: u64, most: u64) -> Result<u64> {
        if value <= most { Ok(value) } else { Err(damaged(&self.path, "it leads past an end")) }
    }

    /// The offset of a document's first token. After the last document, it is the end of the tokens.
    pub fn offset_of(&self, document: u64) -> Result<u64> {
        let sequence = self.bound_of(document)?;
        if sequence == self.header.sequences {
            return Ok(self.files.len);
        }
        let offset = u64::from_le_bytes(self.read(self.header.offset_at(sequence))?);
        self.within(offset, self.files.len)
    }

    /// The documents that begin in the token file that the index was opened for.
    pub fn own_documents(&self) -> Result<Range<u64>> {
        let JoinedFiles { own, is_last, .. } = &self.files;
        let end = if *is_last { u64::MAX } else { own.end };
        Ok(self.first_from(own.start)?..self.first_from(end)?)
    }

    /// The first document that begins at `offset` or later, or else the number of documents.
    pub fn first_from(&self, offset: u64) -> Result<u64> {
        let mut among = 0..self.header.documents;
        while !among.is_empty() {
            let middle = among.start.midpoint(among.end);
            if self.offset_of(middle)? < offset {
                among.start = middle + 1;
            } else {
                among.end = middle;
            }
        }
        Ok(among.start)
    }

    pub fn sequences_from<'a>(
        &'a self,
        document: u64,
        traffic: &'a Traffic,
    ) -> Result<Sequences<'a>> {
        let header = self.header;
        let bound = self.bound_of(document)?;
        let open = |offset| {
            let mut file = File::open(&self.path)?;
            file.seek(SeekFrom::Start(offset)).map(|_| BufReader::new(file))
        };
        let column = |offset| {
            let bytes = open(offset).map_err(|cause| unreadable(&self.path, cause))?;
            Ok::<_, Error>(Column { path: &self.path, bytes, traffic })
        };
        Ok(Sequences {
            index: self,
            lengths: column(header.length_at(bound))?,
            offsets: column(header.offset_at(bound))?,
            bounds: column(header.bound_at(document + 1))?,
            bound,
        })
    }
}

/// Reads one of the index's three lists in order.
struct Column<'a> {
    path: &'a Path,
    bytes: BufReader<File>,
    traffic: &'a Traffic,
}

impl Column<'_> {
    fn next<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        let is_refilled = self.bytes.buffer().len() < N;
        self.bytes.read_exact(&mut bytes).map_err(|cause| unreadable(self.path, cause))?;
        if is_refilled {
            self.traffic.add_read(N + self.bytes.buffer().len());
        }
        Ok(bytes)
    }
}

/// Goes through documents, and the sequences of each.
pub struct Sequences<'a> {
    index: &'a Index,
    lengths: Column<'a>,
    offsets: Column<'a>,
    bounds: Column<'a>,
    /// The first sequence of the next document.
    bound: u64,
}

impl Sequences<'_> {
    /// The number of sequences in the next document.
    pub fn of_next_document(&mut self) -> Result<u64> {
        if self.index.lacks_bounds {
            return Ok(1);
        }
        let end = u64::from_le_bytes(self.bounds.next()?);
        self.index.within(end, self.index.header.sequences)?;
        let start = std::mem::replace(&mut self.bound, end);
        let out_of_order = || damaged(&self.index.path, "its documents are out of order");
        end.checked_sub(start).ok_or_else(out_of_order)
    }

    /// The length in bytes of the next sequence, which must begin at `offset`.
    pub fn next_at(&mut self, offset: u64) -> Result<u64> {
        if u64::from_le_bytes(self.offsets.next()?) != offset {
            return Err(damaged(&self.index.path, "its sequences do not follow each other"));
        }
        let tokens = u32::from_le_bytes(self.lengths.next()?);
        Ok(u64::from(tokens) * self.index.header.element.bytes as u64)
    }
}

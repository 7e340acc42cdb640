//! The pages of a column, within a limit on memory.
//!
//! The library allocates whatever a page's header says, and keeps a page for as long as any value in
//! it is held. So each header is looked at on its way to the library, and each page that comes back
//! carries a [`Charge`].

use std::{
    fs::File,
    io::{self, BufReader, Read},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use bytes::Bytes;
use parquet::{
    basic::{CompressionCodec, Encoding, PageType},
    column::page::{Page, PageMetadata, PageReader},
    data_type::ByteArray,
    errors::{ParquetError, Result},
    file::{
        metadata::ColumnChunkMetaData,
        reader::{ChunkReader, Length},
        serialized_reader::SerializedPageReader,
    },
};

use super::errors::wrapped;
use crate::errors::{too_little_memory, unreadable};

/// A header with no statistics is shorter.
const HEADER_BYTES: usize = 256;
/// Brotli's reader has a buffer and a window besides, each as long as the page.
const BROTLI_COPIES: u64 = 3;
/// The delta encodings keep the length of each value and of its prefix.
const DELTA_VALUE_BYTES: u64 = 8;

/// A file, and the memory that its reader may take.
pub struct Source {
    pub file: File,
    path: PathBuf,
    memory: u64,
    charged: AtomicU64,
    most_charged: AtomicU64,
    read: AtomicU64,
}

/// Bytes that count against that memory until this is dropped.
pub struct Charge {
    source: Arc<Source>,
    bytes: u64,
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.source.charged.fetch_sub(self.bytes, Relaxed);
    }
}

impl Source {
    pub fn new(file: File, path: &Path, memory: u64) -> Self {
        let [charged, most_charged, read] = Default::default();
        Self { file, path: path.into(), memory, charged, most_charged, read }
    }

    pub fn charge(self: &Arc<Self>, purpose: &str, bytes: u64) -> sufflux_em::Result<Charge> {
        let total = self.charged.load(Relaxed) + bytes;
        if total > self.memory {
            return Err(too_little_memory(&self.path, purpose, total, self.memory));
        }
        self.charged.store(total, Relaxed);
        self.most_charged.fetch_max(total, Relaxed);
        Ok(Charge { source: self.clone(), bytes })
    }

    pub fn most_charged(&self) -> usize {
        self.most_charged.load(Relaxed) as usize
    }

    pub fn bytes_read(&self) -> usize {
        self.read.load(Relaxed) as usize
    }
}

/// One column's way to its source.
struct Chunk {
    source: Arc<Source>,
    /// For messages.
    purpose: String,
    /// Of a page's plain bytes, that decompressing it takes.
    copies: u64,
    /// The plain bytes of the page whose header was read last, and those of the dictionary.
    page_bytes: AtomicU64,
    dictionary_bytes: AtomicU64,
}

impl Chunk {
    fn charge(&self, bytes: u64) -> Result<Charge> {
        self.source.charge(&self.purpose, bytes).map_err(wrapped)
    }

    /// A header is a struct in Thrift's compact protocol. It begins with the page's type and length.
    fn note_header(&self, mut header: &[u8]) -> Option<()> {
        let page_type = next_number(&mut header)?;
        let len = next_number(&mut header)?;
        self.page_bytes.store(len, Relaxed);
        if page_type == PageType::DICTIONARY_PAGE as u64 {
            self.dictionary_bytes.store(len, Relaxed);
        }
        Some(())
    }
}

/// Takes the next field of a struct, if that is a 32-bit integer and not negative.
fn next_number(bytes: &mut &[u8]) -> Option<u64> {
    const NEXT_FIELD_IS_I32: u8 = 0x15;
    bytes.split_off_first().filter(|&&mark| mark == NEXT_FIELD_IS_I32)?;
    let mut zigzag = 0;
    for shift in (0..u32::BITS).step_by(7) {
        let byte = bytes.split_off_first()?;
        zigzag |= u64::from(byte & 0x7F) << shift;
        if byte & 0x80 == 0 {
            return (zigzag % 2 == 0).then_some(zigzag / 2);
        }
    }
    None
}

struct ChunkHandle(Arc<Chunk>);

/// The library reads only headers so.
struct HeaderReader {
    chunk: Arc<Chunk>,
    offset: u64,
    has_begun: bool,
}

impl Read for HeaderReader {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let source = &self.chunk.source;
        let count = source.file.read_at(into, self.offset)?;
        source.read.fetch_add(count as u64, Relaxed);
        self.offset += count as u64;
        if !std::mem::replace(&mut self.has_begun, true) {
            let malformed = || io::Error::other("a page has no header");
            self.chunk.note_header(&into[..count]).ok_or_else(malformed)?;
        }
        Ok(count)
    }
}

impl Length for ChunkHandle {
    fn len(&self) -> u64 {
        self.0.source.file.len()
    }
}

impl ChunkReader for ChunkHandle {
    type T = BufReader<HeaderReader>;

    fn get_read(&self, offset: u64) -> Result<Self::T> {
        let reader = HeaderReader { chunk: self.0.clone(), offset, has_begun: false };
        Ok(BufReader::with_capacity(HEADER_BYTES, reader))
    }

    fn get_bytes(&self, offset: u64, len: usize) -> Result<Bytes> {
        let Chunk { source, copies, page_bytes, .. } = &*self.0;
        // The stored bytes are gone by the time that the page is charged for.
        self.0.charge(len as u64 + copies * page_bytes.load(Relaxed))?;
        let mut bytes = vec![0; len];
        let read = source.file.read_exact_at(&mut bytes, offset);
        read.map_err(|cause| wrapped(unreadable(&source.path, cause)))?;
        source.read.fetch_add(len as u64, Relaxed);
        Ok(bytes.into())
    }
}

struct ChargedBytes {
    bytes: Bytes,
    _charge: Charge,
}

impl AsRef<[u8]> for ChargedBytes {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

pub struct Pages {
    chunk: Arc<Chunk>,
    inner: SerializedPageReader<ChunkHandle>,
    /// For the values that the library makes of the dictionary.
    _dictionary: Option<Charge>,
}

impl Pages {
    pub fn open(source: &Arc<Source>, metadata: &ColumnChunkMetaData, rows: u64) -> Result<Self> {
        let chunk = Arc::new(Chunk {
            source: source.clone(),
            purpose: format!("a page of its column {}", metadata.column_path()),
            copies: match metadata.compression_codec() {
                CompressionCodec::UNCOMPRESSED => 0,
                CompressionCodec::BROTLI => BROTLI_COPIES,
                _ => 1,
            },
            page_bytes: AtomicU64::default(),
            dictionary_bytes: AtomicU64::default(),
        });
        let handle = Arc::new(ChunkHandle(chunk.clone()));
        let inner = SerializedPageReader::new(handle, metadata, rows as usize, None)?;
        Ok(Self { chunk, inner, _dictionary: None })
    }

    fn charged(&mut self, mut page: Page) -> Result<Page> {
        let values = u64::from(page.num_values());
        let mut bytes = page.buffer().len() as u64;
        if page.is_dictionary_page() {
            if values > bytes {
                return Err(ParquetError::General("a dictionary lacks its values".into()));
            }
            self._dictionary = Some(self.chunk.charge(values * size_of::<ByteArray>() as u64)?);
        } else if matches!(
            page.encoding(),
            Encoding::DELTA_BYTE_ARRAY | Encoding::DELTA_LENGTH_BYTE_ARRAY
        ) {
            bytes += values * DELTA_VALUE_BYTES;
        }
        let (Page::DataPage { buf, .. }
        | Page::DataPageV2 { buf, .. }
        | Page::DictionaryPage { buf, .. }) = &mut page;
        let owner = ChargedBytes { bytes: std::mem::take(buf), _charge: self.chunk.charge(bytes)? };
        *buf = Bytes::from_owner(owner);
        Ok(page)
    }
}

impl Iterator for Pages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Result<Page>> {
        self.get_next_page().transpose()
    }
}

impl PageReader for Pages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        self.inner.get_next_page()?.map(|page| self.charged(page)).transpose()
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.inner.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.inner.skip_next_page()
    }

    fn supports_deferred_dictionary(&self) -> bool {
        self.inner.supports_deferred_dictionary()
    }

    fn take_deferred_dictionary(&mut self) -> Result<Option<Page>> {
        let Chunk { page_bytes, dictionary_bytes, .. } = &*self.chunk;
        let of_next_page = page_bytes.swap(dictionary_bytes.load(Relaxed), Relaxed);
        let dictionary = self.inner.take_deferred_dictionary()?;
        page_bytes.store(of_next_page, Relaxed);
        dictionary.map(|page| self.charged(page)).transpose()
    }
}

//! The library's way to a file, which refuses a page before it would exceed the thread's memory.
//!
//! The library allocates whatever a page's header says, and has no limit of its own. The footer does not give
//! the sizes of pages. So each header is looked at on its way to the library.

use std::{
    fs::File,
    io::{self, BufReader, Read},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use bytes::Bytes;
use parquet::{
    basic::CompressionCodec,
    column::page::PageReader,
    errors::ParquetError,
    file::{
        metadata::ColumnChunkMetaData,
        reader::{ChunkReader, Length},
        serialized_reader::SerializedPageReader,
    },
};
use sufflux_em::{Error, Result, sizes::MIB};

use super::header::Header;
use crate::{
    errors::{too_little_memory, unreadable},
    tables::errors::{Failure, reading},
};

/// A header with no statistics is shorter than this.
const HEADER_BYTES: usize = 256;
/// The pages of a smaller column chunk are not looked at beforehand, and of a larger one only the first.
const LEAST_SAMPLED_CHUNK: u64 = MIB;
const SAMPLED_PAGES: usize = 32;
/// A writer's buffer gets one part in this many of the memory that is not reserved.
pub const BUFFER_DIVISOR: u64 = 3;

/// A file, and the memory that its pages may take.
pub struct Source {
    pub file: File,
    pub path: PathBuf,
    memory: u64,
    tally: Mutex<Tally>,
}

#[derive(Default)]
pub struct Tally {
    /// The memory that is set aside for other things than pages.
    pub reserved: u64,
    has_buffer: bool,
    /// Whether the call under way could be repeated with fewer rows. It should then not take all the memory, so its
    /// passed pages count twice.
    pub can_shrink: bool,
    /// The dictionary and the last page of each open column, and the passed pages.
    held: u64,
    /// The pages that their columns have passed, but that the current batch may still point into.
    passed: u64,
    pub most_held: u64,
    pub bytes_read: u64,
    /// Our own error. The library's reader of batches would keep only its text.
    failure: Option<Error>,
}

impl Source {
    pub fn open(path: &Path, memory: u64) -> Result<Arc<Self>> {
        let file = File::open(path).map_err(|cause| unreadable(path, cause))?;
        Ok(Arc::new(Self { file, path: path.into(), memory, tally: Mutex::default() }))
    }

    pub fn tally(&self) -> MutexGuard<'_, Tally> {
        self.tally.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The memory that it takes to hold `bytes` beside the pages.
    pub fn needed_with(&self, bytes: u64) -> u64 {
        let tally = self.tally();
        let bytes =
            (tally.held + if tally.can_shrink { tally.passed } else { 0 }).saturating_add(bytes);
        let buffer = if tally.has_buffer { bytes / (BUFFER_DIVISOR - 1) } else { 0 };
        tally.reserved.saturating_add(bytes).saturating_add(buffer)
    }

    /// Fails unless `bytes` fit beside the pages. The error says that they are for `purpose`.
    pub fn check_room(&self, bytes: u64, purpose: &str) -> Result<()> {
        match self.needed_with(bytes) {
            needed if needed > self.memory => {
                Err(too_little_memory(&self.path, purpose, needed, self.memory))
            }
            _ => Ok(()),
        }
    }

    /// Sets `bytes` aside from now on.
    pub fn reserve(&self, bytes: u64, purpose: &str) -> Result<()> {
        self.check_room(bytes, purpose)?;
        self.tally().reserved += bytes;
        Ok(())
    }

    /// Sets a share of the remaining memory aside for a writer's buffer, and returns its bytes.
    pub fn share_with_buffer(&self) -> u64 {
        let mut tally = self.tally();
        tally.has_buffer = true;
        (self.memory - tally.reserved) / BUFFER_DIVISOR
    }

    /// Has the library read from a row group. The values of any earlier call must have been dropped.
    pub fn read<T, E: Into<Failure>>(
        &self,
        group: usize,
        read: impl FnOnce() -> Result<T, E>,
    ) -> Result<T> {
        let mut tally = self.tally();
        tally.held -= std::mem::take(&mut tally.passed);
        drop(tally);
        let result = reading(&self.path, format_args!("row group {}", group + 1), read);
        let mut tally = self.tally();
        tally.can_shrink = false;
        result.map_err(|error| tally.failure.take().unwrap_or(error))
    }

    /// The pages of a column chunk with `rows` rows.
    pub fn pages(
        self: &Arc<Self>,
        chunk: &ColumnChunkMetaData,
        rows: u64,
    ) -> Result<Box<dyn PageReader>, ParquetError> {
        let reader = Arc::new(Chunk::new(self, chunk));
        Ok(Box::new(SerializedPageReader::new(reader, chunk, rows as usize, None)?))
    }

    /// The memory that reading a column chunk takes, as far as its first pages show.
    pub fn estimate(self: &Arc<Self>, group: usize, metadata: &ColumnChunkMetaData) -> Result<u64> {
        let plain_bytes = metadata.uncompressed_size().max(0) as u64;
        if plain_bytes < LEAST_SAMPLED_CHUNK {
            return Ok(plain_bytes + metadata.compressed_size() as u64);
        }
        let chunk = Arc::new(Chunk::new(self, metadata));
        self.read(group, || {
            let mut pages = SerializedPageReader::new(chunk.clone(), metadata, 0, None)?;
            let (mut needed, mut dictionary, mut previous) = (0, 0, 0);
            for _ in 0..SAMPLED_PAGES {
                if pages.peek_next_page()?.is_none() {
                    break;
                }
                let header = chunk.headers().last;
                needed =
                    needed.max(dictionary + previous + header.bytes + chunk.decoding_bytes(header));
                *(if header.is_dictionary { &mut dictionary } else { &mut previous }) =
                    header.bytes;
                pages.skip_next_page()?;
            }
            Ok::<_, ParquetError>(needed)
        })
    }
}

/// One column chunk's way to the source.
struct Chunk {
    source: Arc<Source>,
    /// What an error says that the memory is for.
    purpose: String,
    codec: CompressionCodec,
    headers: Arc<Mutex<Headers>>,
}

#[derive(Default)]
struct Headers {
    last: Header,
    dictionary: Header,
    /// The memory of the dictionary and of the last data page, once they are loaded.
    loaded_dictionary: u64,
    loaded_page: u64,
}

impl Chunk {
    fn new(source: &Arc<Source>, metadata: &ColumnChunkMetaData) -> Self {
        Self {
            source: source.clone(),
            purpose: format!(
                "a page of its column \"{}\"",
                metadata.column_path().string().escape_debug()
            ),
            codec: metadata.compression_codec(),
            headers: Arc::default(),
        }
    }

    fn headers(&self) -> MutexGuard<'_, Headers> {
        self.headers.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The memory that is taken only while a page is decompressed.
    fn decoding_bytes(&self, header: Header) -> u64 {
        match self.codec {
            CompressionCodec::UNCOMPRESSED => 0,
            // Its reader has a buffer and a window, each as long as the page.
            CompressionCodec::BROTLI => header.stored_bytes + 2 * header.bytes,
            _ => header.stored_bytes,
        }
    }

    fn load(&self, offset: u64, len: usize) -> Result<Bytes> {
        let mut headers = self.headers();
        // A dictionary that was skipped is loaded when a later page needs it.
        let header = if offset < headers.last.offset { headers.dictionary } else { headers.last };
        let bytes = header.bytes.max(len as u64);
        self.source.check_room(bytes + self.decoding_bytes(header), &self.purpose)?;
        let mut tally = self.source.tally();
        let slot = if header.is_dictionary {
            &mut headers.loaded_dictionary
        } else {
            &mut headers.loaded_page
        };
        tally.passed += std::mem::replace(slot, bytes);
        tally.held += bytes;
        tally.most_held = tally.most_held.max(tally.held);
        tally.bytes_read += len as u64;
        let mut stored = vec![0; len];
        let read = self.source.file.read_exact_at(&mut stored, offset);
        read.map_err(|cause| unreadable(&self.source.path, cause))?;
        Ok(stored.into())
    }
}

impl Drop for Chunk {
    fn drop(&mut self) {
        let headers = self.headers();
        self.source.tally().passed += headers.loaded_dictionary + headers.loaded_page;
    }
}

impl Length for Chunk {
    fn len(&self) -> u64 {
        self.source.file.len()
    }
}

impl ChunkReader for Chunk {
    type T = BufReader<HeaderReader>;

    /// The library reads headers in this way, and pages by `get_bytes`.
    fn get_read(&self, offset: u64) -> Result<Self::T, ParquetError> {
        let reader = HeaderReader {
            source: self.source.clone(),
            offset,
            headers: Some(self.headers.clone()),
        };
        Ok(BufReader::with_capacity(HEADER_BYTES, reader))
    }

    fn get_bytes(&self, offset: u64, len: usize) -> Result<Bytes, ParquetError> {
        self.load(offset, len).map_err(|error| {
            let cause = ParquetError::General(error.to_string());
            self.source.tally().failure = Some(error);
            cause
        })
    }
}

struct HeaderReader {
    source: Arc<Source>,
    offset: u64,
    /// Where the header is to be noted, until that is done.
    headers: Option<Arc<Mutex<Headers>>>,
}

impl Read for HeaderReader {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let count = self.source.file.read_at(into, self.offset)?;
        if let Some(headers) = self.headers.take() {
            let header = Header::parse(self.offset, &into[..count]);
            let mut headers = headers.lock().unwrap_or_else(PoisonError::into_inner);
            headers.last = header.ok_or_else(|| io::Error::other("a page has no header"))?;
            if headers.last.is_dictionary {
                headers.dictionary = headers.last;
            }
        }
        self.source.tally().bytes_read += count as u64;
        self.offset += count as u64;
        Ok(count)
    }
}

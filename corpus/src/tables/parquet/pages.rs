//! The pages of a column chunk, and the memory that they take.
//!
//! The footer does not give the sizes of pages, and the library allocates whatever a page's header says. Its type
//! for a header is not public. So the headers are parsed here too, before any page is loaded.

use std::{
    fs::File,
    io::{BufRead, BufReader},
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use bytes::Bytes;
use parquet::{
    basic::{CompressionCodec, Encoding, PageType, Type},
    column::page::{Page, PageMetadata, PageReader},
    data_type::ByteArray,
    errors::{ParquetError, Result},
    file::{
        metadata::ColumnChunkMetaData,
        reader::{ChunkReader, Length},
        serialized_reader::SerializedPageReader,
    },
};
use sufflux_em::lock;

pub struct Header {
    plain_bytes: u64,
    stored_bytes: u64,
    /// For a dictionary page: the number of its values.
    dictionary: Option<u64>,
}

impl Header {
    /// A header is a struct in Thrift's compact protocol, where each of these fields has a byte before it:
    ///
    /// ```text
    /// type | plain bytes | stored bytes | checksum, if any | inner struct: values | ...
    /// ```
    fn parse(mut bytes: &[u8]) -> Option<Self> {
        let is_dictionary = next_number(&mut bytes)? == PageType::DICTIONARY_PAGE as u64;
        let (plain_bytes, stored_bytes) = (next_number(&mut bytes)?, next_number(&mut bytes)?);
        next_number(&mut bytes);
        bytes.split_off_first();
        let dictionary = if is_dictionary { Some(next_number(&mut bytes)?) } else { None };
        Some(Self { plain_bytes, stored_bytes, dictionary })
    }
}

/// Takes the next field of a struct, if that is a 32-bit integer. None if it is not, or is negative.
fn next_number(bytes: &mut &[u8]) -> Option<u64> {
    const NEXT_FIELD_IS_I32: u8 = 0x15;
    *bytes = bytes.strip_prefix(&[NEXT_FIELD_IS_I32])?;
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

/// A file that notes the last header that the library has read.
struct Watched(Arc<File>, Mutex<Option<Header>>);

impl Length for Watched {
    fn len(&self) -> u64 {
        self.0.len()
    }
}

impl ChunkReader for Watched {
    type T = BufReader<File>;

    fn get_read(&self, offset: u64) -> Result<Self::T> {
        let mut reader = self.0.get_read(offset)?;
        *lock(&self.1) = Header::parse(reader.fill_buf()?);
        Ok(reader)
    }

    fn get_bytes(&self, offset: u64, len: usize) -> Result<Bytes> {
        self.0.get_bytes(offset, len)
    }
}

/// Shows `visit` the header of each page of a column chunk and the page's number of values, while it returns true.
pub fn each_page(
    file: &Arc<File>,
    chunk: &ColumnChunkMetaData,
    mut visit: impl FnMut(Header, u64) -> bool,
) -> Result<()> {
    let file = Arc::new(Watched(file.clone(), Mutex::default()));
    let mut pages = SerializedPageReader::new(file.clone(), chunk, 0, None)?;
    while let Some(page) = pages.peek_next_page()? {
        let header =
            lock(&file.1).take().ok_or(ParquetError::General("a page has no header".into()))?;
        if !visit(header, page.num_levels.unwrap_or(0) as u64) {
            break;
        }
        pages.skip_next_page()?;
    }
    Ok(())
}

/// The memory that reading a column chunk takes.
#[derive(Clone, Copy, Default)]
pub struct PageMemory {
    /// For the dictionary and one data page, which are held between batches.
    pub held: u64,
    /// For decompressing and holding the next data page beside those, while a batch is read.
    pub loading: u64,
    pub largest_page: u64,
}

impl PageMemory {
    /// Looks at no more than the first `most_pages`.
    pub fn of(file: &Arc<File>, chunk: &ColumnChunkMetaData, most_pages: u64) -> Result<Self> {
        // The library lists a dictionary's values beside the page.
        let value_bytes = match chunk.column_type() {
            Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY => size_of::<ByteArray>(),
            _ => size_of::<u64>(),
        };
        let [mut pages, mut listed, mut largest, mut all, mut decompressing] = [0; 5];
        each_page(file, chunk, |Header { plain_bytes, stored_bytes, dictionary }, _| {
            match dictionary {
                Some(values) => listed += plain_bytes + values * value_bytes as u64,
                None => (largest, all) = (plain_bytes.max(largest), all + plain_bytes),
            }
            decompressing = decompressing.max(match chunk.compression_codec() {
                CompressionCodec::UNCOMPRESSED => 0,
                // Its reader has a buffer and a window, each as long as the page.
                CompressionCodec::BROTLI => stored_bytes + 2 * plain_bytes,
                _ => stored_bytes,
            });
            pages += 1;
            pages < most_pages
        })?;
        let loading = largest.min(all - largest) + decompressing;
        Ok(Self { held: listed + largest, loading, largest_page: largest })
    }

    pub fn peak(self) -> u64 {
        self.held + self.loading
    }
}

pub fn uses_dictionary(encoding: Encoding) -> bool {
    matches!(encoding, Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY)
}

/// Counts the bytes of the data pages that one batch loads, in all its columns.
pub struct Meter {
    pub loaded: AtomicU64,
    pub limit: u64,
}

/// The pages of a column chunk. Loading a page fails if that might exceed the meter's limit.
///
/// Empty pages, which pyarrow writes in lists, are left out. The library would take one for the column's end.
///
/// The dictionary is loaded only when a data page needs it. A column of long texts gives up its dictionary after
/// the first page, and each piece of a shared row group would otherwise decompress the dictionary in vain.
pub struct Pages {
    data: SerializedPageReader<File>,
    /// A reader that stands before the dictionary, until the dictionary is loaded.
    dictionary: Option<SerializedPageReader<File>>,
    /// The data page that made the dictionary load. The library asks for it next.
    waiting: Option<Page>,
    largest_page: u64,
    meter: Option<Arc<Meter>>,
}

impl Pages {
    pub fn open(
        file: &Arc<File>,
        chunk: &ColumnChunkMetaData,
        largest_page: u64,
        meter: Option<Arc<Meter>>,
    ) -> Result<Box<dyn PageReader>> {
        let from_start = || SerializedPageReader::new(file.clone(), chunk, 0, None);
        let (mut data, mut dictionary) = (from_start()?, None);
        if data.peek_next_page()?.is_some_and(|page| page.is_dict) {
            data.skip_next_page()?;
            dictionary = Some(from_start()?);
        }
        Ok(Box::new(Self { data, dictionary, waiting: None, largest_page, meter }))
    }

    fn load_data_page(&mut self) -> Result<Option<Page>> {
        let has_page = self.peek_next_page()?.is_some();
        let Some(meter) = self.meter.as_ref().filter(|_| has_page) else {
            return self.data.get_next_page();
        };
        let before = meter.loaded.fetch_add(self.largest_page, Relaxed);
        if before + self.largest_page > meter.limit {
            return Err(ParquetError::General("its pages exceed the memory".into()));
        }
        let page = self.data.get_next_page()?;
        let page_bytes = page.as_ref().map_or(0, |page| page.buffer().len() as u64);
        meter.loaded.store(before + page_bytes, Relaxed);
        Ok(page)
    }
}

impl PageReader for Pages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        if self.waiting.is_some() {
            return Ok(self.waiting.take());
        }
        let page = self.load_data_page()?;
        let needs_dictionary = page.as_ref().is_some_and(|page| uses_dictionary(page.encoding()));
        let Some(mut dictionary) = self.dictionary.take_if(|_| needs_dictionary) else {
            return Ok(page);
        };
        self.waiting = page;
        dictionary.get_next_page()
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        while self.data.peek_next_page()?.is_some_and(|page| page.num_levels == Some(0)) {
            self.data.skip_next_page()?;
        }
        self.data.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.data.skip_next_page()
    }
}

impl Iterator for Pages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

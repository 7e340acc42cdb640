//! The sizes in a page's header. The library's own type for a header is not public.

use parquet::{basic::PageType, data_type::ByteArray};

#[derive(Clone, Copy, Default)]
pub struct Header {
    pub offset: u64,
    pub is_dictionary: bool,
    pub stored_bytes: u64,
    /// The memory of the decompressed page.
    pub bytes: u64,
}

impl Header {
    /// A header is a struct in Thrift's compact protocol, where each of these fields has a byte before it:
    ///
    /// ```text
    /// type | plain bytes | stored bytes | checksum, if any | inner struct: values | ...
    /// ```
    pub fn parse(offset: u64, mut bytes: &[u8]) -> Option<Self> {
        let is_dictionary = next_number(&mut bytes)? == PageType::DICTIONARY_PAGE as u64;
        let mut plain_bytes = next_number(&mut bytes)?;
        let stored_bytes = next_number(&mut bytes)?;
        if is_dictionary {
            next_number(&mut bytes);
            bytes.split_off_first();
            // The library lists the values beside the page. Numbers take no more room there than in the page.
            let values = next_number(&mut bytes)?;
            let is_numbers = [4, 8].map(|bytes| values * bytes).contains(&plain_bytes);
            plain_bytes +=
                if is_numbers { plain_bytes } else { values * size_of::<ByteArray>() as u64 };
        }
        Some(Self { offset, is_dictionary, stored_bytes, bytes: plain_bytes })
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

//! Values as the words of a message: JSON, padded with spaces.

use serde::{Serialize, de::DeserializeOwned};

use crate::{Error, ErrorKind, Result};

pub(super) fn encode(value: &impl Serialize) -> Vec<u64> {
    let mut words = Words { words: Vec::new(), bytes: 0 };
    serde_json::to_writer(&mut words, value).expect("messages are plain data");
    words.words
}

/// A writer that collects text in whole words, padded with spaces.
struct Words {
    words: Vec<u64>,
    bytes: usize,
}

impl std::io::Write for Words {
    fn write(&mut self, text: &[u8]) -> std::io::Result<usize> {
        let end = self.bytes + text.len();
        self.words.resize(end.div_ceil(8), u64::from_le_bytes([b' '; 8]));
        bytemuck::cast_slice_mut(&mut self.words)[self.bytes..end].copy_from_slice(text);
        self.bytes = end;
        Ok(text.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

pub(super) fn decode<T: DeserializeOwned>(words: &[u64]) -> Result<T> {
    serde_json::from_slice(bytemuck::cast_slice(words)).map_err(|cause| {
        let message = format!("the ranks disagree ({cause}); do all run the same command?");
        Error::new(ErrorKind::Internal, message)
    })
}

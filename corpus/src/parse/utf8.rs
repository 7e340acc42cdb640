//! Checking a document that comes in parts, for a tokenizer, which takes only UTF-8.

use super::scanner::Problem;
use crate::reading::Reading;

pub struct Utf8Check {
    is_wanted: bool,
    /// The first bytes of a character that the last part ended in.
    open: Vec<u8>,
}

fn not_utf8() -> Problem {
    Some("it is not UTF-8, which --tokenizer needs".into())
}

impl Utf8Check {
    pub fn new(reading: &Reading) -> Self {
        Self { is_wanted: reading.tokenizer.is_some(), open: Vec::new() }
    }

    pub fn add(&mut self, mut bytes: &[u8]) -> Problem {
        while !self.open.is_empty()
            && let Some(&byte) = bytes.split_off_first()
        {
            let mut character = std::mem::take(&mut self.open);
            character.push(byte);
            if let Some(problem) = self.add_from_boundary(&character) {
                return Some(problem);
            }
        }
        if self.is_wanted { self.add_from_boundary(bytes) } else { None }
    }

    fn add_from_boundary(&mut self, bytes: &[u8]) -> Problem {
        let error = str::from_utf8(bytes).err()?;
        if error.error_len().is_some() {
            return not_utf8();
        }
        self.open.extend(&bytes[error.valid_up_to()..]);
        None
    }

    pub fn finish(self) -> Problem {
        if self.open.is_empty() { None } else { not_utf8() }
    }
}

//! Values as the words of a message: JSON, padded with spaces.

use serde::{Serialize, de::DeserializeOwned};

use crate::{Error, ErrorKind, Result};

pub(super) fn encode(value: &impl Serialize) -> Vec<u64> {
    let mut bytes = serde_json::to_vec(value).expect("messages are plain data");
    bytes.resize(bytes.len().next_multiple_of(8), b' ');
    bytes.chunks_exact(8).map(bytemuck::pod_read_unaligned).collect()
}

pub(super) fn decode<T: DeserializeOwned>(words: &[u64]) -> Result<T> {
    serde_json::from_slice(bytemuck::cast_slice(words)).map_err(|cause| {
        let message = format!("the ranks disagree ({cause}); do all run the same command?");
        Error::new(ErrorKind::Internal, message)
    })
}

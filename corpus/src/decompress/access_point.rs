//! A place within a compressed file from which it can be decompressed.

use std::io;

use serde::{Deserialize, Serialize};

/// All that it takes to decompress from a block that begins at a whole byte, as one in eight does.
#[derive(Clone, Serialize, Deserialize)]
pub struct AccessPoint {
    /// Among the file's bytes, and among the decompressed ones.
    pub file_offset: u64,
    pub offset: u64,
    #[serde(flatten)]
    pub(super) state: CodecState,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(untagged)]
pub(super) enum CodecState {
    Gzip(GzipState),
    Bzip2 { stream_crc: u32 },
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct GzipState {
    /// Of the member so far.
    pub crc: u32,
    pub len: u32,
    /// In Base64.
    pub window: String,
    /// Whether the member is a block of BGZF that others must follow.
    pub expects_more: bool,
}

impl AccessPoint {
    pub(super) fn gzip(&self) -> io::Result<&GzipState> {
        match &self.state {
            CodecState::Gzip(state) => Ok(state),
            _ => Err(other_codec()),
        }
    }

    pub(super) fn bzip2_crc(&self) -> io::Result<u32> {
        match self.state {
            CodecState::Bzip2 { stream_crc } => Ok(stream_crc),
            _ => Err(other_codec()),
        }
    }
}

fn other_codec() -> io::Error {
    io::Error::other("it had another compression in the earlier run; give --restart")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stored_point_of_bzip2_is_read_and_written_as_it_was() {
        let stored = r#"{"file_offset":4,"offset":900,"stream_crc":7}"#;
        let point: AccessPoint = serde_json::from_str(stored).unwrap();
        assert_eq!((point.file_offset, point.offset, point.bzip2_crc().unwrap()), (4, 900, 7));
        assert!(point.gzip().is_err());
        assert_eq!(serde_json::to_string(&point).unwrap(), stored);
    }
}

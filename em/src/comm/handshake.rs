//! The handshake with which every collective opens.

use std::panic::Location;

use bytemuck::{Pod, Zeroable};

use super::rank::ProcessRank;
use crate::{Error, ErrorKind, checksum};

/// What one rank sends to another in the handshake.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Handshake {
    /// Which collective the rank has entered, or `FAILED`.
    tag: u64,
    /// A word for the collective to use, or the length of the rank's error if it has failed.
    pub word: u64,
}

/// No collective has this tag.
const FAILED: u64 = 0;

impl Handshake {
    pub(super) const WORDS: usize = size_of::<Self>() / 8;

    /// A handshake for each of `words`. The tag is a hash of the call site `place`, so even two
    /// barriers differ.
    pub(super) fn all(place: &Location, words: &[u64]) -> Vec<Self> {
        // The folders before the file's name depend on where it was compiled.
        let file = place.file().rsplit('/').next().unwrap_or_default();
        let seed = u64::from(place.line()) << 32 | u64::from(place.column());
        let tag = checksum(seed, file.as_bytes()) | 1;
        words.iter().map(|&word| Self { tag, word }).collect()
    }

    pub(super) fn failure(error_words: usize) -> Self {
        Self { tag: FAILED, word: error_words as u64 }
    }

    pub(super) fn has_failed(&self) -> bool {
        self.tag == FAILED
    }

    pub(super) fn goes_with(&self, other: &Self) -> bool {
        self.tag == other.tag
    }
}

/// The error for a rank at `place`, when rank `other` has entered a different collective than rank
/// 0.
pub(super) fn out_of_step(other: ProcessRank, place: &Location) -> Error {
    let message = format!(
        "ranks 0 and {other} have entered different collectives (this one at {place}); \
         see that all run the same command with the same sufflux"
    );
    Error::new(ErrorKind::Internal, message)
}

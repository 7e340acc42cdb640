//! The inputs that an index was built from, so that they can be read again.

use std::path::Path;

use serde::{Deserialize, Serialize};
use sufflux_corpus::{InputSearch, Inputs, Reading, Rules, Shards};
use sufflux_em::{Result, Watch};

use super::relative_path::RelativePath;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Origin {
    /// One for each that was given.
    pub paths: Vec<RelativePath>,
    /// The number of shards that a path with `{rank}` stands for.
    pub ranks: usize,
    pub reading: Reading,
    /// In a file that is for older readers too, the rules that those would refuse in `reading`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub later_rules: Option<Rules>,
    /// A hash of the files' lengths, and the checksum of the files laid end to end.
    pub lengths: String,
    pub checksum: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fingerprints: Option<Fingerprints>,
    /// A hash of the files' inodes, lengths and times. While that stays, so does the checksum.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stamp: Option<String>,
    /// The documents and the decompressed bytes of each file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub counts: Option<String>,
}

/// Only for naming the file that has changed. The checksum of all decides whether one has.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fingerprints {
    pub files: u64,
    /// Hexadecimal, one after the other.
    pub hashes: String,
}

impl Origin {
    /// The same for readers that know no later `rules`, of inputs that those read alike.
    pub(super) fn for_readers_of(mut self, rules: Rules) -> Self {
        if self.reading.rules > rules {
            self.later_rules = Some(std::mem::replace(&mut self.reading.rules, rules));
        }
        self
    }

    /// Undoes that.
    pub(super) fn with_own_rules(mut self) -> Self {
        self.reading.rules = self.later_rules.take().unwrap_or(self.reading.rules);
        self
    }

    /// Finds the files from this rank. Long lists go to `scratch`.
    pub fn find(
        &self,
        array: &Path,
        shards: Shards,
        scratch: &Path,
        watch: &Watch,
    ) -> Result<Inputs> {
        let paths: Vec<_> = self.paths.iter().map(|path| path.resolve(array)).collect();
        InputSearch { reading: &self.reading, shards, scratch, watch }.find(&paths)
    }
}

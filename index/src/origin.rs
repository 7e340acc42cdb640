//! The inputs that an index was built from, so that they can be read again.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::relative_path::RelativePath;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Origin {
    /// The paths that the build was given.
    pub paths: Vec<RelativePath>,
    /// The number of shards that a path with `{rank}` stands for.
    pub ranks: usize,
    /// The flags that the inputs were read with. Only the readers of corpora know them.
    pub reading: Value,
    /// Before version 3 of the description, this overrides the `rules` in `reading`.
    #[serde(default, skip_serializing)]
    pub later_rules: Option<String>,
    /// A hash of the files' lengths, and the checksum of the files laid end to end.
    pub lengths: String,
    pub checksum: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fingerprints: Option<Fingerprints>,
    /// A hash of the files' inodes, lengths and times. While it is unchanged, `checksum` need not
    /// be computed again.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stamp: Option<String>,
    /// The documents and the decompressed bytes of each file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub counts: Option<String>,
}

/// Hashes that help to name the file that has changed. [`Origin::checksum`] decides whether any
/// has.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fingerprints {
    pub files: u64,
    /// The hashes in hexadecimal, joined.
    pub hashes: String,
}

impl Origin {
    /// Whether the build read the inputs by rules that are gone. Today's rules may then make another text of them.
    pub fn has_retired_rules(&self) -> bool {
        let rules = self.later_rules.as_deref().or(self.reading["rules"].as_str());
        matches!(rules, None | Some("V1" | "V2"))
    }
}

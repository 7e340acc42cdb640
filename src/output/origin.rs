//! The inputs that an index was built from, so that they can be read again.

use std::path::Path;

use serde::{Deserialize, Serialize};
use sufflux_em::{Error, ErrorKind, RankContext, Result, Watch, comm::Comm};

use super::relative_path::RelativePath;
use crate::{
    ingest::Fingerprints,
    input::{InputSearch, Inputs, Reading, Shards},
};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Origin {
    /// One for each that was given.
    pub paths: Vec<RelativePath>,
    /// The number of shards that a path with `{rank}` stands for.
    pub ranks: usize,
    pub reading: Reading,
    /// A hash of the files' lengths, and the checksum of the files laid end to end.
    pub lengths: String,
    pub checksum: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fingerprints: Option<Fingerprints>,
}

impl Origin {
    /// Finds all the files from this rank. Long lists go to `scratch`.
    pub fn find(&self, array: &Path, scratch: &Path, watch: &Watch) -> Result<Inputs> {
        let paths: Vec<_> = self.paths.iter().map(|way| way.follow(array)).collect();
        InputSearch { reading: &self.reading, shards: Shards::All(self.ranks), scratch, watch }
            .find(&paths)
    }

    /// Reads the files through, and fails unless they hold what they held.
    pub fn confirm(&self, ctx: &RankContext, inputs: &Inputs, array: &Path) -> Result<()> {
        let earlier = self.fingerprints.as_ref();
        let now = inputs.contents(ctx, &Comm::solo(), earlier)?;
        if format!("{:016x}", now.lengths) == self.lengths
            && now.checksum.to_string() == self.checksum
        {
            return Ok(());
        }
        let changed = inputs.changed(earlier, &now.fingerprints)?;
        let message =
            format!("{changed} has changed since {} was built; build that again", array.display());
        Err(Error::new(ErrorKind::Mismatch, message))
    }
}

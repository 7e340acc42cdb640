//! The inputs that an index was built from, so that they can be read again.

use std::path::Path;

use serde::{Deserialize, Serialize};
use sufflux_em::{Env, Error, ErrorKind, Result, comm::Comm};

use crate::{
    setup::folder_of,
    text::{
        documents::Reading,
        input::{self, Input, expand_rank},
    },
};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Origin {
    /// As they were given, but relative to the folder of the description.
    pub paths: Vec<String>,
    /// The number of shards that a path with `{rank}` stands for.
    pub ranks: usize,
    pub reading: Reading,
    /// A hash of the files' lengths, and the checksum of the files laid end to end.
    pub lengths: String,
    pub checksum: String,
}

impl Origin {
    /// Finds all the files from this rank, and fails unless they hold what they held.
    pub fn find(&self, env: &Env, array: &Path) -> Result<Vec<Input>> {
        let mut inputs = Vec::new();
        for path in self.paths.iter().map(|path| folder_of(array).join(path)) {
            let shards = if expand_rank(&path, 0) == path { 1 } else { self.ranks };
            for rank in 0..shards {
                Input::find_all(&expand_rank(&path, rank), 0, &mut inputs)?;
            }
        }
        input::set_kinds(&mut inputs, self.reading.format)?;
        let (lengths, portions) = input::end_to_end(&Comm::solo(), &inputs)?;
        if format!("{lengths:016x}") == self.lengths
            && input::checksum(env, &portions)?.to_string() == self.checksum
        {
            return Ok(inputs);
        }
        let name = match &inputs[..] {
            [only] => only.path.display().to_string(),
            _ => "an input".into(),
        };
        let message =
            format!("{name} has changed since {} was built; build that again", array.display());
        Err(Error::new(ErrorKind::Mismatch, message))
    }
}

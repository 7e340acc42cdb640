//! The input files that begin in a job, as they wait in the spool for `OUT.sources`.

use std::path::Path;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};
use sufflux_em::{
    Result,
    scratch::{SpoolWriter, Spooled},
};

/// The files that begin in one job.
#[derive(Default, Serialize, Deserialize)]
pub struct SpooledSources {
    /// A `SourceHead` and the path, for each file.
    pub list: Spooled,
    pub count: u64,
}

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct SourceHead {
    /// The file's offset in bytes within the job's text.
    pub start: u64,
    pub path_bytes: u64,
}

impl SpooledSources {
    /// Spools `starts`, which has each file's offset within the job's text, and its path.
    pub fn write(mut list: SpoolWriter, starts: &[(u64, &Path)]) -> Result<Self> {
        for &(start, path) in starts {
            let path = path.as_os_str().as_encoded_bytes();
            list.write(bytemuck::bytes_of(&SourceHead { start, path_bytes: path.len() as u64 }))?;
            list.write(path)?;
        }
        Ok(Self { list: list.finish()?, count: starts.len() as u64 })
    }
}

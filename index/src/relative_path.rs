//! Paths as `OUT.json` stores them: relative, so that an index can be moved with its inputs.

use std::{
    ffi::OsString,
    fs,
    os::unix::ffi::OsStringExt,
    path::{Component, Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use sufflux_em::{
    IoContext, Result,
    files::paths::{folder_of, relative},
};

/// A path relative to the folder of an output. JSON's strings must be UTF-8, so other paths are
/// stored as lists of bytes.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub enum RelativePath {
    Text(String),
    Bytes(Vec<u8>),
}

impl RelativePath {
    pub fn new(output: &Path, path: &Path) -> Result<Self> {
        // The folder of a shard has `{rank}` in it, and so has no real name.
        let real = |path: &Path| {
            let folder = folder_of(path);
            fs::canonicalize(folder)
                .or_else(|_| std::path::absolute(folder))
                .cannot("examine", path)
        };
        let last = path.components().next_back().unwrap_or(Component::CurDir);
        let path_from_output = match path.strip_prefix(output) {
            // The output may be a folder that does not exist yet.
            Ok(within) => Path::new(output.file_name().unwrap_or_default()).join(within),
            _ => relative(&real(output)?, &real(path)?).join(last),
        };
        Ok(match path_from_output.into_os_string().into_string() {
            Ok(text) => Self::Text(text),
            Err(other) => Self::Bytes(other.into_vec()),
        })
    }

    /// The full path, given the present path of the `output`.
    pub fn resolve(&self, output: &Path) -> PathBuf {
        match self {
            Self::Text(text) => folder_of(output).join(text),
            Self::Bytes(bytes) => folder_of(output).join(OsString::from_vec(bytes.clone())),
        }
    }
}

//! Paths as our files hold them: relative, so that things can be moved together.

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

/// From the folder of an output. JSON has strings only for UTF-8.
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
            // A folder that is the output is not there yet.
            Ok(within) => Path::new(output.file_name().unwrap_or_default()).join(within),
            _ => relative(&real(output)?, &real(path)?).join(last),
        };
        Ok(match path_from_output.into_os_string().into_string() {
            Ok(text) => Self::Text(text),
            Err(other) => Self::Bytes(other.into_vec()),
        })
    }

    pub fn is_text(&self) -> bool {
        matches!(self, Self::Text(_))
    }

    /// Where it leads, with the output where it is now.
    pub fn resolve(&self, output: &Path) -> PathBuf {
        match self {
            Self::Text(text) => folder_of(output).join(text),
            Self::Bytes(bytes) => folder_of(output).join(OsString::from_vec(bytes.clone())),
        }
    }
}

//! `OUT.json`, which describes an array. `docs/formats.md` has the fields.

use std::{
    fs,
    io::Write,
    path::{Component, Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use sufflux_em::{IoContext, Result};

use crate::{setup::folder_of, text::Survey};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Description {
    pub format_version: u32,
    pub n: u64,
    pub width: usize,
    pub symbol: String,
    /// Relative to the folder of the description.
    pub text: String,
    pub text_checksum: String,
    /// The row of position 0.
    pub primary_row: Option<u64>,
    pub parts: bool,
}

impl Description {
    /// For the file at `path`. The folder of `text` exists.
    pub fn new(
        path: &Path,
        text: &Path,
        survey: &Survey,
        width: usize,
        primary_row: Option<u64>,
        parts: bool,
    ) -> Result<Self> {
        let real = |path: &Path| fs::canonicalize(folder_of(path)).cannot("examine", path);
        let text = relative(&real(path)?, &real(text)?).join(text.file_name().unwrap_or_default());
        Ok(Self {
            format_version: 1,
            n: survey.n,
            width,
            symbol: "u8".into(),
            text: text.to_string_lossy().into_owned(),
            text_checksum: survey.checksum.to_string(),
            primary_row,
            parts,
        })
    }

    /// Whether the file at `path` is a description, and not something of the user's.
    pub fn is_at(path: &Path) -> bool {
        let small = fs::metadata(path).is_ok_and(|file| file.is_file() && file.len() < 1 << 16);
        small && fs::read(path).is_ok_and(|json| serde_json::from_slice::<Self>(&json).is_ok())
    }

    /// Replaces the file at `path` in one step. Ranks that share a folder may all do so.
    pub fn write(&self, path: &Path, rank: usize) -> Result<()> {
        let new = super::temporary_path(path, &format!("{rank}.partial"));
        let write = || -> std::io::Result<()> {
            let mut file = fs::File::create(&new)?;
            file.write_all((serde_json::to_string_pretty(self)? + "\n").as_bytes())?;
            file.sync_data()?;
            fs::rename(&new, path)
        };
        write().inspect_err(|_| drop(fs::remove_file(&new))).cannot("write", path)
    }
}

/// The way from one absolute folder to another.
pub fn relative(from: &Path, to: &Path) -> PathBuf {
    let shared = from.components().zip(to.components()).take_while(|(a, b)| a == b).count();
    let up = from.components().skip(shared).map(|_| Component::ParentDir);
    up.chain(to.components().skip(shared)).collect()
}

//! `OUT.json`, which describes an array. `docs/formats.md` has the fields.

use std::{
    fs,
    io::Write,
    os::unix::fs::MetadataExt,
    path::{Component, Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use sufflux_em::{Error, ErrorKind, IoContext, Result};

use super::{Origin, OutputFormat};
use crate::{setup::folder_of, text::Survey};

const VERSION: u32 = 1;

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
    #[serde(default)]
    pub format: OutputFormat,
    /// Whether the text is `OUT.text`.
    #[serde(default)]
    pub own_text: bool,
    /// The text's time of modification, in seconds and nanoseconds.
    pub text_modified: Option<[i64; 2]>,
    pub documents: Option<Documents>,
    /// Of the entries, without any header.
    pub array_checksum: Option<String>,
    pub lcp: Option<LcpNote>,
    /// There is none if an input was a stream.
    pub inputs: Option<Origin>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LcpNote {
    /// Relative to the folder of the description.
    pub path: String,
    pub checksum: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Documents {
    pub count: u64,
    pub separator: u8,
    /// Whether letters were folded.
    pub upper_case: bool,
}

pub fn modified(path: &Path) -> Option<[i64; 2]> {
    fs::metadata(path).ok().map(|file| [file.mtime(), file.mtime_nsec()])
}

impl Description {
    /// Of an array at `output` with no side files.
    pub fn new(output: &Path, text: &Path, survey: &Survey, width: usize) -> Result<Self> {
        Ok(Self {
            format_version: VERSION,
            n: survey.n,
            width,
            symbol: survey.alphabet.encoding.name(),
            text: way(output, text)?,
            text_checksum: survey.checksum.to_string(),
            primary_row: None,
            parts: false,
            format: OutputFormat::Sa,
            own_text: false,
            text_modified: modified(text),
            documents: None,
            array_checksum: None,
            lcp: None,
            inputs: None,
        })
    }

    /// Where the text of the array at `array` is. Side files go by the array's name, so that they
    /// can be renamed with it.
    pub fn text_path(&self, array: &Path) -> PathBuf {
        match (self.format, self.own_text) {
            (OutputFormat::Infinigram, _) => array.join(super::infinigram::FILES[1]),
            (_, true) => super::side_file(array, "text"),
            (_, false) => folder_of(array).join(&self.text),
        }
    }

    /// The bytes of a symbol.
    pub fn symbol_bytes(&self) -> usize {
        match &self.symbol[..] {
            "u16" => 2,
            "u32" => 4,
            _ => 1,
        }
    }

    pub fn read(path: &Path) -> Result<Self> {
        let refuse = |cause: &dyn std::fmt::Display| {
            Error::new(ErrorKind::Input, format!("cannot read {}: {cause}", path.display()))
        };
        let json = fs::read(path).map_err(|cause| refuse(&cause))?;
        let json: serde_json::Value =
            serde_json::from_slice(&json).map_err(|cause| refuse(&cause))?;
        if json["format_version"].as_u64() > Some(VERSION.into())
            || json["symbol"].as_str().is_some_and(|symbol| !["u8", "u16", "u32"].contains(&symbol))
        {
            return Err(refuse(&"it is of a later format; use a newer sufflux"));
        }
        Self::deserialize(json).map_err(|cause| refuse(&cause))
    }

    /// Whether the file at `path` is a description, and not something of the user's.
    pub fn is_at(path: &Path) -> bool {
        let small = fs::metadata(path).is_ok_and(|file| file.is_file() && file.len() < 1 << 22);
        small && Self::read(path).is_ok()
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

/// The way to a path from the folder of `output`.
pub fn way(output: &Path, path: &Path) -> Result<String> {
    // The folder of a shard has `{rank}` in it, and so has no real name.
    let real = |path: &Path| {
        let folder = folder_of(path);
        fs::canonicalize(folder).or_else(|_| std::path::absolute(folder)).cannot("examine", path)
    };
    let last = path.components().next_back().unwrap_or(Component::CurDir);
    let way = match path.strip_prefix(output) {
        // A folder that is the output is not there yet.
        Ok(within) => Path::new(output.file_name().unwrap_or_default()).join(within),
        _ => relative(&real(output)?, &real(path)?).join(last),
    };
    Ok(way.to_string_lossy().into_owned())
}

/// The way from one absolute folder to another.
pub fn relative(from: &Path, to: &Path) -> PathBuf {
    let shared = from.components().zip(to.components()).take_while(|(a, b)| a == b).count();
    let up = from.components().skip(shared).map(|_| Component::ParentDir);
    up.chain(to.components().skip(shared)).collect()
}

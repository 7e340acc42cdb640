//! The files of one dataset. Its tokens are `X.bin`, or that file cut anywhere into the parts
//! `X-00000-of-00020.bin` and so on, as Pythia's are.

use std::{
    fs::{self, File},
    io::{self, Read, Seek, SeekFrom},
    ops::Range,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use sufflux_em::{Result, unreadable};

use crate::reading::{InputFormat, Reading, Rules};

pub const INDEX_MAGIC: &[u8] = b"MMIDIDX\0\0";
const TOKENS_EXTENSION: &str = "bin";
const INDEX_EXTENSION: &str = "idx";

/// The dataset's name `X` and the part's number, if `tokens` has the name of a part.
fn parse_part(tokens: &Path) -> Option<(&str, u64)> {
    let stem = tokens.file_name()?.to_str()?.strip_suffix(".bin")?;
    match stem.rsplitn(4, '-').collect::<Vec<_>>()[..] {
        [count, "of", number, dataset] if count.parse::<u64>().is_ok() => {
            Some((dataset, number.parse().ok()?))
        }
        _ => None,
    }
}

fn is_index(path: &Path) -> bool {
    let mut head = [0; INDEX_MAGIC.len()];
    // Opening a pipe would wait for its writer.
    path.is_file()
        && File::open(path).is_ok_and(|file| file.read_exact_at(&mut head, 0).is_ok())
        && head == INDEX_MAGIC
}

/// The path of the index that all parts share, if `tokens` has the name of a part.
pub fn shared_index_path(tokens: &Path) -> Option<PathBuf> {
    Some(tokens.with_file_name(format!("{}.{INDEX_EXTENSION}", parse_part(tokens)?.0)))
}

/// The index that `tokens` shares with other parts, if it has none of its own.
fn shared_index(tokens: &Path) -> Option<PathBuf> {
    let index = shared_index_path(tokens)?;
    (!tokens.with_extension(INDEX_EXTENSION).exists() && is_index(&index)).then_some(index)
}

pub fn index_path(tokens: &Path) -> PathBuf {
    shared_index(tokens).unwrap_or_else(|| tokens.with_extension(INDEX_EXTENSION))
}

/// Whether a file has the name of the index of `tokens`, whatever it holds. With `is_compressed`,
/// the codec's extension is ignored.
pub fn has_index(tokens: &Path, is_compressed: bool) -> bool {
    index_path(&if is_compressed { tokens.with_extension("") } else { tokens.into() }).exists()
}

/// Whether a file is read as Megatron's tokens. It never is if the user gives an `--input-format`.
pub fn is_tokens(path: &Path, reading: &Reading) -> bool {
    reading.format == InputFormat::Auto
        && path.extension().is_some_and(|extension| extension == TOKENS_EXTENSION)
        && (is_index(&path.with_extension(INDEX_EXTENSION))
            || reading.rules >= Rules::V4 && shared_index(path).is_some())
}

/// The token files whose index is at `index`, in order. There are none if that file is no Megatron
/// index.
pub fn tokens_of_index(index: &Path, reading: &Reading) -> Vec<PathBuf> {
    if index.extension().is_none_or(|extension| extension != INDEX_EXTENSION) || !is_index(index) {
        return Vec::new();
    }
    let whole = index.with_extension(TOKENS_EXTENSION);
    let mut files = if whole.is_file() { vec![whole] } else { parts_of(index) };
    files.retain(|tokens| is_tokens(tokens, reading));
    files
}

/// The parts that share `index`, in the order of their numbers, which may lack leading zeros.
fn parts_of(index: &Path) -> Vec<PathBuf> {
    let folder = fs::read_dir(sufflux_em::files::paths::folder_of(index));
    let paths =
        folder.into_iter().flatten().flatten().map(|entry| index.with_file_name(entry.file_name()));
    let is_part = |path: &PathBuf| {
        shared_index_path(path).is_some_and(|its| its == index)
            && !path.with_extension(INDEX_EXTENSION).exists()
    };
    let mut parts: Vec<_> = paths.filter(is_part).collect();
    parts.sort_by_cached_key(|path| (parse_part(path).map(|(_, number)| number), path.clone()));
    parts
}

/// All token files of the dataset that `tokens` belongs to, in order.
pub fn all_files(tokens: &Path) -> Vec<PathBuf> {
    shared_index(tokens).map_or_else(|| vec![tokens.into()], |index| parts_of(&index))
}

pub fn is_last_file(tokens: &Path) -> bool {
    all_files(tokens).last().is_none_or(|last| last == tokens)
}

/// The token files of a dataset, read as if they were joined.
pub struct JoinedFiles {
    /// Each file, with its range of offsets in the joined bytes.
    files: Vec<(PathBuf, Range<u64>)>,
    /// The range of the file that `around` was given.
    pub own: Range<u64>,
    /// Whether that file is the last.
    pub is_last: bool,
    pub len: u64,
}

impl JoinedFiles {
    pub fn around(tokens: &Path) -> Result<Self> {
        let mut joined = Self { files: Vec::new(), own: 0..0, is_last: true, len: 0 };
        for path in all_files(tokens) {
            let start = joined.len;
            joined.len += fs::metadata(&path).map_err(|cause| unreadable(&path, cause))?.len();
            joined.is_last = path == tokens;
            if path == tokens {
                joined.own = start..joined.len;
            }
            joined.files.push((path, start..joined.len));
        }
        Ok(joined)
    }

    pub fn count(&self) -> usize {
        self.files.len()
    }

    /// The bytes at `offsets`.
    pub fn read(&self, offsets: Range<u64>) -> io::Result<impl Read + use<>> {
        let mut bytes: Box<dyn Read> = Box::new(io::empty());
        for (path, span) in &self.files {
            if span.start < offsets.end && offsets.start < span.end {
                let mut file = File::open(path)?;
                file.seek(SeekFrom::Start(offsets.start.saturating_sub(span.start)))?;
                bytes = Box::new(bytes.chain(file));
            }
        }
        Ok(bytes.take(offsets.end.saturating_sub(offsets.start)))
    }
}

//! A finished file as the ranks divide it: one file that all see, or a folder of parts on each node.

use std::{
    ffi::OsStr,
    fs, io,
    ops::Range,
    path::{Path, PathBuf},
};

use sufflux_em::{Result, comm::Comm, scratch::Traffic, unreadable};

use super::file_range::{self, FileRange};

/// A part is named by its offset, in as many digits as any `u64` has, so that names sort as offsets.
const PART_DIGITS: usize = 20;
const PART_SUFFIX: &str = ".part";

#[derive(Clone)]
pub struct DividedFile {
    pub path: PathBuf,
    /// This rank's, ascending.
    pub ranges: Vec<FileRange>,
    /// Of the whole.
    pub len: u64,
}

impl DividedFile {
    pub fn part_name(offset: u64) -> String {
        format!("{offset:0PART_DIGITS$}{PART_SUFFIX}")
    }

    /// The offset of the part that a file of this name holds, if it is one.
    pub fn part_offset(name: &OsStr) -> Option<u64> {
        let digits = name.to_str()?.strip_suffix(PART_SUFFIX)?;
        let is_plain =
            digits.len() == PART_DIGITS && digits.bytes().all(|byte| byte.is_ascii_digit());
        digits.parse().ok().filter(|_| is_plain)
    }

    /// One file of `len` bytes, of which this rank may read all.
    pub fn undivided(path: &Path, len: u64) -> Self {
        Self { path: path.into(), ranges: vec![FileRange::whole(path, len)], len }
    }

    /// Ranks that see the same files share them evenly, in whole `unit`s. Collective.
    pub fn open(comm: &Comm, path: &Path, parts: bool, unit: usize) -> Result<Self> {
        let files = list(path, parts).map_err(|cause| unreadable(path, cause))?;
        let edges: Vec<_> =
            files.iter().flat_map(|file| [file.span.start, file.span.end]).collect();
        let view = sufflux_em::checksum(0, bytemuck::cast_slice(&edges));
        let views = comm.all_gather_word(view)?;
        let sharers = |views: &[u64]| views.iter().filter(|&&other| other == view).count() as u64;

        let visible: u64 = files.iter().map(FileRange::len).sum();
        let each = visible.div_ceil(sharers(&views)).next_multiple_of(unit as u64);
        let start = each * sharers(comm.before_mine(&views));
        let ranges = file_range::part_of(&files, start..start + each);
        let len = comm.sum(ranges.iter().map(FileRange::len).sum())?;
        Ok(Self { path: path.into(), ranges, len })
    }

    /// What this rank has of some bytes.
    pub fn within(&self, bytes: Range<u64>) -> impl Iterator<Item = FileRange> {
        let first = self.ranges.partition_point(|range| range.span.end <= bytes.start);
        let touched = self.ranges[first..].iter().take_while(move |one| one.span.start < bytes.end);
        touched.map(move |range| FileRange {
            span: range.span.start.max(bytes.start)..range.span.end.min(bytes.end),
            ..range.clone()
        })
    }

    /// Reads bytes that are this rank's.
    pub fn read(&self, traffic: &Traffic, offset: u64, bytes: &mut [u8]) -> Result<()> {
        for range in self.within(offset..offset + bytes.len() as u64) {
            let into = &mut bytes[(range.span.start - offset) as usize..][..range.len() as usize];
            range.open(traffic)?.read(range.span.start, into)?;
        }
        Ok(())
    }
}

/// A node may have no parts at all.
fn list(path: &Path, parts: bool) -> io::Result<Vec<FileRange>> {
    if !parts || path.is_file() {
        return Ok(vec![FileRange::whole(path, fs::metadata(path)?.len())]);
    }
    if !path.exists() {
        return Ok(Vec::new());
    }
    let mut files = Vec::new();
    for entry in fs::read_dir(path)? {
        let entry = entry?;
        if let Some(origin) = DividedFile::part_offset(&entry.file_name()) {
            let path = entry.path();
            let span = origin..origin + fs::metadata(&path)?.len();
            files.push(FileRange { path, origin, span });
        }
    }
    files.sort_unstable_by_key(|file| file.origin);
    Ok(files)
}

//! A file that may be in parts: either one file that all ranks see, or a folder of parts on each node.
//!
//! All reads of such a file go through [`DividedFile::read_with`], which maps offsets to parts.

use std::{
    ffi::OsStr,
    fs, io,
    ops::Range,
    path::{Path, PathBuf},
};

use sufflux_em::{Result, comm::Comm, scratch::Traffic, unreadable};

use super::file_range::{self, FileRange};

/// A part is named by its offset, padded to the digits of any `u64`, so that names sort as offsets do.
const PART_DIGITS: usize = 20;
const PART_SUFFIX: &str = ".part";

/// The bytes of such a file that this rank is to read.
#[derive(Clone)]
pub struct DividedFile {
    pub path: PathBuf,
    /// This rank's ranges, ascending.
    pub ranges: Vec<FileRange>,
    /// The length of the whole file, on all ranks.
    pub len: u64,
}

impl DividedFile {
    pub fn part_name(offset: u64) -> String {
        format!("{offset:0PART_DIGITS$}{PART_SUFFIX}")
    }

    /// The offset of the part with this `name`, or `None` if that is no part's name.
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

    /// Divides the file at `path` among the ranks. Ranks that see the same files share them evenly, in
    /// multiples of `unit` bytes. `parts` says whether `path` may be a folder of parts. Collective.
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

    /// For each of this rank's ranges that has some of `bytes`: its index in `ranges`, and those bytes.
    #[inline]
    pub fn overlaps(&self, bytes: Range<u64>) -> impl Iterator<Item = (usize, Range<u64>)> {
        let first = self.ranges.partition_point(|range| range.span.end <= bytes.start);
        let spans = self.ranges[first..].iter().map(|range| &range.span);
        let touched = spans.take_while(move |span| span.start < bytes.end);
        (first..).zip(touched.map(move |span| span.start.max(bytes.start)..span.end.min(bytes.end)))
    }

    /// Whether this rank has all that the file has of `bytes`.
    pub fn holds(&self, bytes: Range<u64>) -> bool {
        let wanted = bytes.end.min(self.len).saturating_sub(bytes.start);
        self.overlaps(bytes).map(|(_, span)| span.end - span.start).sum::<u64>() == wanted
    }

    /// The ranges that this rank has of `bytes`.
    pub fn within(&self, bytes: Range<u64>) -> impl Iterator<Item = FileRange> {
        self.overlaps(bytes).map(|(index, span)| FileRange { span, ..self.ranges[index].clone() })
    }

    /// Fills `into` from `offset` on, and leaves alone the bytes that this rank does not have.
    ///
    /// `read_part` gets the index of a range, an offset in the whole file, and the bytes to fill.
    #[inline]
    pub fn read_with(
        &self,
        offset: u64,
        into: &mut [u8],
        mut read_part: impl FnMut(usize, u64, &mut [u8]) -> Result<()>,
    ) -> Result<()> {
        self.overlaps(offset..offset + into.len() as u64).try_for_each(|(index, span)| {
            let part = &mut into[(span.start - offset) as usize..(span.end - offset) as usize];
            read_part(index, span.start, part)
        })
    }

    /// Like [`read_with`](Self::read_with), and opens each part for this read alone.
    pub fn read(&self, traffic: &Traffic, offset: u64, into: &mut [u8]) -> Result<()> {
        self.read_with(offset, into, |index, at, part| {
            self.ranges[index].open(traffic)?.read(at, part)
        })
    }
}

/// The file at `path`, or the parts in that folder, ascending. A node may have no parts at all.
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

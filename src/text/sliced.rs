//! A finished file as the ranks divide it: one file that all see, or a folder of parts on each node.

use std::{
    fs,
    ops::Range,
    path::{Path, PathBuf},
};

use sufflux_em::{Error, ErrorKind, IoContext, Result, comm::Comm, scratch::Traffic};

use super::file_range::FileRange;

#[derive(Clone)]
pub struct DividedFile {
    pub path: PathBuf,
    /// This rank's, ascending.
    pub portions: Vec<FileRange>,
    /// Of the whole.
    pub len: u64,
}

impl DividedFile {
    /// The offset of the slice that a file of this name holds, if it is one.
    pub fn part_offset(name: &std::ffi::OsStr) -> Option<u64> {
        let digits = name.to_str()?.strip_suffix(".part")?;
        let plain = digits.len() == 20 && digits.bytes().all(|byte| byte.is_ascii_digit());
        digits.parse().ok().filter(|_| plain)
    }

    /// Ranks that see the same files share them evenly, in whole `unit`s. Collective.
    pub fn open(comm: &Comm, path: &Path, parts: bool, unit: usize) -> Result<Self> {
        let files = list(path, parts)
            .cannot("read", path)
            .map_err(|error| Error::new(ErrorKind::Input, error.to_string()))?;
        let edges: Vec<_> =
            files.iter().flat_map(|file| [file.span.start, file.span.end]).collect();
        let view = sufflux_em::checksum(0, bytemuck::cast_slice(&edges));
        let views = comm.all_gather_word(view)?;
        let count = |views: &[u64]| views.iter().filter(|&&other| other == view).count() as u64;
        let size = |file: &FileRange| file.span.end - file.span.start;
        let each = files.iter().map(size).sum::<u64>().div_ceil(count(&views));
        let each = each.next_multiple_of(unit as u64);
        let (start, mut passed) = (each * count(&views[..comm.rank().index()]), 0);
        let mut portions = Vec::new();
        for file in files {
            let edge = |at: u64| file.origin + at.saturating_sub(passed).min(size(&file));
            let span = edge(start)..edge(start + each);
            passed += size(&file);
            portions.extend((!span.is_empty()).then_some(FileRange { span, ..file }));
        }
        Ok(Self { path: path.into(), len: comm.sum(portions.iter().map(size).sum())?, portions })
    }

    /// What this rank has of some bytes.
    pub fn within(&self, bytes: Range<u64>) -> impl Iterator<Item = FileRange> {
        let first = self.portions.partition_point(|portion| portion.span.end <= bytes.start);
        let touched =
            self.portions[first..].iter().take_while(move |one| one.span.start < bytes.end);
        touched.map(move |portion| FileRange {
            span: portion.span.start.max(bytes.start)..portion.span.end.min(bytes.end),
            ..portion.clone()
        })
    }

    /// Reads bytes that are this rank's.
    pub fn read(&self, traffic: &Traffic, offset: u64, bytes: &mut [u8]) -> Result<()> {
        self.within(offset..offset + bytes.len() as u64).try_for_each(|portion| {
            let Range { start, end } = portion.span;
            portion
                .open(traffic)?
                .read(start, &mut bytes[(start - offset) as usize..(end - offset) as usize])
        })
    }
}

/// A node may have no parts at all.
fn list(path: &Path, parts: bool) -> std::io::Result<Vec<FileRange>> {
    let whole = |path: PathBuf, origin: u64| {
        let len = fs::metadata(&path)?.len();
        Ok::<_, std::io::Error>(FileRange { path, origin, span: origin..origin + len })
    };
    if !parts || path.is_file() {
        return Ok(vec![whole(path.into(), 0)?]);
    }
    let mut files = Vec::new();
    for entry in path.exists().then(|| fs::read_dir(path)).transpose()?.into_iter().flatten() {
        let entry = entry?;
        if let Some(origin) = DividedFile::part_offset(&entry.file_name()) {
            files.push(whole(entry.path(), origin)?);
        }
    }
    files.sort_unstable_by_key(|file| file.origin);
    Ok(files)
}

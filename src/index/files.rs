//! Opening the files of an index in any format, as the ranks divide them, and the checks that they
//! belong together.

use std::path::{Path, PathBuf};

use sufflux_em::{Error, ErrorKind, Event, RankContext, Result, comm::Comm};

use super::{
    description::{Description, SOURCES, side_file},
    rows::NumberFile,
};
use crate::text::{Checksum, DividedFile, FileRange, file_range};

pub struct IndexFiles {
    /// The array's, as it was given.
    pub path: PathBuf,
    pub description: Description,
    pub array: NumberFile,
    pub text: DividedFile,
    /// `OUT.docs`, or infini-gram's offsets.
    pub documents: Option<DividedFile>,
}

/// The error for a file that does not belong to the index at `array`.
pub fn stale(file: &Path, array: &Path) -> Error {
    let message = format!(
        "{} no longer matches the index {}; build that again",
        file.display(),
        array.display()
    );
    Error::new(ErrorKind::Mismatch, message)
}

/// The error for a file of an index that lacks its checksum.
pub(super) fn altered(file: &Path) -> Error {
    let message = format!(
        "{} is not what was built: it is damaged, or of another index; build it again",
        file.display()
    );
    Error::new(ErrorKind::Mismatch, message)
}

/// The entries of the array at `path`, if it is as described. Collective.
pub fn open_array(comm: &Comm, path: &Path, description: &Description) -> Result<NumberFile> {
    let Description { width, parts, .. } = *description;
    let file = DividedFile::open(comm, &description.entries_path(path), parts, width)?;
    Ok(NumberFile { file, header: description.header().len() as u64, width })
}

impl IndexFiles {
    /// Finds all files, and fails unless the array and the text have their lengths. Collective.
    pub fn open(comm: &Comm, path: &Path) -> Result<Self> {
        let description = comm.on_root(|| Description::of(path))?;
        let mut files = Self::without_table(comm, path, description)?;
        if let Some(table) = files.description.table(path) {
            files.documents =
                Some(DividedFile::open(comm, &table.path, files.description.parts, 1)?);
        }
        Ok(files)
    }

    /// The same but for the table of documents, of an array that is so described. Collective.
    pub(super) fn without_table(
        comm: &Comm,
        path: &Path,
        description: Description,
    ) -> Result<Self> {
        let Description { n, parts, .. } = description;
        let symbol_bytes = description.symbol_bytes();
        let array = open_array(comm, path, &description)?;
        let text = DividedFile::open(comm, &description.text_path(path), parts, symbol_bytes)?;
        let misfit = if text.len != description.text_bytes() {
            text.path
        } else if !array.has_rows(n) {
            side_file(path, "json")
        } else {
            return Ok(Self { path: path.into(), description, array, text, documents: None });
        };
        let advice = if parts { ", or run on nodes that have all its parts" } else { "" };
        Err(stale(&misfit, path).reword(|message| format!("{message}{advice}")))
    }

    /// Fails unless a text with this checksum is the one that was built. Collective.
    pub fn check_text(&self, comm: &Comm, checksum: Checksum) -> Result<()> {
        let is_built = checksum.to_string() == self.description.text_checksum;
        comm.on_root(|| if is_built { Ok(()) } else { Err(stale(&self.text.path, &self.path)) })
    }

    /// Reads the entries through, and fails unless they have their checksum, where that is known.
    /// Collective.
    pub fn check_array(&self, ctx: &RankContext) -> Result<()> {
        let NumberFile { file, header, .. } = &self.array;
        let entries: Vec<_> = file.within(*header..u64::MAX).collect();
        check_sum(ctx, &file.path, &entries, self.description.array_checksum.as_deref())
    }

    /// The same for the table of documents. Collective.
    pub fn check_table(&self, ctx: &RankContext) -> Result<()> {
        let (Some(file), Some(note)) = (&self.documents, self.description.table(&self.path)) else {
            return Ok(());
        };
        check_sum(ctx, &file.path, &file.ranges, note.checksum)
    }

    /// The same for the table of input files, unless that has been left behind. Collective.
    pub fn check_sources(&self, ctx: &RankContext) -> Result<()> {
        let Description { sources: Some(sources), parts, .. } = &self.description else {
            return Ok(());
        };
        let path = &side_file(&self.path, SOURCES);
        if !ctx.comm.any(path.exists())? {
            return Ok(());
        }
        let file = DividedFile::open(ctx.comm, path, *parts, 1)?;
        check_sum(ctx, path, &file.ranges, Some(&sources.checksum))
    }

    /// That of the build's LCP array, if any rank could read all of it.
    pub fn lcp_path(&self) -> Option<PathBuf> {
        let note = self.description.lcp.as_ref().filter(|_| !self.description.parts)?;
        Some(note.path.resolve(&self.path))
    }

    /// That array, whatever has become of it.
    pub fn lcp(&self) -> Option<NumberFile> {
        let Description { n, width, .. } = self.description;
        let file = DividedFile::undivided(&self.lcp_path()?, n * width as u64);
        Some(NumberFile { file, header: 0, width })
    }

    /// Whether there is one, and it is still what it was. Collective.
    pub fn has_sound_lcp(&self, ctx: &RankContext) -> Result<bool> {
        let Some((NumberFile { file, .. }, note)) = self.lcp().zip(self.description.lcp.as_ref())
        else {
            return Ok(false);
        };
        let own = FileRange::own_part(ctx.comm, &file.path, file.len);
        let mine = file_range::checksum_if_readable(ctx, &[own])?;
        let is_sound =
            ctx.comm.sum_values(&mine)?.is_some_and(|sum| sum.to_string() == note.checksum);
        if !is_sound {
            let notice =
                format!("{} is gone or has changed; doing without it", file.path.display());
            ctx.watch.tell(Event::Notice(&notice));
        }
        Ok(is_sound)
    }
}

/// Fails unless all ranks' ranges of a file have that checksum, if any. Collective.
fn check_sum(
    ctx: &RankContext,
    path: &Path,
    ranges: &[FileRange],
    checksum: Option<&str>,
) -> Result<()> {
    let Some(expected) = checksum else { return Ok(()) };
    let found = file_range::total_checksum(ctx, ranges)?.to_string();
    ctx.comm.on_root(|| if found == expected { Ok(()) } else { Err(altered(path)) })
}

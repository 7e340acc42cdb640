//! The files of an index in any format, as the ranks divide them, and the checks that they belong
//! together.

use std::path::{Path, PathBuf};

use sufflux_em::{Event, RankContext, Result, comm::Comm};

use super::{altered, stale};
use crate::{
    ingest::Survey,
    output::Description,
    rows::Numbers,
    text::{DividedFile, Encoding, FileRange, file_range},
};

pub struct Files {
    pub path: PathBuf,
    pub description: Description,
    pub array: Numbers,
    pub text: DividedFile,
    /// `OUT.docs`, or infini-gram's offsets.
    pub documents: Option<DividedFile>,
}

impl Files {
    /// Collective.
    pub fn open(comm: &Comm, path: &Path) -> Result<Self> {
        let description: Description = comm.on_root(|| Description::of(path))?;
        let Description { n, width, format, parts, .. } = description;
        let whole = |file: &Path, unit: usize, header: u64| {
            let sliced = DividedFile::open(comm, file, parts, unit)?;
            if sliced.len == header + n * unit as u64 {
                return Ok(sliced);
            }
            let advice = if parts { ", or run on nodes that have all its parts" } else { "" };
            Err(stale(file, path).reword(|message| format!("{message}{advice}")))
        };
        let header = format.header(n, width).len() as u64;
        Ok(Self {
            path: path.into(),
            array: Numbers {
                file: whole(&description.entries_path(path), width, header)?,
                header,
                width,
            },
            text: whole(&description.text_path(path), description.symbol_bytes(), 0)?,
            documents: description
                .table(path)
                .map(|(file, _)| DividedFile::open(comm, &file, parts, 1))
                .transpose()?,
            description,
        })
    }

    /// Reads the text, the array and any table through, and fails unless they are as built. Collective.
    pub fn survey(&self, ctx: &RankContext) -> Result<Survey> {
        let encoding = Encoding::numeric(self.description.symbol_bytes());
        let survey = Survey::take(ctx, &self.text.ranges, self.text.len, encoding)?;
        self.check_text(ctx, &survey)?;
        let entries: Vec<FileRange> = self.array.file.within(self.array.header..u64::MAX).collect();
        insist(ctx, &self.array.file.path, &entries, self.description.array_checksum.as_ref())?;
        self.check_table(ctx).map(|()| survey)
    }

    /// Fails unless the survey is of the text that was built. Collective.
    pub fn check_text(&self, ctx: &RankContext, survey: &Survey) -> Result<()> {
        let is_built = survey.checksum.to_string() == self.description.text_checksum;
        ctx.comm
            .on_root(|| is_built.then_some(()).ok_or_else(|| stale(&self.text.path, &self.path)))
    }

    /// Fails unless the table of documents has its checksum, where that is known. Collective.
    pub fn check_table(&self, ctx: &RankContext) -> Result<()> {
        let Some((table, (_, checksum))) =
            self.documents.as_ref().zip(self.description.table(&self.path))
        else {
            return Ok(());
        };
        insist(ctx, &table.path, &table.ranges, checksum)
    }

    /// The build's LCP array, if it is still what it was and any rank can read all of it. Collective.
    pub fn lcp(&self, ctx: &RankContext) -> Result<Option<Numbers>> {
        let Description { lcp: Some(note), n, width, parts: false, .. } = &self.description else {
            return Ok(None);
        };
        let (path, len) = (note.path.follow(&self.path), n * *width as u64);
        let mine = FileRange::own_part(ctx.comm, &path, len);
        let sum = file_range::checksum_if_readable(ctx, &[mine])?;
        let sum = ctx.comm.sum_values(&sum)?;
        if sum.is_none_or(|sum| sum.to_string() != note.checksum) {
            ctx.watch.tell(Event::Notice(&format!(
                "{} is gone or has changed; doing without it",
                path.display()
            )));
            return Ok(None);
        }
        let ranges = vec![FileRange { path: path.clone(), origin: 0, span: 0..len }];
        Ok(Some(Numbers { file: DividedFile { path, ranges, len }, header: 0, width: *width }))
    }
}

/// Fails unless all ranks' ranges of a file have that checksum, if any. Collective.
fn insist(
    ctx: &RankContext,
    path: &Path,
    ranges: &[FileRange],
    checksum: Option<&String>,
) -> Result<()> {
    let Some(expected) = checksum else { return Ok(()) };
    let found = file_range::total_checksum(ctx, ranges)?.to_string();
    ctx.comm.on_root(|| if found == *expected { Ok(()) } else { Err(altered(path)) })
}

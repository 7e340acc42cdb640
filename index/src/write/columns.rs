//! The columns, which are the files with a value for each row, and their entry in the journal.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use sufflux_dcx::{
    check::{PartialProof, TextDigest},
    text::{Checksum, Encoding},
};
use sufflux_em::{Error, RankContext, Result, comm::Comm, journal::Journal, sort::SortProgress};

use super::{outputs::Outputs, slice::Written, staged::StagedFile};
use crate::format::OutputFormat;

/// The name of the journal's entry.
pub(super) const ENTRY: &str = "array";

#[derive(Serialize, Deserialize)]
pub(super) struct SavedColumns {
    #[serde(rename = "cursor")]
    pub progress: SortProgress,
    /// On rank 0, the proof for the rows so far.
    #[serde(rename = "checked")]
    pub proof: PartialProof,
    /// The rows that this rank wrote in each wave, and the checksums of their bytes.
    pub rows: Vec<Range<u64>>,
    pub checksum: Checksum,
    #[serde(default)]
    pub bwt_checksum: Checksum,
    #[serde(default)]
    hints_checksum: Checksum,
}

impl SavedColumns {
    pub(super) fn new(text: &TextDigest) -> Self {
        Self {
            progress: SortProgress::default(),
            proof: PartialProof::new(text, 0),
            rows: Vec::new(),
            checksum: Checksum::default(),
            bwt_checksum: Checksum::default(),
            hints_checksum: Checksum::default(),
        }
    }

    pub(super) fn checksum_of(&mut self, kind: ColumnKind) -> &mut Checksum {
        match kind {
            ColumnKind::Array => &mut self.checksum,
            ColumnKind::Bwt => &mut self.bwt_checksum,
            ColumnKind::Hints => &mut self.hints_checksum,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ColumnKind {
    Array,
    Bwt,
    Hints,
}

/// A file with a value for each row.
pub(super) struct Column {
    pub kind: ColumnKind,
    pub staged: StagedFile,
    pub header: Vec<u8>,
    /// The bytes of a value.
    pub width: usize,
}

impl Column {
    pub(super) fn offset(&self, row: u64) -> u64 {
        self.header.len() as u64 + row * self.width as u64
    }

    pub(super) fn span(&self, rows: &Range<u64>) -> Range<u64> {
        self.offset(rows.start)..self.offset(rows.end)
    }

    pub(super) fn spans(&self, slices: &[Range<u64>]) -> Vec<Range<u64>> {
        slices.iter().filter(|rows| !rows.is_empty()).map(|rows| self.span(rows)).collect()
    }
}

pub struct Columns {
    /// The array, then the BWT and the hints if they are wanted.
    pub(super) all: Vec<Column>,
    pub(super) encoding: Encoding,
    /// An entry of the array is a position times this.
    pub(super) scale: u64,
}

impl Columns {
    pub fn new(
        outputs: &Outputs,
        format: OutputFormat,
        n: u64,
        width: usize,
        encoding: Encoding,
    ) -> Self {
        let array = Column {
            kind: ColumnKind::Array,
            staged: outputs.array.clone(),
            header: format.header(n, width),
            width,
        };
        let other = |kind, staged: &Option<StagedFile>, width| {
            Some(Column { kind, staged: staged.clone()?, header: Vec::new(), width })
        };
        let mut all = vec![array];
        all.extend(other(ColumnKind::Bwt, &outputs.bwt, encoding.bytes));
        all.extend(other(ColumnKind::Hints, &outputs.hints, 1));
        Self { all, encoding, scale: format.scale(encoding.bytes) }
    }

    /// Keeps only the columns that are published, which are all but the hints.
    pub fn lasting(mut self) -> Self {
        self.all.retain(|column| column.kind != ColumnKind::Hints);
        self
    }

    pub(super) fn array(&self) -> &Column {
        &self.all[0]
    }

    /// Whether `test` passes for each column and the slices that the journal says were written to
    /// it. Collective.
    pub(super) fn all_pass(
        &self,
        comm: &Comm,
        journal: &Journal,
        test: impl Fn(&Written, &StagedFile) -> Result<bool>,
    ) -> Result<bool> {
        let mut pass = true;
        if let Some(mut saved) = journal.get::<SavedColumns>(ENTRY)? {
            for column in &self.all {
                let checksum = *saved.checksum_of(column.kind);
                pass &=
                    test(&Written { spans: column.spans(&saved.rows), checksum }, &column.staged)?;
            }
        }
        comm.all(pass)
    }

    /// Reads back the rows that the journal has, and says whether they are as written. Collective.
    pub fn are_intact(&self, ctx: &RankContext, journal: &Journal) -> Result<bool> {
        self.all_pass(ctx.comm, journal, |written, staged| {
            written.is_intact(ctx, &staged.wherever())
        })
    }

    /// Fails as damaged unless the columns are [intact](Self::are_intact). Collective.
    pub fn insist_intact(&self, ctx: &RankContext, journal: &Journal) -> Result<()> {
        if self.are_intact(ctx, journal)? {
            return Ok(());
        }
        Err(Error::damaged(&self.array().staged.temporary, "it is not what was written"))
    }
}

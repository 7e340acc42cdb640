//! The files with something for each row, and what the journal knows of them.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use sufflux_em::{Error, RankContext, Result, journal::Journal, sort::SortProgress};

use super::{Outputs, layout::OutputFormat, slice::Written, staged::StagedFile};
use crate::{check::PartialProof, ingest::Survey, text::Checksum};

/// The journal's entry.
pub(super) const ENTRY: &str = "array";

#[derive(Serialize, Deserialize)]
pub(super) struct Saved {
    pub cursor: SortProgress,
    /// The check of the rows before the cursor, on rank 0.
    pub checked: PartialProof,
    /// The rows that this rank wrote in each wave, and the checksums of their bytes.
    pub rows: Vec<Range<u64>>,
    pub checksum: Checksum,
    #[serde(default)]
    bwt_checksum: Checksum,
    #[serde(default)]
    hints_checksum: Checksum,
}

impl Saved {
    pub(super) fn new(survey: &Survey) -> Self {
        let (cursor, checked, checksum) =
            (SortProgress::default(), PartialProof::new(&survey.digest(), 0), Checksum::default());
        Self {
            cursor,
            checked,
            rows: Vec::new(),
            checksum,
            bwt_checksum: checksum,
            hints_checksum: checksum,
        }
    }

    pub(super) fn checksum(&mut self, role: Role) -> &mut Checksum {
        match role {
            Role::Array => &mut self.checksum,
            Role::Bwt => &mut self.bwt_checksum,
            Role::Hints => &mut self.hints_checksum,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Array,
    Bwt,
    Hints,
}

/// A file with something for each row.
pub(super) struct Column {
    pub role: Role,
    pub staged: StagedFile,
    pub header: Vec<u8>,
    pub width: usize,
}

impl Column {
    pub(super) fn offset(&self, row: u64) -> u64 {
        self.header.len() as u64 + row * self.width as u64
    }

    pub(super) fn spans(&self, rows: &[Range<u64>]) -> Vec<Range<u64>> {
        let rows = rows.iter().filter(|rows| !rows.is_empty());
        rows.map(|rows| self.offset(rows.start)..self.offset(rows.end)).collect()
    }
}

/// The array, then the BWT and the hints if they are wanted.
pub struct Columns(pub(super) Vec<Column>, pub(super) OutputFormat);

impl Columns {
    pub fn new(
        outputs: &Outputs,
        format: OutputFormat,
        n: u64,
        width: usize,
        symbol_bytes: usize,
    ) -> Self {
        let (staged, header) = (outputs.array.clone(), format.header(n, width));
        let others = [(Role::Bwt, &outputs.bwt, symbol_bytes), (Role::Hints, &outputs.hints, 1)];
        let others = others.into_iter().filter_map(|(role, staged, width)| {
            Some(Column { role, staged: staged.clone()?, header: Vec::new(), width })
        });
        Self(
            [Column { role: Role::Array, staged, header, width }]
                .into_iter()
                .chain(others)
                .collect(),
            format,
        )
    }

    /// Those that get a name.
    pub fn lasting(mut self) -> Self {
        self.0.retain(|column| column.role != Role::Hints);
        self
    }

    /// What this rank has written to each, by the journal.
    pub(super) fn written(&self, journal: &Journal) -> Result<Vec<(&StagedFile, Written)>> {
        let Some(mut saved) = journal.get::<Saved>(ENTRY)? else { return Ok(Vec::new()) };
        let mut written = |column: &Column| Written {
            spans: column.spans(&saved.rows),
            checksum: *saved.checksum(column.role),
        };
        Ok(self.0.iter().map(|column| (&column.staged, written(column))).collect())
    }

    /// Fails as damaged unless they are intact. Collective.
    pub fn insist(&self, ctx: &RankContext, journal: &Journal) -> Result<()> {
        let damaged = || Error::damaged(&self.0[0].staged.temporary, "it is not what was written");
        self.are_intact(ctx, journal)?.then_some(()).ok_or_else(damaged)
    }

    /// Reads back the rows that the journal has, and says whether they are as written. Collective.
    pub fn are_intact(&self, ctx: &RankContext, journal: &Journal) -> Result<bool> {
        let mut intact = true;
        for (staged, written) in self.written(journal)? {
            intact &= written.is_intact(ctx, &staged.wherever())?;
        }
        ctx.comm.all(intact)
    }
}

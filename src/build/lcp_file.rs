//! The LCP array of a build, from the finished array and its hints.
//!
//! The length computed for a row is the prefix that it shares with the next row, so it is written as the next row's
//! entry. The ranks write the rows that they sorted, wave by wave.

use std::hint::select_unpredictable;

use serde::{Deserialize, Serialize};
use sufflux_dcx::{
    Steps,
    array::{
        RowSlice,
        lookup::{self, Answers},
    },
    lcp::{Ends, HintedRows},
    text::{Checksum, Text, table::PackedText},
};
use sufflux_em::{Event, RankContext, Result, Worker, clock::Phase, journal::Journal};
use sufflux_index::write::{ArrayWriter, EarlySync, SliceWriter, StagedFile, Written};

/// The journal's entry for what is written.
const ENTRY: &str = "lcp";

const COMPARE: Phase = Phase { action: "comparing long matches", ends_at: 1.2 };
const WRITE: Phase = Phase { action: "writing the LCP array", ends_at: 1.55 };
/// The progress at which a build with an LCP array ends, on a scale where a build without one ends at 1.
pub const LCP_ENDS_AT: f64 = 1.56;

#[derive(Default, Serialize, Deserialize)]
struct SavedFile {
    /// The slices that are written, and the offset after them.
    slices: usize,
    end: u64,
    written: Written,
    complete: bool,
}

pub struct LcpFile<'a> {
    pub ctx: &'a RankContext<'a>,
    pub journal: &'a Journal,
    pub staged: &'a StagedFile,
    /// The bytes of an entry.
    pub width: usize,
}

impl LcpFile<'_> {
    /// Whether an entry of the journal holds only for the array as the ranks wrote it.
    pub fn depends_on_array(entry: &str) -> bool {
        entry == ENTRY || HintedRows::is_entry(entry)
    }

    fn saved(&self) -> Result<SavedFile> {
        Ok(self.journal.get(ENTRY)?.unwrap_or_default())
    }

    /// Reads back what the journal has, and says whether it is as written. Collective.
    pub fn is_intact(&self) -> Result<bool> {
        let is_intact = self.saved()?.written.is_intact(self.ctx, &self.staged.wherever())?;
        self.ctx.comm.all(is_intact)
    }

    /// The checksum of the complete file. Collective.
    pub fn checksum(&self) -> Result<Checksum> {
        self.ctx.comm.sum_values(&self.saved()?.written.checksum)
    }

    /// Writes what is missing, from an array that was written with hints. The sort has deleted its
    /// chunks, so `deal` deals them out again. Collective.
    pub fn complete(
        &self,
        steps: &Steps,
        array: &ArrayWriter,
        deal: impl FnOnce() -> Result<Text>,
    ) -> Result<()> {
        if self.resume()? {
            return Ok(());
        }
        let text = deal()?;
        let packed = &PackedText { text, blocks: steps.open_chunks(0)? };
        let rows = &array.read_rows(self.ctx, &text.chunks)?;
        let hints = &array.written_hints().expect("a build with an LCP array writes hints");
        let rows = HintedRows { rows, hints, traffic: self.ctx.scratch.traffic() };
        steps.begin(0, COMPARE);
        let ends = rows.compare(self.ctx, self.journal, packed)?;
        steps.begin(0, WRITE);
        self.write(steps, rows, &ends)
    }

    /// Cuts the file back to the part that is committed and intact. Returns whether the file is complete.
    /// Collective.
    fn resume(&self) -> Result<bool> {
        let ctx = self.ctx;
        self.staged.create(ctx.comm)?;
        if !self.is_intact()? {
            ctx.watch.tell(Event::Notice("the unfinished LCP array is damaged; writing it again"));
            self.journal.forget(ctx, |entry| entry == ENTRY)?;
        }
        let saved = self.saved()?;
        self.staged.truncate(ctx.comm, saved.end)?;
        Ok(saved.complete)
    }

    fn write(&self, steps: &Steps, hinted: HintedRows, ends: &Ends) -> Result<()> {
        let Self { ctx, journal, staged, width } = *self;
        let rows = hinted.rows;
        let mut saved = self.saved()?;
        let offset = |row: u64| (row + 1).min(rows.n) * width as u64;
        ctx.watch.expect(lookup::UNITS_OF_A_BLOCK * rows.blocks());
        let done = rows.slices().nth(saved.slices).map_or(0, |slice| slice.blocks.start);
        ctx.watch.advance(lookup::UNITS_OF_A_BLOCK * done);
        let mut early_sync = EarlySync::default();
        for RowSlice { rows: span, blocks } in rows.slices().skip(saved.slices) {
            let slice = staged.slice(&ctx.scratch, offset(span.start)..offset(span.end))?;
            for wave in lookup::waves(ctx, rows, blocks)? {
                early_sync.begin(&ctx.scratch, std::iter::once(staged.temporary.clone()))?;
                let long_lengths = hinted.long_lengths(ctx, wave, ends)?;
                ctx.run(|worker| write_lengths(worker, hinted, &long_lengths, &slice, width))?;
                long_lengths.discard(ctx)?;
            }
            saved.written.add(slice.finish(ctx.comm)?);
            let rows_done = ctx.comm.max(span.end)?;
            saved.slices += 1;
            saved.end = offset(rows_done);
            steps.note_progress(rows_done, rows.n);
            journal.commit(ctx, ENTRY, &saved, |_| false)?;
        }
        early_sync.end()?;
        // The first row has no row before it, so its entry is 0.
        saved.written.add(staged.write_header(ctx, &[0; 8][..offset(0) as usize])?);
        saved.complete = true;
        journal.commit(ctx, ENTRY, &saved, |entry| entry != ENTRY && Self::depends_on_array(entry))
    }
}

/// Writes the entries for the blocks that one worker gets of a wave.
fn write_lengths(
    worker: &Worker,
    hinted: HintedRows,
    long_lengths: &Answers,
    slice: &SliceWriter,
    width: usize,
) -> Result<()> {
    let rows = hinted.rows;
    let mut hint_buffer = rows.buffer(&worker.budget)?;
    let mut entries = rows.buffer(&worker.budget)?;
    long_lengths.drain(worker, |block, long_lengths| {
        let hints = hinted.read_hints(block, &mut hint_buffer)?;
        let bytes = entries.cast_mut::<u8>();
        for (index, (&hint, &long)) in hints.iter().zip(&*long_lengths).enumerate() {
            let length = select_unpredictable(hint.is_long(), long, hint.0.into());
            bytes[index * width..][..8].copy_from_slice(&length.to_le_bytes());
        }
        let span = rows.span(block);
        let count = hints.len() - usize::from(span.end == rows.n);
        slice.write((span.start + 1) * width as u64, &bytes[..count * width])
    })
}

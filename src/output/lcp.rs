//! The LCP array of a build, from the finished array and its hints.
//!
//! A row's length is what it shares with the next, so it is that one's entry. The ranks write the
//! rows that they sorted, wave by wave.

use serde::{Deserialize, Serialize};
use sufflux_em::{RankContext, Result, Worker, journal::Journal};

use super::{
    slice::{SliceWriter, Written},
    staged::StagedFile,
};
use crate::{
    dcx::hint,
    lcp::{Hints, ends::Ends},
    rows::{Rows, lookup},
    text::Checksum,
};

/// The journal's entry.
const ENTRY: &str = "lcp";

#[derive(Default, Serialize, Deserialize)]
struct Saved {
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
    pub width: usize,
}

impl LcpFile<'_> {
    /// Whether an entry holds only for the array as the ranks wrote it.
    pub fn follows_array(entry: &str) -> bool {
        entry == ENTRY || entry == crate::lcp::ENTRY || entry.starts_with("ends.")
    }

    fn saved(&self) -> Result<Saved> {
        Ok(self.journal.get(ENTRY)?.unwrap_or_default())
    }

    /// Reads back what the journal has, and says whether it is as written. Collective.
    pub fn is_intact(&self) -> Result<bool> {
        let intact = self.saved()?.written.is_intact(self.ctx, &self.staged.wherever())?;
        self.ctx.comm.all(intact)
    }

    /// Goes on from what is sound, and says whether that is all. Collective.
    pub fn take_up(&self) -> Result<bool> {
        self.staged.create(self.ctx.comm)?;
        if !self.is_intact()? {
            self.ctx.watch.tell(sufflux_em::Event::Notice(
                "the unfinished LCP array is damaged; writing it again",
            ));
            self.journal.forget(self.ctx, |entry| entry == ENTRY)?;
        }
        let saved = self.saved()?;
        self.staged.truncate(self.ctx.comm, saved.end).map(|()| saved.complete)
    }

    /// Of the complete file. Collective.
    pub fn checksum(&self) -> Result<Checksum> {
        self.ctx.comm.sum_values(&self.saved()?.written.checksum)
    }

    /// Writes what is missing. Collective.
    pub fn write(
        &self,
        (rows, hints): (&Rows, Hints),
        ends: &Ends,
        note: impl Fn(u64),
    ) -> Result<()> {
        let (ctx, mut saved) = (self.ctx, self.saved()?);
        let width = self.width;
        let offset = |row: u64| (row + 1).min(rows.n) * self.width as u64;
        ctx.watch.expect(rows.blocks());
        ctx.watch.advance(rows.slices().nth(saved.slices).map_or(0, |(_, blocks)| blocks.start));
        for (span, blocks) in rows.slices().skip(saved.slices) {
            let slice = self.staged.slice(&ctx.scratch, offset(span.start)..offset(span.end))?;
            for wave in lookup::waves(ctx, rows, blocks)? {
                let answers = crate::lcp::long_lengths(ctx, (rows, hints), wave, ends)?;
                ctx.run(|worker| pour(worker, (rows, hints), &answers, &slice, width))?;
                ctx.scratch.sweep(|name| name != lookup::ANSWERS)?;
            }
            saved.written.add(slice.finish(ctx.comm)?);
            let row = ctx.comm.max(span.end)?;
            (saved.slices, saved.end) = (saved.slices + 1, offset(row));
            note(row);
            self.journal.commit(ctx, ENTRY, &saved, |_| false)?;
        }
        saved.written.add(self.staged.write_header(ctx, &[0; 8][..offset(0) as usize])?);
        saved.complete = true;
        self.journal
            .commit(ctx, ENTRY, &saved, |entry| entry != ENTRY && Self::follows_array(entry))
    }
}

fn pour(
    worker: &Worker,
    (rows, hints): (&Rows, Hints),
    answers: &lookup::Answers,
    slice: &SliceWriter,
    width: usize,
) -> Result<()> {
    let (mut short, mut entries) = (rows.buffer(&worker.budget)?, rows.buffer(&worker.budget)?);
    answers.drain(worker, |block, long| {
        let span = rows.span(block);
        let (short, bytes) =
            (&mut short.cast_mut()[..(span.end - span.start) as usize], entries.cast_mut::<u8>());
        hints(block, short)?;
        for (index, (&short, &long)) in short.iter().zip(&*long).enumerate() {
            let length = std::hint::select_unpredictable(hint::is_long(short), long, short.into());
            bytes[index * width..][..8].copy_from_slice(&length.to_le_bytes());
        }
        let count = short.len() - usize::from(span.end == rows.n);
        slice.write((span.start + 1) * width as u64, &bytes[..count * width])
    })
}

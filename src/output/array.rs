//! The outlet of the top level: it writes the array, and checks it on the way.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use sufflux_em::{
    Buffer, Env, Result, Worker, journal::Journal, scratch::Scratch, sort::Cursor, spread::BATCH,
};

use super::staged::{Slice, Staged};
use crate::{
    check::{Stretch, Stretches},
    dcx::outlet::{Outlet, Stream},
    text::Survey,
};

/// The journal's entry.
const ENTRY: &str = "array";

#[derive(Serialize, Deserialize)]
struct Saved {
    cursor: Cursor,
    /// The check of the rows before the cursor, on rank 0.
    checked: Stretch,
}

pub struct ArrayOutlet<'a> {
    staged: &'a Staged,
    scratch: Scratch,
    survey: &'a Survey,
    width: usize,
    saved: Saved,
    slice: Option<Slice>,
    stretches: Stretches,
}

impl<'a> ArrayOutlet<'a> {
    /// Goes on from the journal's entry, if there is one.
    pub fn open(
        env: &Env,
        journal: &Journal,
        staged: &'a Staged,
        survey: &'a Survey,
        width: usize,
    ) -> Result<Self> {
        let fresh = || Saved { cursor: Cursor::default(), checked: Stretch::new(survey, 0) };
        let (saved, scratch) = (journal.get(ENTRY)?.unwrap_or_else(fresh), env.scratch.clone());
        Ok(Self {
            staged,
            scratch,
            survey,
            width,
            saved,
            slice: None,
            stretches: Stretches::default(),
        })
    }

    /// On rank 0, the check of all rows so far.
    pub fn checked(&self) -> &Stretch {
        &self.saved.checked
    }
}

impl Outlet for ArrayOutlet<'_> {
    fn cursor(&self) -> Cursor {
        self.saved.cursor.clone()
    }

    fn stream_words(&self, share: usize) -> usize {
        (share / 32).clamp(2 * BATCH, 1 << 15)
    }

    fn bytes_to_come(&self) -> u64 {
        0
    }

    fn posts(&self) -> bool {
        false
    }

    fn begin(&mut self, rows: Range<u64>) -> Result<()> {
        let width = self.width as u64;
        self.slice = Some(self.staged.slice(&self.scratch, rows.start * width..rows.end * width)?);
        Ok(())
    }

    fn open<'b>(&'b self, worker: &'b Worker) -> Result<Box<dyn Stream + 'b>> {
        let buffer = worker.budget.reserve("output", self.stream_words(worker.budget.total()))?;
        Ok(Box::new(ArrayStream { outlet: self, buffer, len: 0, offset: 0, stretch: None }))
    }

    fn commit(
        &mut self,
        env: &Env,
        journal: &Journal,
        next: Cursor,
        consumed: &dyn Fn(&str) -> bool,
    ) -> Result<()> {
        self.slice.take().map_or(Ok(()), |slice| slice.finish(env.comm))?;
        self.stretches.collect(env.comm, &self.survey.key, &mut self.saved.checked)?;
        self.saved.cursor = next;
        journal.commit(env, ENTRY, &self.saved, consumed)
    }
}

struct ArrayStream<'a> {
    outlet: &'a ArrayOutlet<'a>,
    buffer: Buffer,
    /// The bytes in the buffer, and their offset in the array.
    len: usize,
    offset: u64,
    stretch: Option<Stretch>,
}

impl ArrayStream<'_> {
    fn flush(&mut self) -> Result<()> {
        let (offset, len) = (self.offset, std::mem::take(&mut self.len));
        self.offset += len as u64;
        self.outlet
            .slice
            .iter()
            .try_for_each(|slice| slice.write(offset, &self.buffer.cast()[..len]))
    }

    fn close(&mut self) -> Result<()> {
        if let Some(stretch) = self.stretch.take() {
            self.outlet.stretches.insert(&self.outlet.survey.key, stretch);
        }
        self.flush()
    }
}

impl Stream for ArrayStream<'_> {
    fn seek(&mut self, row: u64) -> Result<()> {
        self.close()?;
        self.offset = row * self.outlet.width as u64;
        self.stretch = Some(Stretch::new(self.outlet.survey, row));
        Ok(())
    }

    fn push(&mut self, pairs: &[u64]) -> Result<()> {
        self.stretch.iter_mut().for_each(|stretch| stretch.add(self.outlet.survey, pairs));
        if self.len + pairs.len() / 2 * 8 > size_of_val(&*self.buffer) {
            self.flush()?;
        }
        let (bytes, mut len) = (self.buffer.cast_mut::<u8>(), self.len);
        for position in pairs.iter().step_by(2) {
            bytes[len..len + 8].copy_from_slice(&position.to_le_bytes());
            len += self.outlet.width;
        }
        self.len = len;
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.close()
    }
}

//! The outlet of the top level: it writes the array, and checks it on the way.

use std::{fs::File, ops::Range, sync::Mutex};

use serde::{Deserialize, Serialize};
use sufflux_em::{
    Buffer, Env, Error, Event, Result, Worker, journal::Journal, lock, scratch::Scratch,
    sort::Cursor, spread::BATCH,
};

use super::staged::{Slice, Staged};
use crate::{
    check::{Stretch, Stretches},
    dcx::outlet::{Outlet, Stream},
    text::{Checksum, Survey, input},
};

/// The journal's entry.
const ENTRY: &str = "array";

#[derive(Serialize, Deserialize)]
struct Saved {
    cursor: Cursor,
    /// The check of the rows before the cursor, on rank 0.
    checked: Stretch,
    /// The rows that this rank wrote, and the checksum of their bytes.
    rows: Vec<Range<u64>>,
    checksum: Checksum,
}

pub struct ArrayOutlet<'a> {
    staged: &'a Staged,
    scratch: Scratch,
    survey: &'a Survey,
    width: usize,
    saved: Saved,
    slice: Option<Slice>,
    stretches: Stretches,
    /// Of this wave's bytes.
    checksum: Mutex<Checksum>,
}

impl<'a> ArrayOutlet<'a> {
    /// Goes on from the journal's entry, if the file still holds what that says. Collective.
    pub fn open(
        env: &Env,
        journal: &Journal,
        staged: &'a Staged,
        survey: &'a Survey,
        width: usize,
    ) -> Result<Self> {
        staged.create(env.comm)?;
        if !Self::is_intact(env, journal, staged, width)? {
            env.watch.tell(Event::Notice("the unfinished array is damaged; writing it again"));
            journal.forget(env, |entry| entry == ENTRY)?;
        }
        let (cursor, checked) = (Cursor::default(), Stretch::new(survey, 0));
        let saved = journal.get(ENTRY)?.unwrap_or(Saved {
            cursor,
            checked,
            rows: Vec::new(),
            checksum: Checksum::default(),
        });
        staged.truncate(env.comm, saved.cursor.row * width as u64)?;
        let (scratch, stretches, checksum) =
            (env.scratch.clone(), Stretches::default(), Mutex::default());
        Ok(Self { staged, scratch, survey, width, saved, slice: None, stretches, checksum })
    }

    /// Reads back the rows that the journal has, and says whether they are as written. Collective.
    pub fn is_intact(env: &Env, journal: &Journal, staged: &Staged, width: usize) -> Result<bool> {
        let intact = |saved: Saved| {
            let portion = |rows: &Range<u64>| {
                staged.portion(rows.start * width as u64..rows.end * width as u64)
            };
            let portions: Vec<_> = saved.rows.iter().map(portion).collect();
            input::checksum_if_readable(env, &portions).map(|sum| sum == Some(saved.checksum))
        };
        Ok(env.comm.min(journal.get(ENTRY)?.map_or(Ok(true), intact)?.into())? == 1)
    }

    /// Fails as damaged if the file was cut or removed behind the job's back. Collective.
    pub fn close(&self, env: &Env, journal: &Journal) -> Result<()> {
        // That leaves it short, or with a hole. Only then is it worth reading back.
        let whole = |rows: &Range<u64>| {
            let portion =
                self.staged.portion(rows.start * self.width as u64..rows.end * self.width as u64);
            let first_hole =
                |file: File| rustix::fs::seek(file, rustix::fs::SeekFrom::Hole(0)).ok();
            File::open(&portion.path).ok().and_then(first_hole)
                >= Some(portion.span.end - portion.origin)
        };
        let suspect = env.comm.max((!self.saved.rows.iter().all(whole)).into())? == 1;
        if suspect && !Self::is_intact(env, journal, self.staged, self.width)? {
            return Err(Error::damaged(&self.staged.temporary, "it is not what was written"));
        }
        Ok(())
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

    fn prepare(&mut self, _: &Env) -> Result<()> {
        Ok(())
    }

    fn begin(&mut self, rows: Range<u64>) -> Result<()> {
        self.saved.rows.extend((!rows.is_empty()).then(|| rows.clone()));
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
        self.saved.checksum = self.saved.checksum + std::mem::take(&mut *lock(&self.checksum));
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
        let sum = Checksum::of(offset, &self.buffer.cast()[..len]);
        let mut total = lock(&self.outlet.checksum);
        *total = *total + sum;
        drop(total);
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

//! The outlet of the top level: it writes the array and the BWT, and checks them on the way.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use sufflux_em::{
    Buffer, Env, Error, Event, Result, Worker, journal::Journal, scratch::Scratch, sort::Cursor,
    spread::BATCH,
};

use super::{
    OutputFormat, Outputs, Staged,
    slice::{Slice, Written},
};
use crate::{
    check::{Stretch, Stretches},
    dcx::outlet::{Outlet, Stream},
    text::{Checksum, Survey},
};

/// The journal's entry.
const ENTRY: &str = "array";

#[derive(Serialize, Deserialize)]
struct Saved {
    cursor: Cursor,
    /// The check of the rows before the cursor, on rank 0.
    checked: Stretch,
    /// The rows that this rank wrote, and the checksums of their bytes.
    rows: Vec<Range<u64>>,
    checksum: Checksum,
    #[serde(default)]
    bwt_checksum: Checksum,
}

/// A file with something for each row.
struct Column {
    staged: Staged,
    header: Vec<u8>,
    width: usize,
}

impl Column {
    fn offset(&self, row: u64) -> u64 {
        self.header.len() as u64 + row * self.width as u64
    }
}

/// The array, then the BWT if it is wanted.
pub struct Columns(Vec<Column>, OutputFormat);

impl Columns {
    pub fn new(
        outputs: &Outputs,
        format: OutputFormat,
        n: u64,
        width: usize,
        symbol_bytes: usize,
    ) -> Self {
        let array =
            Column { staged: outputs.array.clone(), header: format.header(n, width), width };
        let bwt = outputs.bwt.clone().map(|staged| Column {
            staged,
            header: Vec::new(),
            width: symbol_bytes,
        });
        Self([array].into_iter().chain(bwt).collect(), format)
    }

    /// What this rank has written to each, by the journal.
    fn written(&self, journal: &Journal) -> Result<Vec<(&Staged, Written)>> {
        let Some(saved) = journal.get::<Saved>(ENTRY)? else { return Ok(Vec::new()) };
        let columns = self.0.iter().zip([saved.checksum, saved.bwt_checksum]);
        let spans = |column: &Column| {
            saved
                .rows
                .iter()
                .map(|rows| column.offset(rows.start)..column.offset(rows.end))
                .collect()
        };
        Ok(columns
            .map(|(column, checksum)| (&column.staged, Written { spans: spans(column), checksum }))
            .collect())
    }

    /// Reads back the rows that the journal has, and says whether they are as written. Collective.
    pub fn are_intact(&self, env: &Env, journal: &Journal) -> Result<bool> {
        let mut intact = true;
        for (staged, written) in self.written(journal)? {
            intact &= written.is_intact(env, &staged.wherever())?;
        }
        Ok(env.comm.min(intact.into())? == 1)
    }
}

pub struct ArrayOutlet<'a> {
    columns: &'a Columns,
    scratch: Scratch,
    survey: &'a Survey,
    saved: Saved,
    /// Of this wave, for each column.
    slices: Vec<Slice>,
    stretches: Stretches,
}

impl<'a> ArrayOutlet<'a> {
    /// Goes on from the journal's entry, if the files still hold what that says. Collective.
    pub fn open(
        env: &Env,
        journal: &Journal,
        columns: &'a Columns,
        survey: &'a Survey,
    ) -> Result<Self> {
        columns.0.iter().try_for_each(|column| column.staged.create(env.comm))?;
        if !columns.are_intact(env, journal)? {
            env.watch.tell(Event::Notice("the unfinished array is damaged; writing it again"));
            journal.forget(env, |entry| entry == ENTRY)?;
        }
        let (cursor, checked, checksum) =
            (Cursor::default(), Stretch::new(survey, 0), Checksum::default());
        let fresh = Saved { cursor, checked, rows: Vec::new(), checksum, bwt_checksum: checksum };
        let saved = journal.get(ENTRY)?.unwrap_or(fresh);
        for column in &columns.0 {
            column.staged.truncate(env.comm, column.offset(saved.cursor.row))?;
        }
        let (scratch, stretches) = (env.scratch.clone(), Stretches::default());
        Ok(Self { columns, scratch, survey, saved, slices: Vec::new(), stretches })
    }

    /// Writes the headers. Fails as damaged if a file was cut or removed behind the job's back.
    /// Collective.
    pub fn close(&self, env: &Env, journal: &Journal) -> Result<()> {
        for column in &self.columns.0 {
            column.staged.write_header(env, &column.header)?;
        }
        let whole = self
            .columns
            .written(journal)?
            .iter()
            .all(|(staged, written)| written.looks_whole(staged));
        if env.comm.min(whole.into())? == 0 && !self.columns.are_intact(env, journal)? {
            return Err(Error::damaged(
                &self.columns.0[0].staged.temporary,
                "it is not what was written",
            ));
        }
        Ok(())
    }

    /// On rank 0, the check of all rows so far.
    pub fn checked(&self) -> &Stretch {
        &self.saved.checked
    }
}

/// The words of a column's buffer.
fn buffer_words(share: usize) -> usize {
    (share / 32).clamp(2 * BATCH, 1 << 15)
}

impl Outlet for ArrayOutlet<'_> {
    fn cursor(&self) -> Cursor {
        self.saved.cursor.clone()
    }

    fn stream_words(&self, share: usize) -> usize {
        self.columns.0.len() * buffer_words(share)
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
        let slice = |column: &Column| {
            column.staged.slice(&self.scratch, column.offset(rows.start)..column.offset(rows.end))
        };
        self.slices = self.columns.0.iter().map(slice).collect::<Result<_>>()?;
        Ok(())
    }

    fn open<'b>(&'b self, worker: &'b Worker) -> Result<Box<dyn Stream + 'b>> {
        let buffer = |_| worker.budget.reserve("output", buffer_words(worker.budget.total()));
        let buffers = self.slices.iter().map(buffer).collect::<Result<_>>()?;
        Ok(Box::new(ArrayStream { outlet: self, buffers, row: 0, held: 0, stretch: None }))
    }

    fn commit(
        &mut self,
        env: &Env,
        journal: &Journal,
        next: Cursor,
        consumed: &dyn Fn(&str) -> bool,
    ) -> Result<()> {
        for (slice, sum) in
            self.slices.drain(..).zip([&mut self.saved.checksum, &mut self.saved.bwt_checksum])
        {
            *sum = *sum + slice.finish(env.comm)?.1;
        }
        self.stretches.collect(env.comm, &self.survey.key, &mut self.saved.checked)?;
        self.saved.cursor = next;
        journal.commit(env, ENTRY, &self.saved, consumed)
    }
}

struct ArrayStream<'a> {
    outlet: &'a ArrayOutlet<'a>,
    buffers: Vec<Buffer>,
    /// The first row in the buffers, and how many they hold.
    row: u64,
    held: usize,
    stretch: Option<Stretch>,
}

impl ArrayStream<'_> {
    fn flush(&mut self) -> Result<()> {
        let (row, held) = (self.row, std::mem::take(&mut self.held));
        self.row += held as u64;
        let mut parts = self.outlet.columns.0.iter().zip(&self.outlet.slices).zip(&self.buffers);
        parts.try_for_each(|((column, slice), buffer)| {
            slice.write(column.offset(row), &buffer.cast()[..held * column.width])
        })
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
        self.row = row;
        self.stretch = Some(Stretch::new(self.outlet.survey, row));
        Ok(())
    }

    fn push(&mut self, pairs: &[u64]) -> Result<()> {
        let (survey, width) = (self.outlet.survey, self.outlet.columns.0[0].width);
        self.stretch.iter_mut().for_each(|stretch| stretch.add(survey, pairs));
        let pairs = pairs.as_chunks::<2>().0;
        if (self.held + pairs.len()) * width.max(4) + 8 > size_of_val(&*self.buffers[0]) {
            self.flush()?;
        }
        let (bytes, mut at) = (self.buffers[0].cast_mut::<u8>(), self.held * width);
        let encoding = survey.alphabet.encoding;
        let scale = self.outlet.columns.1.scale(encoding.bytes);
        for [position, _] in pairs {
            bytes[at..at + 8].copy_from_slice(&(position * scale).to_le_bytes());
            at += width;
        }
        if let Some(bwt) = self.buffers.get_mut(1) {
            let bytes = bwt.cast_mut::<u8>();
            for (&[position, code], row) in pairs.iter().zip(self.held..) {
                let symbol = survey.alphabet.symbols().get(code as usize).filter(|_| position > 0);
                let token = symbol.map_or(0, |&symbol| encoding.turn(symbol));
                bytes[row * encoding.bytes..][..4].copy_from_slice(&token.to_le_bytes());
            }
        }
        self.held += pairs.len();
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.close()
    }
}

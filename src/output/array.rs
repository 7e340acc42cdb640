//! The outlet of the top level: it writes the array and the BWT, and checks them on the way.

use std::ops::Range;

use sufflux_em::{
    Buffer, Event, RankContext, Result, Worker, journal::Journal, router::BATCH, scratch::Scratch,
    sort::SortProgress,
};

use super::{
    columns::{Column, Columns, ENTRY, Role, Saved},
    lcp::LcpFile,
    sabotage,
    slice::SliceWriter,
};
use crate::{
    check::{PartialProof, PartialProofs},
    dcx::{
        hint,
        sink::{RowSink, RowWriter},
    },
    ingest::Survey,
    rows::{Numbers, Rows},
    text::{Checksum, Chunks, DividedFile},
};

pub struct ArraySink<'a> {
    columns: &'a Columns,
    scratch: Scratch,
    survey: &'a Survey,
    saved: Saved,
    /// Of this wave, for each column.
    slices: Vec<SliceWriter>,
    stretches: PartialProofs,
}

impl<'a> ArraySink<'a> {
    /// Goes on from the journal's entry, if the files still hold what that says. Collective.
    pub fn open(
        ctx: &RankContext,
        journal: &Journal,
        columns: &'a Columns,
        survey: &'a Survey,
    ) -> Result<Self> {
        columns.0.iter().try_for_each(|column| column.staged.create(ctx.comm))?;
        if !columns.are_intact(ctx, journal)? {
            ctx.watch.tell(Event::Notice("the unfinished array is damaged; writing it again"));
            journal.forget(ctx, |entry| entry == ENTRY || LcpFile::follows_array(entry))?;
        }
        let saved = journal.get(ENTRY)?.unwrap_or_else(|| Saved::new(survey));
        for column in &columns.0 {
            column.staged.truncate(ctx.comm, column.offset(saved.cursor.row))?;
        }
        let (scratch, stretches) = (ctx.scratch.clone(), PartialProofs::default());
        Ok(Self { columns, scratch, survey, saved, slices: Vec::new(), stretches })
    }

    /// Writes the headers. Fails as damaged if a file was cut or removed behind the job's back.
    /// Collective.
    pub fn close(&self, ctx: &RankContext, journal: &Journal) -> Result<()> {
        for column in &self.columns.0 {
            column.staged.write_header(ctx, &column.header)?;
        }
        let whole = self
            .columns
            .written(journal)?
            .iter()
            .all(|(staged, written)| written.looks_whole(staged));
        if ctx.comm.min(whole.into())? == 0 { self.columns.insist(ctx, journal) } else { Ok(()) }
    }

    /// The checksum of the array's entries. Collective.
    pub fn checksum(&self, ctx: &RankContext) -> Result<Checksum> {
        ctx.comm.sum_values(&self.saved.checksum)
    }

    /// The rows that this rank wrote, and the file of their hints. Collective.
    pub fn read_back(&self, ctx: &RankContext, chunks: &Chunks) -> Result<(Rows, DividedFile)> {
        let sliced = |column: &Column| DividedFile {
            path: column.staged.temporary.clone(),
            ranges: column
                .spans(&self.saved.rows)
                .into_iter()
                .map(|span| column.staged.range(span))
                .collect(),
            len: column.offset(chunks.n),
        };
        let Columns(columns, format) = self.columns;
        let (array, hints) = (&columns[0], &columns[columns.len() - 1]);
        let numbers = Numbers { file: sliced(array), header: array.offset(0), width: array.width };
        let scale = format.scale(self.survey.alphabet.encoding.bytes);
        Ok((Rows::open(ctx, numbers, scale, self.saved.rows.clone(), chunks)?, sliced(hints)))
    }

    /// On rank 0, the check of all rows so far.
    pub fn checked(&self) -> &PartialProof {
        &self.saved.checked
    }
}

/// The words of a column's buffer.
pub fn buffer_words(share: usize) -> usize {
    (share / 32).clamp(2 * BATCH, 1 << 15)
}

impl RowSink for ArraySink<'_> {
    fn cursor(&self) -> SortProgress {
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

    fn takes_hints(&self) -> bool {
        self.columns.0.iter().any(|column| column.role == Role::Hints)
    }

    fn prepare(&mut self, _: &RankContext) -> Result<()> {
        Ok(())
    }

    fn begin(&mut self, rows: Range<u64>) -> Result<()> {
        self.saved.rows.push(rows.clone());
        let slice = |column: &Column| {
            column.staged.slice(&self.scratch, column.offset(rows.start)..column.offset(rows.end))
        };
        self.slices = self.columns.0.iter().map(slice).collect::<Result<_>>()?;
        Ok(())
    }

    fn open<'b>(&'b self, worker: &'b Worker) -> Result<Box<dyn RowWriter + 'b>> {
        let buffer = |_| worker.budget.reserve("output", buffer_words(worker.budget.total()));
        let buffers = self.slices.iter().map(buffer).collect::<Result<_>>()?;
        Ok(Box::new(ArrayStream { outlet: self, buffers, row: 0, held: 0, stretch: None }))
    }

    fn commit(
        &mut self,
        ctx: &RankContext,
        journal: &Journal,
        next: SortProgress,
        consumed: &dyn Fn(&str) -> bool,
    ) -> Result<()> {
        for (slice, column) in self.slices.drain(..).zip(&self.columns.0) {
            let sum = self.saved.checksum(column.role);
            *sum += slice.finish(ctx.comm)?.1;
        }
        self.stretches.collect(ctx.comm, &self.survey.digest().key, &mut self.saved.checked)?;
        self.saved.cursor = next;
        journal.commit(ctx, ENTRY, &self.saved, consumed)
    }
}

struct ArrayStream<'a> {
    outlet: &'a ArraySink<'a>,
    buffers: Vec<Buffer>,
    /// The first row in the buffers, and how many they hold.
    row: u64,
    held: usize,
    stretch: Option<PartialProof>,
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
            self.outlet.stretches.insert(&self.outlet.survey.digest().key, stretch);
        }
        self.flush()
    }
}

impl RowWriter for ArrayStream<'_> {
    fn seek(&mut self, row: u64) -> Result<()> {
        self.close()?;
        self.row = row;
        self.stretch = Some(PartialProof::new(&self.outlet.survey.digest(), row));
        Ok(())
    }

    fn push(&mut self, pairs: &[u64]) -> Result<()> {
        let (survey, width) = (self.outlet.survey, self.outlet.columns.0[0].width);
        let (mut pairs, mut bare) = (pairs.as_chunks::<2>().0, [[0; 2]; BATCH]);
        let damaged = sabotage::damaged(pairs, survey.n);
        pairs = damaged.as_deref().unwrap_or(pairs);
        if (self.held + pairs.len()) * width.max(4) + 8 > size_of_val(&*self.buffers[0]) {
            self.flush()?;
        }
        let columns = &self.outlet.columns.0;
        let place = |role| columns.iter().position(|column| column.role == role);
        if let Some(hints) = place(Role::Hints) {
            let hints = &mut self.buffers[hints].cast_mut::<u8>()[self.held..];
            for ((&[position, second], bare), hint) in pairs.iter().zip(&mut bare).zip(hints) {
                (*bare, *hint) =
                    ([position, second % (1 << hint::SHIFT)], (second >> hint::SHIFT) as u8);
            }
            pairs = &bare[..pairs.len()];
        }
        self.stretch
            .iter_mut()
            .for_each(|stretch| stretch.add(&survey.digest(), bytemuck::cast_slice(pairs)));
        let (bytes, mut at) = (self.buffers[0].cast_mut::<u8>(), self.held * width);
        let encoding = survey.alphabet.encoding;
        let scale = self.outlet.columns.1.scale(encoding.bytes);
        for [position, _] in pairs {
            bytes[at..at + 8].copy_from_slice(&(position * scale).to_le_bytes());
            at += width;
        }
        if let Some(bwt) = place(Role::Bwt) {
            let bytes = self.buffers[bwt].cast_mut::<u8>();
            for (&[position, code], row) in pairs.iter().zip(self.held..) {
                let symbol = survey.alphabet.symbols().get(code as usize).filter(|_| position > 0);
                let token = symbol.map_or(0, |&symbol| encoding.reorder(symbol));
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

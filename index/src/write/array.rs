//! Writing the array and the other columns wave by wave, and checking the rows as they pass.

use std::{ops::Range, sync::Mutex};

use sufflux_dcx::array::{NumberFile, RowReader};
use sufflux_dcx::{
    check::{PartialProof, PartialProofs, Row, TextDigest},
    text::{Checksum, Chunks, DividedFile, Encoding},
};
use sufflux_em::{
    Buffer, Event, RankContext, Result, Worker, comm::Comm, journal::Journal, lock, router::BATCH,
    scratch::Scratch, sort::SortProgress,
};

use super::{
    columns::{Column, ColumnKind, Columns, ENTRY, SavedColumns},
    early_sync::EarlySync,
    sabotage,
    slice::SliceWriter,
};

/// A column's buffer takes a worker's share divided by `BUFFER_DIVISOR`, but between `LEAST_BUFFER`
/// and `MOST_BUFFER` words. The least holds a batch of the widest entries.
const BUFFER_DIVISOR: usize = 32;
const LEAST_BUFFER: usize = 2 * BATCH;
const MOST_BUFFER: usize = 1 << 15;

/// The words of a column's buffer.
pub fn column_words(share: usize) -> usize {
    (share / BUFFER_DIVISOR).clamp(LEAST_BUFFER, MOST_BUFFER)
}

pub struct ArrayWriter<'a> {
    columns: &'a Columns,
    scratch: Scratch,
    text: TextDigest<'a>,
    saved: SavedColumns,
    /// This rank's slice of each column in the current wave.
    slices: Vec<SliceWriter>,
    proofs: PartialProofs,
    early_sync: Mutex<EarlySync>,
}

impl<'a> ArrayWriter<'a> {
    /// Resumes from the journal, if the files still hold the rows that it records. Otherwise it
    /// starts over, and also forgets the journal's entries for which `depend` is true. Collective.
    pub fn open(
        ctx: &RankContext,
        journal: &Journal,
        columns: &'a Columns,
        text: TextDigest<'a>,
        depend: fn(&str) -> bool,
    ) -> Result<Self> {
        for column in &columns.all {
            column.staged.create(ctx.comm)?;
        }
        if !columns.are_intact(ctx, journal)? {
            ctx.watch.tell(Event::Notice("the unfinished array is damaged; writing it again"));
            journal.forget(ctx, |entry| entry == ENTRY || depend(entry))?;
        }
        let mut saved = journal.get(ENTRY)?.unwrap_or_else(|| SavedColumns::new(&text));
        saved.proof.migrate();
        for column in &columns.all {
            column.staged.truncate(ctx.comm, column.offset(saved.progress.row))?;
        }
        Ok(Self {
            columns,
            scratch: ctx.scratch.clone(),
            text,
            saved,
            slices: Vec::new(),
            proofs: PartialProofs::default(),
            early_sync: Mutex::default(),
        })
    }

    /// The number of rows in the whole array.
    pub fn rows(&self) -> u64 {
        self.text.n
    }

    pub fn progress(&self) -> &SortProgress {
        &self.saved.progress
    }

    /// The words that a stream takes of a worker's share.
    pub fn stream_words(&self, share: usize) -> usize {
        self.columns.all.len() * column_words(share)
    }

    fn hints(&self) -> Option<&Column> {
        self.columns.all.iter().find(|column| column.kind == ColumnKind::Hints)
    }

    pub fn takes_hints(&self) -> bool {
        self.hints().is_some()
    }

    /// Begins a wave in which this rank writes `rows`.
    pub fn begin_wave(&mut self, rows: Range<u64>) -> Result<()> {
        let slice = |column: &Column| column.staged.slice(&self.scratch, column.span(&rows));
        self.slices = self.columns.all.iter().map(slice).collect::<Result<_>>()?;
        self.saved.rows.push(rows);
        Ok(())
    }

    pub fn stream(&self, worker: &Worker) -> Result<ArrayStream<'_>> {
        let buffer = |_| worker.budget.reserve("output", column_words(worker.budget.total()));
        let buffers = self.slices.iter().map(buffer).collect::<Result<_>>()?;
        Ok(ArrayStream { writer: self, buffers, row: 0, held: 0, proof: None })
    }

    /// Makes the wave durable, and deletes the steps that are `consumed`. Collective.
    pub fn commit(
        &mut self,
        ctx: &RankContext,
        journal: &Journal,
        next: SortProgress,
        consumed: &dyn Fn(&str) -> bool,
    ) -> Result<()> {
        for (slice, column) in self.slices.drain(..).zip(&self.columns.all) {
            *self.saved.checksum_of(column.kind) += slice.finish(ctx.comm)?.checksum;
        }
        self.proofs.collect(ctx.comm, &self.text.key, &mut self.saved.proof)?;
        if next.row == self.text.n {
            lock(&self.early_sync).end()?;
        } else {
            self.sync_early()?;
        }
        self.saved.progress = next;
        journal.commit(ctx, ENTRY, &self.saved, consumed)
    }

    fn sync_early(&self) -> Result<()> {
        let paths = self.columns.all.iter().map(|column| column.staged.temporary.clone());
        lock(&self.early_sync).begin(&self.scratch, paths)
    }

    /// Writes the headers. Fails as damaged if a file was cut or removed behind the job's back.
    /// Collective.
    pub fn close(&self, ctx: &RankContext, journal: &Journal) -> Result<()> {
        for column in &self.columns.all {
            column.staged.write_header(ctx, &column.header)?;
        }
        if self
            .columns
            .all_pass(ctx.comm, journal, |written, staged| Ok(written.looks_whole(staged)))?
        {
            return Ok(());
        }
        self.columns.insist_intact(ctx, journal)
    }

    /// On rank 0, the proof for all rows so far.
    pub fn proof(&self) -> &PartialProof {
        &self.saved.proof
    }

    /// The checksum of the array's entries. Collective.
    pub fn checksum(&self, comm: &Comm) -> Result<Checksum> {
        comm.sum_values(&self.saved.checksum)
    }

    /// The checksum of the BWT. Collective.
    pub fn bwt_checksum(&self, comm: &Comm) -> Result<Checksum> {
        comm.sum_values(&self.saved.bwt_checksum)
    }

    /// A reader of the rows that this rank wrote. Collective.
    pub fn read_rows(&self, ctx: &RankContext, chunks: &Chunks) -> Result<RowReader> {
        let array = self.columns.array();
        let file =
            NumberFile { file: self.written(array), header: array.offset(0), width: array.width };
        RowReader::open(ctx, file, self.columns.scale, self.saved.rows.clone(), chunks)
    }

    /// The LCP hints of the rows that this rank wrote, if the build keeps hints.
    pub fn written_hints(&self) -> Option<DividedFile> {
        self.hints().map(|column| self.written(column))
    }

    fn written(&self, column: &Column) -> DividedFile {
        DividedFile {
            path: column.staged.temporary.clone(),
            ranges: column.staged.ranges(&column.spans(&self.saved.rows)),
            len: column.offset(self.text.n),
        }
    }
}

/// One worker's buffers for a wave.
pub struct ArrayStream<'a> {
    writer: &'a ArrayWriter<'a>,
    /// A buffer for each column.
    buffers: Vec<Buffer>,
    /// The first row in the buffers. They hold `held` rows.
    row: u64,
    held: usize,
    proof: Option<PartialProof>,
}

impl ArrayStream<'_> {
    /// The rows that follow begin at `row`.
    pub fn seek(&mut self, row: u64) -> Result<()> {
        self.finish()?;
        self.writer.sync_early()?;
        self.row = row;
        self.proof = Some(self.writer.proofs.begin(&self.writer.text, row));
        Ok(())
    }

    /// Takes up to `BATCH` rows. If the build keeps LCP hints, `hints` has a byte for each row.
    pub fn push(&mut self, rows: &[Row], hints: &[u8]) -> Result<()> {
        let ArrayWriter { columns, text, .. } = self.writer;
        let damaged = sabotage::damaged(rows, text.n);
        let rows = damaged.as_deref().unwrap_or(rows);
        // No column is wider than the array or a token, and entries are stored as whole words.
        let widest = columns.array().width.max(size_of::<u32>());
        if (self.held + rows.len()) * widest + size_of::<u64>() > size_of_val(&*self.buffers[0]) {
            self.flush()?;
        }
        if let Some(proof) = &mut self.proof {
            proof.add(text, rows);
        }
        for (column, buffer) in columns.all.iter().zip(&mut self.buffers) {
            let bytes = &mut buffer.cast_mut::<u8>()[self.held * column.width..];
            match column.kind {
                ColumnKind::Array => put_entries(rows, column.width, columns.scale, bytes),
                ColumnKind::Bwt => put_bwt(rows, text.symbols, columns.encoding, bytes),
                ColumnKind::Hints => bytes[..rows.len()].copy_from_slice(&hints[..rows.len()]),
            }
        }
        self.held += rows.len();
        Ok(())
    }

    /// Writes the buffered rows, and adds their proof to the writer's.
    pub fn finish(&mut self) -> Result<()> {
        if let Some(proof) = self.proof.take() {
            self.writer.proofs.insert(&self.writer.text.key, proof);
        }
        self.flush()
    }

    fn flush(&mut self) -> Result<()> {
        let ArrayWriter { columns, slices, .. } = self.writer;
        for ((column, slice), buffer) in columns.all.iter().zip(slices).zip(&self.buffers) {
            slice.write(column.offset(self.row), &buffer.cast()[..self.held * column.width])?;
        }
        self.row += std::mem::take(&mut self.held) as u64;
        Ok(())
    }
}

fn put_entries(rows: &[Row], width: usize, scale: u64, bytes: &mut [u8]) {
    let mut at = 0;
    for row in rows {
        bytes[at..at + 8].copy_from_slice(&(row.position * scale).to_le_bytes());
        at += width;
    }
}

fn put_bwt(rows: &[Row], alphabet: &[u32], encoding: Encoding, bytes: &mut [u8]) {
    for (index, row) in rows.iter().enumerate() {
        let symbol = alphabet.get(row.preceding as usize).filter(|_| row.position > 0);
        let token = symbol.map_or(0, |&symbol| encoding.reorder(symbol));
        bytes[index * encoding.bytes..][..4].copy_from_slice(&token.to_le_bytes());
    }
}

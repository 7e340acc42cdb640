//! Marking where the text has the windows of a benchmark's document.
//!
//! Neighbouring windows overlap, so one search serves a batch of them. It looks for their **core**,
//! the symbols that all have in common. The text around each occurrence of the core then shows
//! which windows are there. That is slow for a core that occurs far more often than its windows.
//! Such a batch is halved instead, which makes the cores longer.

use std::ops::Range;

use sufflux_dcx::text::shared_bytes;
use sufflux_em::symbols::token_offsets;
use sufflux_em::{Buffer, Result, Worker, checksum};
use sufflux_index::search::{Searcher, Sequence, Store};

use crate::dups::marks::RunMarker;

/// A core has half of a window's symbols, but at most this many.
const USUAL_CORE: usize = 32;
/// Looking at this many occurrences costs as much as another search.
const FEW_ROWS: u64 = 16;
/// More occurrences of a core are looked at only if the middle window has at least one occurrence
/// for this many.
const ROWS_FOR_A_MATCH: u64 = 4;
/// The hashes of the batches that were searched for take a worker's share divided by
/// `SEEN_DIVISOR`, and at most `MOST_SEEN` words.
const SEEN_DIVISOR: usize = 16;
const MOST_SEEN: usize = 1 << 16;
/// The flags in the slot of such a batch. An empty slot is zero.
///
/// ```text
/// bit 63          2      1           0
///     [ hash       | IS_USED | WAS_FOUND ]
/// ```
const WAS_FOUND: u64 = 1;
const IS_USED: u64 = 2;

pub struct WindowSearch<'a, 'm> {
    worker: &'a Worker<'a>,
    search: Searcher<'a>,
    marker: &'a mut RunMarker<'m>,
    symbol_bytes: usize,
    /// The symbols in a window. It is `None` if the text is shorter, so that nothing is searched
    /// for.
    window: Option<usize>,
    /// The bytes of the symbol that no window may hold.
    barrier: Option<Vec<u8>>,
    /// The symbols of the current batch. A full batch has `batch_bytes`, of which `filled` are
    /// there.
    batch: Buffer,
    batch_bytes: usize,
    filled: usize,
    /// A buffer for the text around an occurrence.
    around: Buffer,
    /// A direct-mapped cache of the batches that were searched for, since a benchmark repeats its
    /// prompts.
    seen: Buffer,
    /// Whether any window of the current document was found.
    is_found: bool,
}

impl<'a, 'm> WindowSearch<'a, 'm> {
    pub fn new(
        search: Searcher<'a>,
        worker: &'a Worker,
        marker: &'a mut RunMarker<'m>,
        min_length: u64,
        barrier: Option<u32>,
    ) -> Result<Self> {
        let budget = &worker.budget;
        let symbol_bytes = search.array.encoding.bytes;
        let window = (min_length <= search.array.n).then_some(min_length as usize);
        let batch_symbols =
            window.map_or(0, |window| 2 * window - (window / 2 + 1).min(USUAL_CORE));
        let batch_bytes = batch_symbols * symbol_bytes;
        let reserve = || budget.reserve("windows of --min-length", batch_bytes.div_ceil(8));
        let mut seen = budget.reserve("hashes", (budget.total() / SEEN_DIVISOR).min(MOST_SEEN))?;
        seen.fill(0);
        Ok(Self {
            worker,
            search,
            marker,
            symbol_bytes,
            window,
            barrier: barrier.map(|symbol| symbol.to_le_bytes()[..symbol_bytes].into()),
            batch: reserve()?,
            batch_bytes,
            filled: 0,
            around: reserve()?,
            seen,
            is_found: false,
        })
    }

    /// Takes the next symbols of a document.
    pub fn push(&mut self, mut symbols: &[u8]) -> Result<()> {
        let next_barrier =
            |this: &Self, symbols: &[u8]| token_offsets(this.barrier.as_ref()?, symbols).next();
        while let Some(at) = next_barrier(self, symbols) {
            self.extend(&symbols[..at])?;
            self.flush()?;
            self.filled = 0;
            symbols = &symbols[at + self.symbol_bytes..];
        }
        self.extend(symbols)
    }

    /// Ends the document, and returns whether any of its windows was found.
    pub fn end_document(&mut self) -> Result<bool> {
        self.flush()?;
        self.filled = 0;
        Ok(std::mem::take(&mut self.is_found))
    }

    fn extend(&mut self, mut symbols: &[u8]) -> Result<()> {
        while self.window.is_some() && !symbols.is_empty() {
            let room = &mut self.batch.cast_mut()[self.filled..self.batch_bytes];
            let (now, later) = symbols.split_at(symbols.len().min(room.len()));
            room[..now.len()].copy_from_slice(now);
            self.filled += now.len();
            symbols = later;
            if self.filled == self.batch_bytes {
                self.flush()?;
            }
        }
        Ok(())
    }

    /// Searches for the windows of the batch, and keeps the symbols that later windows begin with.
    fn flush(&mut self) -> Result<()> {
        let symbols = self.filled / self.symbol_bytes;
        let Some(window) = self.window.filter(|&window| window <= symbols) else { return Ok(()) };
        let count = symbols - window + 1;
        let hash = checksum(0, &self.batch.cast()[..self.filled]);
        let slot = (hash % self.seen.len() as u64) as usize;
        let key = hash & !WAS_FOUND | IS_USED;
        if self.seen[slot] & !WAS_FOUND != key {
            self.seen[slot] = key | if self.find(0..count, window)? { WAS_FOUND } else { 0 };
        }
        self.is_found |= self.seen[slot] & WAS_FOUND != 0;
        let passed = count * self.symbol_bytes;
        self.batch.cast_mut::<u8>().copy_within(passed..self.filled, 0);
        self.filled -= passed;
        Ok(())
    }

    /// Marks the occurrences of the windows that begin at `starts` in the batch, and returns
    /// whether there are any.
    fn find(&mut self, starts: Range<usize>, window: usize) -> Result<bool> {
        let rows = self.rows(starts.end - 1..starts.start + window)?;
        let count = |rows: &Range<u64>| rows.end - rows.start;
        let middle = starts.start + starts.len() / 2;
        if starts.len() > 1
            && count(&rows) > FEW_ROWS
            && count(&rows) > ROWS_FOR_A_MATCH * count(&self.rows(middle..middle + window)?)
        {
            return Ok(
                self.find(starts.start..middle, window)? | self.find(middle..starts.end, window)?
            );
        }
        let mut is_found = false;
        for row in rows.clone() {
            let position = self.search.position(row, rows.clone())?;
            let positions = self.windows_around(position, &starts, window)?;
            let positions = positions.ok_or_else(|| self.search.array.damage(row))?;
            is_found |= !positions.is_empty();
            self.marker.mark(positions)?;
            self.pause()?;
        }
        Ok(is_found)
    }

    /// The rows whose suffixes begin with these `symbols` of the batch.
    fn rows(&mut self, symbols: Range<usize>) -> Result<Range<u64>> {
        self.pause()?;
        let batch = Sequence::new(Store::Memory(self.batch.cast()), self.symbol_bytes);
        Ok(self.search.find(batch.stretch(symbols.start as u64..symbols.end as u64))?.rows)
    }

    fn pause(&mut self) -> Result<()> {
        self.worker.check()?;
        self.marker.poll()
    }

    /// The positions at which the text has windows that begin at `starts`, around the occurrence of
    /// their core at `position`. It is `None` if the core is not there after all, which shows
    /// damage.
    fn windows_around(
        &mut self,
        position: u64,
        starts: &Range<usize>,
        window: usize,
    ) -> Result<Option<Range<u64>>> {
        let symbol_bytes = self.symbol_bytes;
        let last = starts.end - 1;
        let lead = position.min((last - starts.start) as u64) as usize;
        let wanted: &[u8] =
            &self.batch.cast()[(last - lead) * symbol_bytes..(last + window) * symbol_bytes];
        let first = position - lead as u64;
        let count = (self.search.text.len - first).min((wanted.len() / symbol_bytes) as u64);
        let text = self.search.text.get(first, count as usize, self.around.cast_mut())?;
        let [(wanted_before, wanted_after), (text_before, text_after)] =
            [wanted, text].map(|bytes| bytes.split_at(lead * symbol_bytes));
        let before = shared_bytes::at_end(wanted_before, text_before);
        let after = shared_bytes::at_start(wanted_after, text_after);
        let [before, after] = [before, after].map(|bytes| (bytes / symbol_bytes) as u64);
        let has_core = after >= (starts.start + window - last) as u64;
        Ok(has_core
            .then(|| position - before..(position + after + 1).saturating_sub(window as u64)))
    }
}

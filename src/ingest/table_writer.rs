//! Writing one job's part of a table of names, such as `OUT.docs`.

use sufflux_em::{Buffer, Result, Worker};
use sufflux_index::documents::TableEntry;

use super::placing::Section;

pub struct TableWriter<'a> {
    worker: &'a Worker<'a>,
    entries: BufferedSection<'a>,
    names: BufferedSection<'a>,
}

impl<'a> TableWriter<'a> {
    /// A writer for the sections with the indices `entries` and `names`. `before` has each
    /// section's bytes before the job. It reserves two buffers of `words` words.
    pub fn new(
        worker: &'a Worker<'a>,
        words: usize,
        sections: &'a [Section],
        before: &[u64],
        [entries, names]: [usize; 2],
    ) -> Result<Self> {
        let open = |index: usize| {
            let buffer = worker.budget.reserve("documents", words)?;
            Ok(BufferedSection {
                section: &sections[index],
                buffer,
                start: before[index],
                filled: 0,
            })
        };
        Ok(Self { worker, entries: open(entries)?, names: open(names)? })
    }

    /// Adds the entry for a document or a file that begins at the position `start` of the text.
    pub fn add(&mut self, start: u64, name: &[u8]) -> Result<()> {
        self.names.put(self.worker, name)?;
        let entry = TableEntry { start, name_end: self.names.start + self.names.filled as u64 };
        self.entries.put(self.worker, bytemuck::bytes_of(&entry))
    }

    pub fn finish(mut self) -> Result<()> {
        self.entries.flush(self.worker)?;
        self.names.flush(self.worker)
    }
}

/// Buffers small consecutive writes to a section.
struct BufferedSection<'a> {
    section: &'a Section,
    buffer: Buffer,
    /// The section's offset at which the buffer begins. The buffer holds `filled` bytes.
    start: u64,
    filled: usize,
}

impl BufferedSection<'_> {
    fn put(&mut self, worker: &Worker, mut bytes: &[u8]) -> Result<()> {
        loop {
            self.filled += self.buffer.take_from(&mut bytes, self.filled);
            if bytes.is_empty() {
                return Ok(());
            }
            self.flush(worker)?;
        }
    }

    fn flush(&mut self, worker: &Worker) -> Result<()> {
        worker.check()?;
        self.section.write(self.start, &self.buffer.cast()[..self.filled])?;
        self.start += std::mem::take(&mut self.filled) as u64;
        Ok(())
    }
}

//! Passing batches of records on, and assigning records to ranks or buckets.

use super::shape::Shape;
use crate::Result;

/// Records are classified this many at a time, so that the arrays of results fit the stack.
pub const BATCH: usize = 256;
/// The owner or bucket of a record that is to be dropped.
pub(crate) const NOWHERE: u32 = u32::MAX;

/// A callback that takes a batch of whole records.
pub type Emit<'a> = &'a mut dyn FnMut(&[u64]) -> Result<()>;

/// Some records, with their tails if their shape has tails.
#[derive(Clone, Copy)]
pub struct Batch<'a> {
    pub records: &'a [u64],
    /// The packed items, followed by `bits::SLACK` words.
    pub tails: &'a [u64],
    /// The bit of `tails` at which the first record's tail begins.
    pub start: usize,
}

impl<'a> Batch<'a> {
    pub fn new(records: &'a [u64], tails: &'a [u64]) -> Self {
        Self { records, tails, start: 0 }
    }

    /// Passes to `visit` each stretch of neighbouring records that are `wanted`.
    pub(crate) fn each_stretch(
        self,
        shape: &Shape,
        wanted: impl Fn(&[u64]) -> bool,
        visit: EmitBatch,
    ) -> Result<()> {
        let Self { mut records, tails, mut start } = self;
        while let Some(first) = records.get(..shape.width) {
            let is_wanted = wanted(first);
            let alike =
                records.chunks_exact(shape.width).take_while(|record| wanted(record) == is_wanted);
            let (stretch, rest) = records.split_at(alike.count() * shape.width);
            if is_wanted {
                visit(Self { records: stretch, tails, start })?;
            }
            start += shape.items_in(stretch) * shape.item_bits;
            records = rest;
        }
        Ok(())
    }

    /// Cuts this batch into batches of at most `BATCH` records.
    pub(crate) fn chunks(self, shape: Shape) -> impl Iterator<Item = Self> {
        let mut start = self.start;
        let mut before: &[u64] = &[];
        self.records.chunks(BATCH * shape.width).map(move |records| {
            start += shape.items_in(std::mem::replace(&mut before, records)) * shape.item_bits;
            Self { records, start, ..self }
        })
    }
}

/// Like `Emit`, for records that may have tails.
pub(crate) type EmitBatch<'a> = &'a mut dyn FnMut(Batch) -> Result<()>;

/// Assigns records to parts, which are either ranks or buckets.
pub(crate) trait Partition: Sync {
    /// Writes each record's part into `parts`. A call gets at most `BATCH` records.
    fn classify(&self, records: &[u64], parts: &mut [u32]);
    /// Counts the rows of those `records` that have some property. A spill sums this over each bucket.
    fn tally(&self, _bucket: usize, _records: &[u64]) -> u64 {
        0
    }
}

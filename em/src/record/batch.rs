//! Passing batches of records on, and assigning records to ranks or buckets.

use crate::Result;

/// Records are classified this many at a time, so that the arrays of results fit the stack.
pub const BATCH: usize = 256;
/// The owner or bucket of a record that is to be dropped.
pub(crate) const NOWHERE: u32 = u32::MAX;

/// A callback that takes a batch of whole records.
pub type Emit<'a> = &'a mut dyn FnMut(&[u64]) -> Result<()>;

/// Assigns records to parts, which are either ranks or buckets.
pub(crate) trait Partition: Sync {
    /// Writes each record's part into `parts`. A call gets at most `BATCH` records.
    fn classify(&self, records: &[u64], parts: &mut [u32]);
    /// Counts the `records` that have some property. A spill sums this over each bucket.
    fn tally(&self, _bucket: usize, _records: &[u64]) -> u64 {
        0
    }
}

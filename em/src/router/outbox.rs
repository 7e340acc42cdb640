//! A router that takes one record at a time.

use super::bucket_router::BucketRouter;
use crate::{Buffer, Record, Result, Worker, record::batch::BATCH};

/// An outbox collects about this many words, to spread the cost of a push over many records.
const WORDS: usize = 4 * BATCH;

pub struct Outbox<'a> {
    router: BucketRouter<'a>,
    width: usize,
    batch: Buffer,
    len: usize,
}

impl<'a> Outbox<'a> {
    pub(crate) fn new(worker: &Worker, router: BucketRouter<'a>, width: usize) -> Result<Self> {
        let batch = worker.budget.reserve("records", (WORDS / width).max(1) * width)?;
        Ok(Self { router, width, batch, len: 0 })
    }

    /// The words of the next record, for the caller to fill.
    #[inline(always)]
    pub fn slot(&mut self) -> Result<&mut [u64]> {
        if self.len == self.batch.len() {
            self.router.push(&self.batch[..std::mem::take(&mut self.len)])?;
        }
        self.len += self.width;
        Ok(&mut self.batch[self.len - self.width..self.len])
    }

    #[inline(always)]
    pub fn put<R: Record>(&mut self, record: R) -> Result<()> {
        self.slot()?.copy_from_slice(R::words_of(&[record]));
        Ok(())
    }

    pub fn poll(&mut self) -> Result<()> {
        self.router.poll()
    }

    pub fn finish(mut self) -> Result<()> {
        self.router.push(&self.batch[..self.len])?;
        self.router.finish()
    }
}

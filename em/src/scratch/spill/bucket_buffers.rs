//! A buffer of records for each bucket. A buffer is flushed to a callback whenever it is full.

use super::{flush::Flush, record_buffers::RecordBuffers, tail_buffers::TailBuffers};
use crate::{
    Budget, Result,
    record::{batch::Batch, shape::Shape},
};

pub(crate) struct BucketBuffers(Kind);

enum Kind {
    Records(RecordBuffers),
    Tails(TailBuffers),
}

impl BucketBuffers {
    /// The words of one bucket's buffer, if it may take `most` words.
    pub(crate) fn stride(most: usize, shape: Shape) -> usize {
        if shape.has_tail() { most } else { RecordBuffers::stride(most, shape.width) }
    }

    pub(crate) fn open(
        budget: &Budget,
        buckets: usize,
        shape: Shape,
        stride: usize,
    ) -> Result<Self> {
        Ok(Self(match shape.has_tail() {
            true => Kind::Tails(TailBuffers::open(budget, buckets, shape, stride)?),
            false => Kind::Records(RecordBuffers::open(budget, buckets, shape.width, stride)?),
        }))
    }

    /// Makes each bucket's first buffer shorter by a different amount. Buckets fill at the same
    /// rate, so otherwise all would flush at once, and the disk or the network would get its work
    /// in bursts.
    pub(crate) fn stagger(&mut self) {
        match &mut self.0 {
            Kind::Records(buffers) => buffers.stagger(),
            Kind::Tails(buffers) => buffers.stagger(),
        }
    }

    pub(crate) fn len(&self) -> usize {
        match &self.0 {
            Kind::Records(buffers) => buffers.len(),
            Kind::Tails(buffers) => buffers.len(),
        }
    }

    /// Appends each record to the bucket that `buckets` gives for it. A record is dropped if its
    /// bucket does not exist.
    pub(crate) fn push(&mut self, batch: Batch, buckets: &[u32], flush: Flush) -> Result<()> {
        match &mut self.0 {
            Kind::Records(buffers) => buffers.push(batch.records, buckets, flush),
            Kind::Tails(buffers) => buffers.push(batch, buckets, flush),
        }
    }

    /// Passes a bucket's buffered records to `flush`, if it has any.
    pub(crate) fn flush(&mut self, bucket: usize, flush: Flush) -> Result<()> {
        match &mut self.0 {
            Kind::Records(buffers) => buffers.flush(bucket, flush),
            Kind::Tails(buffers) => buffers.flush(bucket, flush),
        }
    }
}

//! The way of a record to its bucket: to the rank that owns it, then into that rank's spill.

use std::sync::Mutex;

use crate::{
    Buffer, RankContext, Result, Worker,
    comm::exchange::Exchange,
    cpu, lock,
    scratch::{Spill, SpillWriter},
};

/// Records are classified this many at a time, so that the lists for them fit the stack.
pub const BATCH: usize = 256;
/// An `Outbox` collects about this many words, to spread the cost of a push over many records.
const OUTBOX_WORDS: usize = 4 * BATCH;
/// The owner or bucket of a record that is to be dropped.
pub(crate) const NOWHERE: u32 = u32::MAX;

/// Says where records belong. Each call gets at most `BATCH` of them.
pub(crate) trait Partition: Sync {
    fn owners(&self, records: &[u64], owners: &mut [u32]);
    fn buckets(&self, records: &[u64], buckets: &mut [u32]);
    /// A figure to sum over all of a bucket's records.
    fn tally(&self, _bucket: usize, _records: &[u64]) -> u64 {
        0
    }
}

/// One worker's entrance to the buckets of all ranks.
pub struct BucketRouter<'a> {
    worker: &'a Worker<'a>,
    partition: &'a dyn Partition,
    width: usize,
    exchange: Option<Exchange<'a>>,
    /// Room for this rank's own records of one batch.
    mine: Vec<u64>,
    writer: SpillWriter<'a>,
}

impl<'a> BucketRouter<'a> {
    /// Takes at most `words` of the worker's budget, besides its exchange.
    pub(crate) fn open(
        worker: &'a Worker,
        partition: &'a dyn Partition,
        spill: &'a Spill,
        words: usize,
    ) -> Result<Self> {
        let width = spill.width();
        let exchange = Exchange::open(worker, width)?;
        let mine = if exchange.is_some() { vec![0; BATCH * width] } else { Vec::new() };
        let writer = SpillWriter::open(worker, spill, partition, words)?;
        Ok(Self { worker, partition, width, exchange, mine, writer })
    }

    /// For records that are all this rank's own. It has no exchange.
    pub(crate) fn local(
        worker: &'a Worker,
        partition: &'a dyn Partition,
        spill: &'a Spill,
        words: usize,
    ) -> Result<Self> {
        let writer = SpillWriter::open(worker, spill, partition, words)?;
        Ok(Self {
            worker,
            partition,
            width: spill.width(),
            exchange: None,
            mine: Vec::new(),
            writer,
        })
    }

    pub fn push(&mut self, records: &[u64]) -> Result<()> {
        let Some(exchange) = &mut self.exchange else { return self.writer.push(records) };
        let rank = self.worker.rank.index() as u32;
        let ranks = self.worker.ranks as u32;
        let mut owners = [0; BATCH];
        for batch in records.chunks(BATCH * self.width) {
            let owners = &mut owners[..batch.len() / self.width];
            self.partition.owners(batch, owners);
            let kept = copy_own(batch, self.width, owners, rank, &mut self.mine);
            self.writer.push(kept)?;
            exchange.send(batch, owners, rank, ranks, &mut |arrived| self.writer.push(arrived))?;
        }
        Ok(())
    }

    /// To be called between tasks, so that other ranks need not wait for this one to send.
    pub fn poll(&mut self) -> Result<()> {
        if let Some(exchange) = &mut self.exchange {
            exchange.poll(&mut |arrived| self.writer.push(arrived))?;
        }
        Ok(())
    }

    /// Waits for all ranks, and writes out this worker's buffers.
    pub fn finish(mut self) -> Result<()> {
        if let Some(exchange) = self.exchange {
            exchange.finish(&mut |arrived| self.writer.push(arrived))?;
        }
        self.writer.finish()
    }
}

/// A router that takes one record at a time.
pub struct Outbox<'a> {
    router: BucketRouter<'a>,
    batch: Buffer,
    len: usize,
}

impl<'a> Outbox<'a> {
    pub fn new(router: BucketRouter<'a>) -> Result<Self> {
        let words = (OUTBOX_WORDS / router.width).max(1) * router.width;
        Ok(Self { batch: router.worker.budget.reserve("records", words)?, router, len: 0 })
    }

    /// The words of the next record, for the caller to fill.
    #[inline(always)]
    pub fn slot(&mut self) -> Result<&mut [u64]> {
        if self.len == self.batch.len() {
            self.router.push(&self.batch[..std::mem::take(&mut self.len)])?;
        }
        self.len += self.router.width;
        Ok(&mut self.batch[self.len - self.router.width..self.len])
    }

    #[inline(always)]
    pub fn put<R: crate::Record>(&mut self, record: R) -> Result<()> {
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

/// Takes records, some at a time.
pub type Emit<'a> = &'a mut dyn FnMut(&[u64]) -> Result<()>;

/// Brings to `receive` on rank 0 the records that `make` emits on all workers. Collective.
pub fn gather(
    ctx: &RankContext,
    width: usize,
    make: impl Fn(&Worker, Emit) -> Result<()> + Sync,
    receive: impl FnMut(&[u64]) + Send,
) -> Result<()> {
    let receive = Mutex::new(receive);
    let send = |worker: &Worker| {
        let receive = &mut |records: &[u64]| {
            lock(&receive)(records);
            Ok(())
        };
        let Some(mut exchange) = Exchange::open(worker, width)? else {
            return make(worker, receive);
        };
        make(worker, &mut |records| {
            for batch in records.chunks(BATCH * width) {
                let to_root = &[0; BATCH][..batch.len() / width];
                exchange.send(batch, to_root, NOWHERE, worker.ranks as u32, receive)?;
            }
            Ok(())
        })?;
        exchange.finish(receive)
    };
    ctx.route(send)?;
    Ok(())
}

/// Copies a rank's records to `into`, which could hold them all, without a branch for each.
fn copy_own<'a>(
    records: &[u64],
    width: usize,
    owners: &[u32],
    rank: u32,
    into: &'a mut [u64],
) -> &'a [u64] {
    let kept = &mut *into;
    let end = cpu::for_width(
        width,
        #[inline(always)]
        move |width| {
            let mut end = 0;
            for (record, &owner) in records.chunks_exact(width).zip(owners) {
                kept[end..end + width].copy_from_slice(record);
                end += usize::from(owner == rank) * width;
            }
            end
        },
    );
    &into[..end]
}

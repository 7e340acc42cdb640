//! The direct route: the sender makes the extents, and their owner stores them unchanged. So a
//! record is classified and coded only once.

use super::frame::Frame;
use crate::{
    Result, Worker,
    comm::exchange::{PacketSender, Queues},
    record::batch::{BATCH, Batch, Partition},
    scratch::{Appender, BucketBuffers, Spill, SpillWriter, Stage, Staged, extent},
};

/// The only leg of an exchange with no relays.
const LEG: usize = 0;

/// The buckets of all ranks, in one numbering. All ranks must use the same values.
#[derive(Clone, Copy)]
pub(crate) struct AllBuckets<'a> {
    /// Classifies records into that numbering, in which rank `r`'s buckets begin at `r * per_rank`.
    pub partition: &'a dyn Partition,
    pub per_rank: usize,
    /// The most words of records in an extent that every rank can read.
    pub extent_words: usize,
}

pub(super) struct DirectRouter<'a> {
    buffers: BucketBuffers,
    outlet: ExtentRouter<'a>,
}

/// Takes each full buffer to the spill or to a packet.
struct ExtentRouter<'a> {
    all: AllBuckets<'a>,
    queues: &'a Queues,
    appender: Appender<'a>,
    packets: PacketSender<'a>,
}

impl<'a> DirectRouter<'a> {
    /// Returns `None` if there is no exchange, if packets are too small for this route, or if they
    /// go through relays.
    pub(super) fn open(
        worker: &'a Worker,
        spill: &'a Spill,
        all: AllBuckets<'a>,
        words: usize,
    ) -> Result<Option<Self>> {
        let Some(queues) = worker.queues else { return Ok(None) };
        let Some(in_packets) = queues.sizes.direct_words() else { return Ok(None) };
        let (mut buffers, appender) = SpillWriter::parts(
            worker,
            spill,
            words,
            worker.ranks * all.per_rank,
            all.extent_words.min(in_packets),
            Some(queues.sizes.packet_words),
        )?;
        if spill.files.on_disk() {
            buffers.stagger();
        }
        let packets = PacketSender::new(queues, LEG);
        Ok(Some(Self { buffers, outlet: ExtentRouter { all, queues, appender, packets } }))
    }

    pub(super) fn push(&mut self, batch: Batch) -> Result<()> {
        let Self { buffers, outlet } = self;
        let shape = outlet.appender.spill.shape;
        let mut buckets = [0; BATCH];
        for batch in batch.chunks(shape) {
            let buckets = &mut buckets[..batch.records.len() / shape.width];
            outlet.all.partition.classify(batch.records, buckets);
            buffers.push(batch, buckets, &mut |bucket, records, tails| {
                outlet.add(bucket, records, tails)
            })?;
        }
        outlet.store_arrivals()
    }

    pub(super) fn finish(self) -> Result<()> {
        let Self { mut buffers, mut outlet } = self;
        let per_rank = outlet.all.per_rank;
        // Flush one bucket of each rank in turn, so that no rank gets all its extents at once.
        for first in 0..per_rank {
            for bucket in (first..buffers.len()).step_by(per_rank) {
                buffers.flush(bucket, &mut |bucket, records, tails| {
                    outlet.add(bucket, records, tails)
                })?;
            }
            outlet.store_arrivals()?;
        }
        let ExtentRouter {
            queues, appender: Appender { spill, mut stage, .. }, mut packets, ..
        } = outlet;
        packets.finish(&mut || store_arrivals(queues, spill, &mut stage))?;
        stage.finish()
    }
}

impl ExtentRouter<'_> {
    /// Stores or sends a full buffer. `number` is the bucket's number among the buckets of all
    /// ranks.
    fn add(&mut self, number: usize, records: &mut [u64], tails: &[u64]) -> Result<()> {
        let Self { all, queues, appender, packets } = self;
        let leg = &queues.legs[LEG];
        let tally = all.partition.tally(number, records);
        let target = leg.target_of[number / all.per_rank] as usize;
        let bucket = number % all.per_rank;
        if target == leg.own {
            return appender.add(bucket, tally, records, tails);
        }
        let Appender { spill, encoder, stage } = appender;
        let serve = &mut || store_arrivals(queues, spill, stage);
        let packet =
            packets.with_room(target, extent::bound(records.len() + tails.len()), serve)?;
        Frame::append(packet, bucket, tally, |out| spill.encode(encoder, records, tails, out));
        Ok(())
    }

    fn store_arrivals(&mut self) -> Result<()> {
        store_arrivals(self.queues, self.appender.spill, &mut self.appender.stage)
    }
}

fn store_arrivals(queues: &Queues, spill: &Spill, stage: &mut Stage) -> Result<()> {
    while let Some(mut packet) = queues.take_arrival(LEG) {
        let mut extents = Vec::new();
        for (Frame { bucket, tally, len }, words) in Frame::all_in(&packet) {
            spill.add_counts(bucket as usize, extent::amount(&spill.shape, words), tally.into());
            extents.push(Staged::extent(bucket as usize, len.into()));
        }
        if !spill.files.overflowed() {
            stage.add_coded(&mut packet.slot, &extents)?;
        }
    }
    Ok(())
}

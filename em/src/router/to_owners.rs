//! The route by owner: bringing records to the ranks that own them, where they are unpacked.
//!
//! On each leg, a worker has a buffer for every target. A full buffer is packed into that target's
//! packet. The buffer for this rank goes on to the next leg, or after the last leg to the `receive`
//! callback. So do the records that arrive from other ranks.

use super::frame::Frame;
use crate::{
    Buffer, Result, Worker,
    comm::exchange::{PacketSender, Queues},
    record::batch::{BATCH, Batch, EmitBatch, NOWHERE, Partition},
    scratch::{
        BucketBuffers, Shape,
        extent::{self, Coding, Decoder, Encoder},
    },
};

pub(crate) struct ToOwners<'a> {
    common: Common<'a>,
    hops: Vec<Hop<'a>>,
}

#[derive(Clone, Copy)]
struct Common<'a> {
    queues: &'a Queues,
    owners: &'a dyn Partition,
    shape: Shape,
}

/// A worker's part in one leg.
struct Hop<'a> {
    buffers: BucketBuffers,
    io: HopIo<'a>,
}

/// Packs and sends a leg's outgoing records, and unpacks its incoming records.
struct HopIo<'a> {
    encoder: Encoder,
    packets: PacketSender<'a>,
    unpacker: Unpacker,
}

struct Unpacker {
    leg: usize,
    decoder: Decoder,
    records: Buffer,
}

/// The legs that records have yet to take, and the callback that gets them after the last leg.
struct Onward<'a, 'b> {
    common: Common<'a>,
    hops: &'b mut [Hop<'a>],
    receive: EmitBatch<'b>,
}

impl<'a> ToOwners<'a> {
    /// Returns `None` if the job has only one rank.
    pub(crate) fn open(
        worker: &'a Worker,
        shape: Shape,
        owners: &'a dyn Partition,
    ) -> Result<Option<Self>> {
        let Some(queues) = worker.queues else { return Ok(None) };
        let budget = &worker.budget;
        let stride = BucketBuffers::stride(queues.sizes.regrouped_words(), shape);
        let mut hops = Vec::new();
        for (index, leg) in queues.legs.iter().enumerate() {
            let unpacker = Unpacker {
                leg: index,
                decoder: Decoder::open(budget, shape, stride)?,
                records: budget.reserve("an extent's records", stride)?,
            };
            let encoder = Encoder::open(budget, shape, stride)?;
            hops.push(Hop {
                buffers: BucketBuffers::open(budget, leg.targets.len(), shape, stride)?,
                io: HopIo { encoder, packets: PacketSender::new(queues, index), unpacker },
            });
        }
        Ok(Some(Self { common: Common { queues, owners, shape }, hops }))
    }

    /// The most items that a record's tail may have. Packets are small if ranks are many.
    pub(crate) fn most_items(&self) -> usize {
        self.common.shape.most_items_in(self.common.queues.sizes.regrouped_words())
    }

    /// Sends each record to its owner. Meanwhile `receive` gets some of the records that this rank
    /// owns.
    pub(crate) fn push(&mut self, batch: Batch, receive: EmitBatch) -> Result<()> {
        let mut onward = Onward { common: self.common, hops: &mut self.hops, receive };
        onward.push(batch)?;
        onward.take_arrivals()
    }

    /// Sends what is left, and receives until every rank has finished.
    pub(crate) fn finish(mut self, receive: EmitBatch) -> Result<()> {
        let mut onward = Onward { common: self.common, hops: &mut self.hops, receive };
        while let Some((Hop { buffers, io }, mut later)) = onward.split_first() {
            for target in 0..buffers.len() {
                buffers.flush(target, &mut |target, records, tails| {
                    io.add(target, records, tails, &mut later)
                })?;
            }
            io.packets.finish(&mut || io.unpacker.take_arrivals(&mut later))?;
            onward.hops.split_off_first_mut();
        }
        Ok(())
    }
}

impl<'a> Onward<'a, '_> {
    fn split_first(&mut self) -> Option<(&mut Hop<'a>, Onward<'a, '_>)> {
        let (first, hops) = self.hops.split_first_mut()?;
        Some((first, Onward { common: self.common, hops, receive: self.receive }))
    }

    fn push(&mut self, batch: Batch) -> Result<()> {
        let Common { queues, owners, shape } = self.common;
        let Some((Hop { buffers, io }, mut later)) = self.split_first() else {
            return (self.receive)(batch);
        };
        let target_of = &queues.legs[io.unpacker.leg].target_of;
        let mut targets = [0; BATCH];
        for batch in batch.chunks(shape) {
            let targets = &mut targets[..batch.records.len() / shape.width];
            owners.classify(batch.records, targets);
            for target in targets.iter_mut() {
                *target = target_of.get(*target as usize).copied().unwrap_or(NOWHERE);
            }
            buffers.push(batch, targets, &mut |target, records, tails| {
                io.add(target, records, tails, &mut later)
            })?;
        }
        Ok(())
    }

    fn take_arrivals(&mut self) -> Result<()> {
        match self.split_first() {
            Some((hop, mut later)) => hop.io.unpacker.take_arrivals(&mut later),
            None => Ok(()),
        }
    }
}

impl HopIo<'_> {
    /// Sends a full buffer to `target`, or passes it on to `later` if the target is this process.
    fn add(
        &mut self,
        target: usize,
        records: &mut [u64],
        tails: &[u64],
        later: &mut Onward,
    ) -> Result<()> {
        let Self { encoder, packets, unpacker } = self;
        if target == later.common.queues.legs[unpacker.leg].own {
            return later.push(Batch::new(records, tails));
        }
        let serve = &mut || unpacker.take_arrivals(later);
        let packet =
            packets.with_room(target, extent::bound(records.len() + tails.len()), serve)?;
        Frame::append(packet, 0, 0, |out| encoder.encode(records, tails, Coding::Packed, out));
        Ok(())
    }
}

impl Unpacker {
    /// Unpacks the packets that have arrived on this leg and on later legs, and passes their
    /// records on.
    fn take_arrivals(&mut self, later: &mut Onward) -> Result<()> {
        let Common { queues, shape, .. } = later.common;
        while let Some(packet) = queues.take_arrival(self.leg) {
            for (_, words) in Frame::all_in(&packet) {
                let records = &mut self.records[..extent::record_count(words) * shape.width];
                let tails =
                    self.decoder.decode(words, records).expect("only a zstd frame can fail");
                later.push(Batch::new(records, tails))?;
            }
        }
        later.take_arrivals()
    }
}

//! Both routes, under skew and with failures.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::*;
use crate::{
    Error, ErrorKind, RankContext, Result, Worker,
    scratch::{Shape, Spill, SpillReader},
    testing::{on_ranks, on_renumbered_ranks},
};

/// A partition by a function of a record's first word.
struct By<F>(F);

impl<F: Fn(u64) -> u64 + Sync> Partition for By<F> {
    fn classify(&self, records: &[u64], parts: &mut [u32]) {
        for (part, record) in parts.iter_mut().zip(records.chunks_exact(2)) {
            *part = self.0(record[0]) as u32;
        }
    }

    fn tally(&self, _: usize, records: &[u64]) -> u64 {
        records.iter().step_by(2).filter(|&number| number % 7 == 0).count() as u64
    }
}

/// Each worker sends the numbers below `count`, or fails on reaching `fails_at`. Returns the
/// numbers that this rank got.
fn send_numbers(
    ctx: &RankContext,
    count: u64,
    fails_at: Option<u64>,
    owner: impl Fn(u64) -> u64 + Sync,
) -> Result<Vec<u64>> {
    let mut got = Vec::new();
    let make = |_: &Worker, emit: Emit| {
        for number in 0..count {
            if fails_at == Some(number) {
                return Err(Error::new(ErrorKind::Io, "the disk is full"));
            }
            emit(&[number, !number])?;
        }
        Ok(())
    };
    deliver(ctx, 2, &By(owner), make, |records| {
        assert!(records.chunks(2).all(|record| record[1] == !record[0]));
        got.extend(records.iter().step_by(2));
    })?;
    got.sort_unstable();
    Ok(got)
}

#[test]
fn any_skew_is_delivered_and_any_failure_is_shared() {
    const COUNT: u64 = 3000;
    for ranks in [3, 19] {
        let owners: [&(dyn Fn(u64) -> u64 + Sync); 3] =
            [&|number| number % ranks, &|_| 1, &|number| number / 1000];
        on_renumbered_ranks(ranks as usize, 96 << 10, |ctx| {
            let rank = ctx.comm.rank().index() as u64;
            // A failure must leave no packet in flight that the next exchange could get.
            for (owner, fails_at) in owners.into_iter().zip([0, COUNT / 2, COUNT - 1]) {
                let failed = send_numbers(ctx, COUNT, (rank == 2).then_some(fails_at), owner);
                let error = ctx.comm.agree(failed).unwrap_err().to_string();
                assert!(error.starts_with("rank 2") && error.ends_with("is full"), "{error}");

                let mine = (0..COUNT).filter(|&number| owner(number) == rank);
                let expected: Vec<_> =
                    mine.flat_map(|number| vec![number; 2 * ranks as usize]).collect();
                assert_eq!(send_numbers(ctx, COUNT, None, owner).unwrap(), expected);
            }
        });
    }
}

#[test]
fn two_levels_make_messages_few_and_large() {
    on_ranks(100, 4 << 20, 0, |ctx| {
        let scrambled = |number: u64| crate::checksum(0, &number.to_le_bytes());
        let make = |_: &Worker, emit: Emit| {
            (0..20_000).try_for_each(|number| emit(&[scrambled(number), scrambled(!number)]))
        };
        deliver(ctx, 2, &By(|first| first % 100), make, |_| ()).unwrap();
        // With a packet for every rank, they would average under 300 bytes.
        let sent = ctx.comm.sent();
        assert!(sent.bytes / sent.messages > 700, "{sent:?}");
    });
}

#[test]
fn both_routes_fill_the_same_buckets_and_the_direct_one_classifies_once() {
    const RANKS: u64 = 3;
    const BUCKETS: u64 = 5;
    const COUNT: u64 = 300_000;
    // With the larger budget, packets go to the disk as they are.
    let cases = [(true, true, 4), (true, false, 12), (true, true, 96), (false, true, 4)];
    for (is_direct, is_on_disk, mebibytes) in cases {
        let classified = AtomicU64::new(0);
        let counted = |part| {
            classified.fetch_add(1, Relaxed);
            part
        };
        let sent = on_renumbered_ranks(RANKS as usize, (mebibytes + 12) << 20, |ctx| {
            let shape = Shape::plain(2);
            let mut spill = match is_on_disk {
                true => Spill::unnamed(&ctx.scratch, shape, ctx.workers(), u64::MAX),
                false => Spill::at(
                    crate::scratch::Place { words: 3 << 19, bytes: 0 },
                    &ctx.scratch,
                    shape,
                    ctx.workers(),
                    &ctx.budget,
                ),
            }
            .unwrap();
            spill.reset(BUCKETS as usize);
            let all = By(|number| counted(number % (RANKS * BUCKETS)));
            let to = Destinations {
                spill: &spill,
                owners: &By(|number| counted(number % (RANKS * BUCKETS) / BUCKETS)),
                buckets: &By(|number| counted(number % BUCKETS)),
                all_buckets: is_direct.then_some(AllBuckets {
                    partition: &all,
                    per_rank: BUCKETS as usize,
                    extent_words: spill.extent_words,
                }),
            };
            let payload = |number: u64| crate::checksum(1, &number.to_le_bytes());
            ctx.route(|worker| {
                let mut router = BucketRouter::open(worker, to, usize::MAX)?;
                (0..COUNT).try_for_each(|number| router.push(&[number, payload(number)]))?;
                router.finish()
            })
            .unwrap();

            let mut reader = SpillReader::open(&ctx.budget, &spill).unwrap();
            for bucket in 0..BUCKETS as usize {
                let mut records = vec![0; 2 * spill.count(bucket) as usize];
                reader.load(bucket, &mut records).unwrap();
                records.as_chunks_mut::<2>().0.sort_unstable();
                let first = ctx.comm.rank().index() as u64 * BUCKETS + bucket as u64;
                let numbers = (first..COUNT).step_by((RANKS * BUCKETS) as usize);
                let copies = |number| [[number, payload(number)]; 2 * RANKS as usize];
                let expected: Vec<_> = numbers.flat_map(copies).flatten().collect();
                assert!(records == expected);
                assert_eq!(spill.tally(bucket), all.tally(bucket, &expected));
            }
            ctx.comm.sent().bytes
        });
        let records = 2 * RANKS * COUNT;
        assert_eq!(classified.into_inner(), if is_direct { records } else { 2 * records });
        // Two thirds of the records cross the network, each with one word that packs and one that
        // does not.
        assert!(sent.iter().sum::<u64>() < records * 2 / 3 * 11, "{sent:?}");
    }
}

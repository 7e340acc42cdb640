use std::sync::Mutex;

use super::*;
use crate::{Worker, lock, testing::on_ranks};

#[test]
fn a_scatter_reaches_indices_across_every_wide_boundary() {
    let indices = [31, 32, 40].map(|bits| [(1u64 << bits) - 1, 1 << bits]).concat();
    on_ranks(2, 256 << 10, u64::MAX, |ctx| {
        let space = Space { index_bits: 41, len: (1 << 40) + 1, unit_bits: 4 };
        let scatter = Scatter::create(ctx, "pairs", 2, space, 1 << 30).unwrap();
        let found = Mutex::new(Vec::new());
        ctx.route(|worker| {
            let mut sender = scatter.sender(worker)?;
            let other = (1 - worker.rank.index() as u64) << 41;
            for &index in indices.iter().skip(worker.index).step_by(2) {
                sender.push(&[other | index, index])?;
            }
            sender.finish()
        })
        .unwrap();
        let visit = |window: &mut Window| {
            let start = window.indices.start;
            window.each(|index, pair| lock(&found).push((start + index as u64, pair[1])))
        };
        ctx.run(|worker| scatter.drain(worker, scatter.window(1 << 30), &mut { visit })).unwrap();
        lock(&found).sort_unstable();
        assert!(lock(&found).iter().copied().eq(indices.iter().map(|&index| (index, index))));
    });
}

#[test]
fn a_scatter_brings_each_value_to_its_index_through_any_window() {
    const LEN: u64 = 30_011;
    for window in [16, 2048, 1 << 20] {
        on_ranks(3, 256 << 10, u64::MAX, |ctx| {
            let space = Space { index_bits: 40, len: LEN, unit_bits: 4 };
            let scatter = Scatter::create(ctx, "pairs", 2, space, window).unwrap();
            let send = |worker: &Worker| {
                let mut sender = scatter.sender(worker)?;
                while let Some(task) = worker.claim(LEN)? {
                    let index = task * 7919 % LEN;
                    let owner = (task + worker.rank.index() as u64) % 3;
                    sender.push(&[owner << 40 | index, index * 3 + owner])?;
                }
                sender.finish()
            };
            ctx.route(send).unwrap();
            let scatter = Scatter::reopen(ctx, "pairs", &scatter.save().unwrap()).unwrap();
            let values = Mutex::new(vec![u64::MAX; LEN as usize]);
            let drain = |worker: &Worker| {
                scatter.drain(worker, scatter.window(window), &mut |pairs| {
                    let start = pairs.indices.start as usize;
                    pairs.each(|index, pair| lock(&values)[start + index] = pair[1])
                })
            };
            ctx.run(drain).unwrap();
            let rank = ctx.comm.rank().index() as u64;
            assert!(lock(&values).iter().copied().eq((0..LEN).map(|index| index * 3 + rank)));
        });
    }
}

#[test]
fn a_bucket_that_exceeds_the_spare_scratch_is_split_a_stretch_at_a_time() {
    const LEN: u64 = 1 << 19;
    on_ranks(1, 256 << 10, u64::MAX, |ctx| {
        let space = Space { index_bits: 40, len: LEN, unit_bits: 4 };
        let scatter = Scatter::create(ctx, "pairs", 2, space, 512).unwrap();
        let send = |worker: &Worker| {
            let mut sender = scatter.sender(worker)?;
            while let Some(task) = worker.claim(LEN)? {
                let index = task * 7919 % LEN;
                sender.push(&[index, index * 3])?;
            }
            sender.finish()
        };
        ctx.route(send).unwrap();
        let bytes = ctx.scratch.used();
        let buckets = scatter.spill.buckets() as u64;
        // Leave room for a bucket for each of two threads. Splits take half of it.
        ctx.scratch.set_limit(bytes + 2 * bytes / buckets);
        let count = |worker: &Worker| {
            let mut count = 0;
            scatter.drain(worker, scatter.window(512), &mut |pairs| {
                let start = pairs.indices.start;
                pairs.each(|index, pair| count += u64::from(pair[1] == (start + index as u64) * 3))
            })?;
            Ok(count)
        };
        assert_eq!(ctx.run(count).unwrap().iter().sum::<u64>(), LEN);
        let reads = ctx.scratch.traffic().read() / bytes;
        assert!(LEN / buckets / 512 > 100 && (3..16).contains(&reads), "{reads} reads");
    });
}

#[test]
fn large_writes_stay_aligned_whatever_the_budget() {
    on_ranks(1, 45_000_123, u64::MAX, |ctx| {
        let space = Space { index_bits: 20, len: 1 << 20, unit_bits: 4 };
        let scatter = Scatter::create(ctx, "pairs", 2, space, 1 << 20).unwrap();
        let send = |worker: &Worker| {
            let mut sender = scatter.sender(worker)?;
            let mut rng = fastrand::Rng::with_seed(9);
            for _ in 0..2_000_000 {
                sender.push(&[rng.u64(..1 << 20), rng.u64(..)])?;
            }
            sender.finish()
        };
        ctx.route(send).unwrap();
        let count = |worker: &Worker| {
            let mut count = 0;
            scatter.drain(worker, scatter.window(1 << 20), &mut |pairs| {
                pairs.each(|_, _| count += 1)
            })?;
            Ok(count)
        };
        assert_eq!(ctx.run(count).unwrap().iter().sum::<u64>(), 4_000_000);
    });
}

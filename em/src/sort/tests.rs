use std::sync::Mutex;

use super::*;
use crate::{
    lock,
    scatter::{Scatter, Space},
    scratch::Shape,
    testing::on_ranks,
};

/// Pairs of a key and a serial number, a hundred to a part.
struct Pairs(Vec<[u64; 2]>);

impl RecordSource for Pairs {
    fn parts(&self) -> u64 {
        self.0.len().div_ceil(100) as u64
    }

    fn open(&self, _: &Budget) -> Result<Box<dyn Scan + '_>> {
        Ok(Box::new(self))
    }
}

impl Scan for &Pairs {
    fn part(&mut self, part: u64, pick: Pick, emit: Emit) -> Result<()> {
        let mut pairs = self.0.chunks(100).nth(part as usize).unwrap().to_vec();
        match pick {
            Pick::Between { least, greatest, .. } => {
                pairs.retain(|p| (least..=greatest).contains(&p[0]))
            }
            Pick::Random { rate, seed } => {
                let mut rng = fastrand::Rng::with_seed(seed);
                pairs.retain(|_| rng.f64() < rate);
            }
        }
        emit(pairs.as_flattened())
    }
}

/// Sorts, checks every row and group against the standard sort, and returns the last cursor
/// with the number of buckets that were visited.
fn check(ranks: usize, count: u64, keys: u64, room: u64, guess: f64) -> (SortProgress, u64) {
    check_from(0, (ranks, count, keys), room, guess)
}

/// The same for a sort that is resumed at the row `start`.
fn check_from(
    start: u64,
    (ranks, count, keys): (usize, u64, u64),
    room: u64,
    guess: f64,
) -> (SortProgress, u64) {
    let mut rng = fastrand::Rng::with_seed(count);
    let mut all: Vec<_> = (0..count).map(|serial| [rng.u64(..keys), serial]).collect();
    let (rows, visited) = (Mutex::new(Vec::new()), Mutex::new(0));
    let cursors = on_ranks(ranks, 96 << 10, room, |ctx| {
        let source =
            Pairs(all.iter().skip(ctx.comm.rank().index()).step_by(ranks).copied().collect());
        let shape = Shape { width: 2, countdown: 0 };
        let order = Order { shape, key_bits: 128, ties: None, group_bits: 64 };
        let demand =
            Demand { count: start + count, width: 2, record_bytes: guess, ..Demand::default() };
        let cursor = SortProgress { row: start, group_row: start, ..SortProgress::default() };
        let mut sorter =
            Sorter::new(ctx, SortTask { source: &source, order, demand }, cursor).unwrap();
        while let Some(wave) = sorter.next_wave().unwrap() {
            let visit = |sorted: &Sorted| {
                *lock(&visited) += 1;
                let group = |row| (row == sorted.row).then_some(sorted.group_row);
                let entry = |row| (row, sorted.get(row).to_vec(), group(row));
                lock(&rows).extend(sorted.rows().map(entry));
                Ok(())
            };
            ctx.run(|worker| wave.drain(worker, visit)).unwrap();
        }
        assert!(ctx.scratch.peak() <= room);
        sorter.cursor
    });
    all.sort_unstable();
    let mut rows = rows.into_inner().unwrap();
    rows.sort_unstable();
    assert_eq!(rows.len(), all.len());
    for (index, (row, record, group_row)) in rows.into_iter().enumerate() {
        assert_eq!((row, &record[..]), (start + index as u64, &all[index][..]));
        let first = all.partition_point(|other| other[0] < record[0]) as u64;
        assert!(group_row.is_none_or(|row| row == start + first));
    }
    (cursors[0].clone(), visited.into_inner().unwrap())
}

#[test]
fn few_records_on_many_ranks() {
    for count in [0, 1, 2, 7, 100] {
        assert_eq!(check(5, count, 3, 1 << 20, 16.0).0.row, count);
    }
}

#[test]
fn waves_keep_to_the_room_and_groups_span_them() {
    for (ranks, keys) in [(1, u64::MAX), (2, 1), (3, 50)] {
        let (cursor, _) = check(ranks, 120_000, keys, 100_000, 16.0);
        assert!(cursor.waves > 1 && cursor.spilled_bytes > 0, "{cursor:?}");
    }
}

#[test]
fn rows_and_groups_cross_every_wide_boundary() {
    for bits in [31, 32, 40] {
        let (cursor, _) = check_from((1 << bits) - 30_000, (3, 60_000, 50), 100_000, 16.0);
        assert!(cursor.row == (1 << bits) + 30_000 && cursor.waves > 1, "{cursor:?}");
    }
}

#[test]
fn a_scatter_reaches_indices_across_every_wide_boundary() {
    let indices = [31, 32, 40].map(|bits| [(1u64 << bits) - 1, 1 << bits]).concat();
    on_ranks(2, 256 << 10, u64::MAX, |ctx| {
        let space = Space { index_bits: 41, len: (1 << 40) + 1, unit_bits: 4 };
        let (scatter, found) =
            (Scatter::create(ctx, "pairs", 2, space, 1 << 30).unwrap(), Mutex::new(Vec::new()));
        ctx.route(|worker| {
            let (mut sender, other) =
                (scatter.sender(worker)?, (1 - worker.rank.index() as u64) << 41);
            indices
                .iter()
                .skip(worker.index)
                .step_by(2)
                .try_for_each(|&index| sender.push(&[other | index, index]))?;
            sender.finish()
        })
        .unwrap();
        let visit = |window: &mut crate::scatter::Window| {
            let start = window.indices.start;
            window.each(|index, pair| lock(&found).push((start + index as u64, pair[1])))
        };
        ctx.run(|worker| scatter.drain(worker, scatter.window(1 << 30), &mut { visit })).unwrap();
        lock(&found).sort_unstable();
        assert!(lock(&found).iter().copied().eq(indices.iter().map(|&index| (index, index))));
    });
}

#[test]
fn with_no_room_it_rescans() {
    let (cursor, _) = check(2, 50_000, 1000, 0, 16.0);
    assert!(cursor.waves > 1 && cursor.spilled_bytes == 0, "{cursor:?}");
}

#[test]
fn a_wave_that_overflows_is_drawn_again() {
    assert!(check(2, 60_000, u64::MAX, 100_000, 1.0).0.waves > 2);
}

#[test]
fn more_buckets_than_buffers_take_a_second_pass() {
    let (cursor, visited) = check(1, 400_000, 5000, 1 << 30, 16.0);
    assert!(visited > 20 * cursor.buckets, "{visited} of {cursor:?}");
}

#[test]
fn a_scatter_brings_each_value_to_its_index_through_any_window() {
    const LEN: u64 = 30_011;
    for window in [16, 2048, 1 << 20] {
        on_ranks(3, 256 << 10, u64::MAX, |ctx| {
            let space = Space { index_bits: 40, len: LEN, unit_bits: 4 };
            let scatter = Scatter::create(ctx, "pairs", 2, space, window).unwrap();
            let send = |worker: &crate::Worker| {
                let mut sender = scatter.sender(worker)?;
                while let Some(task) = worker.claim(LEN)? {
                    let (index, owner) =
                        (task * 7919 % LEN, (task + worker.rank.index() as u64) % 3);
                    sender.push(&[owner << 40 | index, index * 3 + owner])?;
                }
                sender.finish()
            };
            ctx.route(send).unwrap();
            let scatter = Scatter::reopen(ctx, "pairs", &scatter.save().unwrap()).unwrap();
            let values = Mutex::new(vec![u64::MAX; LEN as usize]);
            let drain = |worker: &crate::Worker| {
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
fn large_writes_stay_aligned_whatever_the_budget() {
    on_ranks(1, 45_000_123, u64::MAX, |ctx| {
        let space = Space { index_bits: 20, len: 1 << 20, unit_bits: 4 };
        let scatter = Scatter::create(ctx, "pairs", 2, space, 1 << 20).unwrap();
        let send = |worker: &crate::Worker| {
            let (mut sender, mut rng) = (scatter.sender(worker)?, fastrand::Rng::with_seed(9));
            (0..2_000_000).try_for_each(|_| sender.push(&[rng.u64(..1 << 20), rng.u64(..)]))?;
            sender.finish()
        };
        ctx.route(send).unwrap();
        let count = |worker: &crate::Worker| {
            let mut count = 0;
            scatter.drain(worker, scatter.window(1 << 20), &mut |pairs| {
                pairs.each(|_, _| count += 1)
            })?;
            Ok(count)
        };
        assert_eq!(ctx.run(count).unwrap().iter().sum::<u64>(), 4_000_000);
    });
}

use std::sync::Mutex;

use super::*;
use crate::{Budget, Result, lock, router::Emit, scratch::Shape, testing::on_ranks};

/// A source of pairs of a key and a serial number, with a hundred pairs in each part.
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

/// A sort of `count` pairs with random keys below `keys`.
struct Case {
    ranks: usize,
    count: u64,
    keys: u64,
    /// The bytes of scratch on each rank.
    room: u64,
    record_bytes: f64,
    /// The row at which the sort is resumed.
    start: u64,
}

const USUAL: Case =
    Case { ranks: 2, count: 60_000, keys: u64::MAX, room: 100_000, record_bytes: 16.0, start: 0 };

struct Outcome {
    progress: SortProgress,
    buckets_visited: u64,
}

/// Sorts, and checks every row and family against the standard sort.
fn check(case: Case) -> Outcome {
    let Case { ranks, count, keys, room, record_bytes, start } = case;
    let mut rng = fastrand::Rng::with_seed(count);
    let mut all: Vec<_> = (0..count).map(|serial| [rng.u64(..keys), serial]).collect();
    let rows = Mutex::new(Vec::new());
    let visited = Mutex::new(0);
    let progress_by_rank = on_ranks(ranks, 96 << 10, room, |ctx| {
        let source =
            Pairs(all.iter().skip(ctx.comm.rank().index()).step_by(ranks).copied().collect());
        let shape = Shape::plain(2);
        let order = Order { shape, key_bits: 128, ties: None, family_bits: 64 };
        let demand = Demand { count: start + count, width: 2, record_bytes, ..Demand::default() };
        let progress = SortProgress { row: start, family_row: start, ..SortProgress::default() };
        let mut sorter =
            Sorter::new(ctx, SortTask { source: &source, order, demand }, progress).unwrap();
        while let Some(wave) = sorter.next_wave().unwrap() {
            let visit = |sorted: &Sorted| {
                *lock(&visited) += 1;
                let family = |row| (row == sorted.rows.start).then_some(sorted.family_row);
                let entry = |row| {
                    (
                        row,
                        sorted.record((row - sorted.rows.start) as usize).unwrap().to_vec(),
                        family(row),
                    )
                };
                lock(&rows).extend(sorted.rows.clone().map(entry));
                Ok(())
            };
            ctx.run(|worker| wave.drain(worker, visit)).unwrap();
        }
        assert!(ctx.scratch.peak() <= room);
        sorter.progress
    });
    all.sort_unstable();
    let mut rows = rows.into_inner().unwrap();
    rows.sort_unstable();
    assert_eq!(rows.len(), all.len());
    for (index, (row, record, family_row)) in rows.into_iter().enumerate() {
        assert_eq!(row, start + index as u64);
        assert_eq!(record, all[index]);
        let first = all.partition_point(|other| other[0] < record[0]) as u64;
        assert!(family_row.is_none_or(|row| row == start + first));
    }
    Outcome {
        progress: progress_by_rank[0].clone(),
        buckets_visited: visited.into_inner().unwrap(),
    }
}

#[test]
fn few_records_on_many_ranks() {
    for count in [0, 1, 2, 7, 100] {
        let case = Case { ranks: 5, count, keys: 3, room: 1 << 20, ..USUAL };
        assert_eq!(check(case).progress.row, count);
    }
}

#[test]
fn waves_keep_to_the_room_and_families_span_them() {
    for (ranks, keys) in [(1, u64::MAX), (2, 1), (3, 50)] {
        let progress = check(Case { ranks, count: 120_000, keys, ..USUAL }).progress;
        assert!(progress.waves > 1 && progress.spilled_bytes > 0, "{progress:?}");
    }
}

#[test]
fn rows_and_families_cross_every_wide_boundary() {
    for bits in [31, 32, 40] {
        let start = (1 << bits) - 30_000;
        let progress = check(Case { ranks: 3, count: 60_000, keys: 50, start, ..USUAL }).progress;
        assert!(progress.row == (1 << bits) + 30_000 && progress.waves > 1, "{progress:?}");
    }
}

#[test]
fn with_no_room_it_rescans() {
    let progress = check(Case { count: 50_000, keys: 1000, room: 0, ..USUAL }).progress;
    assert!(progress.waves > 1 && progress.spilled_bytes == 0, "{progress:?}");
}

#[test]
fn a_wave_that_overflows_is_drawn_again() {
    assert!(check(Case { record_bytes: 1.0, ..USUAL }).progress.waves > 2);
}

#[test]
fn more_buckets_than_buffers_take_a_second_pass() {
    let case = Case { ranks: 1, count: 400_000, keys: 5000, room: 1 << 30, ..USUAL };
    let Outcome { progress, buckets_visited } = check(case);
    assert!(buckets_visited > 20 * progress.buckets, "{buckets_visited} of {progress:?}");
}

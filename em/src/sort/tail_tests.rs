//! Sorts of records with strings and tails.

use std::sync::Mutex;

use super::*;
use crate::{
    Budget, Result,
    bits::{self, Packer},
    lock,
    router::{Batch, Emit},
    scratch::Shape,
    testing::on_ranks,
};

const ITEM_BITS: usize = 21;
const MOST_ITEMS: usize = 40;
const SHAPE: Shape =
    Shape { has_string: true, item_bits: ITEM_BITS, most_items: MOST_ITEMS, ..Shape::plain(3) };

/// Records of a key, a serial number and a count, in one part. The items follow from the serial number.
struct Lists(Vec<[u64; 3]>);

fn items(&[_, serial, count]: &[u64; 3]) -> impl Iterator<Item = u64> + use<> {
    (0..count).map(move |item| (serial * 41 + item) % (1 << ITEM_BITS))
}

impl RecordSource for Lists {
    fn parts(&self) -> u64 {
        1
    }

    fn open(&self, _: &Budget) -> Result<Box<dyn Scan + '_>> {
        Ok(Box::new(self))
    }

    fn distribute(&self, to: Distributor) -> Result<u64> {
        let mut router = to.router(0)?;
        let mut rows = 0;
        for records in self.0.chunks(300).skip(to.worker.index).step_by(to.worker.threads) {
            let mut tails = vec![0; SHAPE.tail_words(records.len() * MOST_ITEMS)];
            let mut packer = Packer::default();
            records
                .iter()
                .flat_map(items)
                .for_each(|item| packer.push(&mut tails, item, ITEM_BITS));
            router.push_batch(Batch::new(records.as_flattened(), &tails))?;
            rows += (packer.len / ITEM_BITS) as u64;
        }
        router.finish().map(|()| rows)
    }
}

impl Scan for &Lists {
    fn part(&mut self, _: u64, pick: Pick, emit: Emit) -> Result<()> {
        let Pick::Random { rate, seed } = pick else { unreachable!() };
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut picked = self.0.iter().filter(|record| rng.f64() < rate * record[2] as f64);
        picked.try_for_each(|&[key, serial, _]| emit(&[key, serial, 0]))
    }
}

/// Sorts `count` records, and checks every row. Returns the progress and the number of splits.
fn check(ranks: usize, count: u64, room: u64, method: Method) -> (SortProgress, u64) {
    let mut rng = fastrand::Rng::with_seed(count);
    let record = |serial| [rng.u64(..2000) << 48, serial, rng.u64(1..=MOST_ITEMS as u64)];
    let mut all: Vec<_> = (0..count).map(record).collect();
    let rows = Mutex::new(vec![None; all.iter().flat_map(items).count()]);
    let demand = Demand {
        count: lock(&rows).len() as u64,
        width: SHAPE.width,
        record_bytes: 8.0,
        // This is too few, so the first wave is larger than planned.
        tails: Some(Tails { item_bits: ITEM_BITS, records_per_row: 0.01 }),
        method,
        ..Demand::default()
    };
    let mut by_rank = on_ranks(ranks, 96 << 10, room, |ctx| {
        let source =
            Lists(all.iter().skip(ctx.comm.rank().index()).step_by(ranks).copied().collect());
        let order = Order { shape: SHAPE, key_bits: 128, ties: None, family_bits: 0 };
        let mut sorter =
            Sorter::new(ctx, SortTask { source: &source, order, demand }, SortProgress::default())
                .unwrap();
        let mut splits = 0;
        while let Some(wave) = sorter.next_wave().unwrap() {
            let visit = |sorted: &Sorted| {
                let indices = (0..sorted.count()).flat_map(|index| sorted.tail(index));
                for (row, index) in sorted.rows.clone().zip(indices) {
                    lock(&rows)[row as usize] =
                        Some(bits::get(sorted.tails, index as usize, ITEM_BITS));
                }
                Ok(())
            };
            ctx.run(|worker| wave.drain(worker, visit)).unwrap();
            splits += wave.splits.into_inner();
        }
        assert!(ctx.scratch.peak() <= room);
        (sorter.progress, splits)
    });
    all.sort_unstable();
    assert!(rows.into_inner().unwrap().into_iter().eq(all.iter().flat_map(items).map(Some)));
    by_rank.remove(0)
}

#[test]
fn tails_follow_their_records_through_waves_on_any_ranks() {
    for ranks in [1, 2, 5] {
        let (progress, _) = check(ranks, 8000 * ranks as u64, 200_000, Method::Spill);
        assert!(progress.waves > 1 && progress.spilled_bytes > 0, "{progress:?}");
        assert_eq!(progress.records, 8000 * ranks as u64);
    }
}

#[test]
fn tails_follow_their_records_through_a_second_pass() {
    assert!(check(1, 100_000, 1 << 30, Method::Spill).1 > 0);
}

#[test]
fn a_wave_in_memory_uses_scratch_only_if_there_is_some() {
    let [with, without] = [1 << 20, 0].map(|room| check(2, 10_000, room, Method::Rescan).0);
    assert!(with.spilled_bytes > 0 && without.spilled_bytes == 0, "{with:?} {without:?}");
}

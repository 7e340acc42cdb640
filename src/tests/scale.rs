//! Many ranks, many buckets, and the parts that experiments turn off.

use super::{heap, *};
use crate::sys::budget::HEAP_FOR_A_PEER;

#[test]
fn exact_on_256_ranks_within_the_heap_set_aside_for_peers() {
    let most = rustix::process::getrlimit(rustix::process::Resource::Nofile).maximum;
    let limit = rustix::process::Rlimit { current: most, maximum: most };
    rustix::process::setrlimit(rustix::process::Resource::Nofile, limit).unwrap();
    let [few, many] = [32, 256].map(|ranks| {
        let folder = tempfile::tempdir().unwrap();
        let text = repetitive(1500 * ranks, b"abcdefgh", 900, 6);
        let mut options = options(folder.path(), Some(Sampler::Cover(Some(21))));
        options.request.resources.threads = 1;
        fs::write(&options.request.inputs[0], &text).unwrap();
        let all = in_process(ranks, |comm| {
            heap::peak_of(|| crate::build::build(comm, &options, &TINY, &Watch::default()).unwrap())
        });
        assert!(fs::read(options.output()).unwrap() == oracle(&text));
        assert!(
            all[0].0.levels.len() > 1 && all[0].0.levels[0].sampler == "dc21",
            "{:?}",
            all[0].0
        );
        all.iter().map(|rank| rank.1).max().unwrap()
    });
    assert!(many > few && many - few <= (256 - 32) * HEAP_FOR_A_PEER, "{few} and {many} bytes");
}

#[test]
fn more_buckets_than_buffers_take_a_second_pass() {
    let folder = tempfile::tempdir().unwrap();
    let text = repetitive(3_000_000, b"ACGT", 50, 7);
    let mut options = options(folder.path(), None);
    options.request.resources.threads = 1;
    options.request.resources.max_scratch = Some(200 << 20);
    fs::write(&options.request.inputs[0], &text).unwrap();
    let tuning = Tuning { buffers: Some(100_000), ..TINY };
    let report =
        crate::build::build(&sufflux_em::comm::Comm::solo(), &options, &tuning, &Watch::default())
            .unwrap();
    assert!(fs::read(options.output()).unwrap() == oracle(&text));
    assert!(report.levels[0].split_buckets > 0, "{report:?}");
}

fn tuned(text: &[u8], ranks: usize, tuning: Tuning) -> Report {
    let folder = tempfile::tempdir().unwrap();
    let options = options(folder.path(), Some(Sampler::Auto));
    fs::write(&options.request.inputs[0], text).unwrap();
    let report =
        in_process(ranks, |comm| crate::build::build(comm, &options, &tuning, &Watch::default()))
            .remove(0)
            .unwrap();
    assert!(fs::read(options.output()).unwrap() == oracle(text));
    report
}

#[test]
fn the_shuffle_balances_sorted_and_clustered_text() {
    const N: usize = 1_200_000;
    let noise = repetitive(N, &[0, 1, 2, 3], 1, 8);
    let sorted: Vec<_> = (0..N).map(|at| (at * 256 / N) as u8).collect();
    let clustered: Vec<_> = (0..N).map(|at| (at * 8 / N * 4) as u8 + noise[at]).collect();
    // Induction makes its groups from blocks of ranks, which are even whatever the chunks are.
    let by_records = Tuning { induction: Some(false), ..TINY };
    for text in [sorted, clustered] {
        let [on, off] = [true, false]
            .map(|shuffle| tuned(&text, 8, Tuning { shuffle, ..by_records }).imbalance);
        assert!(on <= 1.3 && off > 2.0, "{on} and {off}");
    }
}

#[test]
fn packing_and_discarding_each_save_work() {
    let text = [repetitive(100_000, b"ACGT", 1, 9), repetitive(20_000, b"ACGT", 900, 9)].concat();
    let [with, unpacked, undiscarded] =
        [(true, true), (false, true), (true, false)].map(|(packing, discarding)| {
            tuned(&text, 2, Tuning { packing, discarding, ..TINY }).levels.remove(0)
        });
    assert!(unpacked.samples > with.samples, "{unpacked:?} {with:?}");
    assert!(
        undiscarded.kept == with.samples && with.kept < with.samples / 2,
        "{undiscarded:?} {with:?}"
    );
}

//! Sorts whose waves stay in memory, and the I/O that more memory saves.

use sufflux_em::sort::Method;

use super::{keys::genomes, *};

fn by_method(text: &[u8], ranks: usize, sampler: Sampler, method: Method, seed: u64) -> Report {
    let tuning = Tuning { buffers: Some(1 << 20), method: Some(method), ..TINY };
    exact_tuned(text, ranks, Some(sampler), tuning, |options| {
        options.request.resources.seed = seed;
        options.request.resources.max_scratch = Some(64 << 20);
        options.request.resources.compress = [Compress::None, Compress::Tight][ranks % 2];
    })
}

fn texts(n: usize) -> [Vec<u8>; 4] {
    let bytes: Vec<u8> = (0..=255).collect();
    let with_a_run =
        [repetitive(n - 9000, b" abcdefghijklmnopqrstuvwxyz", 90, 2), vec![b' '; 9000]].concat();
    [
        repetitive(n, &bytes, 500, 1),
        with_a_run,
        repetitive(n, b"ACGT", 900, 3),
        genomes(n, b"\nNY", 300, 4),
    ]
}

#[test]
fn lists_of_positions_replace_the_spill_on_any_ranks() {
    for (number, ranks) in [1, 2, 3, 5].into_iter().enumerate() {
        for (seed, text) in (number as u64..).zip(texts(150_000 * ranks)) {
            let report = by_method(&text, ranks, Sampler::Auto, Method::Lists, seed);
            let top = &report.levels[0];
            assert!(top.waves > 6 && (1..8 * report.n).contains(&top.listed_bytes), "{report:?}");
            // Only the samples are spilled.
            assert!(top.spilled_bytes < 32 * top.samples, "{report:?}");
        }
    }
}

#[test]
fn rescans_spill_no_suffix_with_any_sampler() {
    for (number, sampler) in samplers().enumerate() {
        let ranks = [1, 2, 3][number % 3];
        let text = &texts(100_000 * ranks)[number % 4];
        let [spilled, rescanned] = [Method::Spill, Method::Rescan]
            .map(|method| by_method(text, ranks, sampler, method, number as u64).levels.remove(0));
        assert!(rescanned.waves > spilled.waves && rescanned.listed_bytes == 0, "{rescanned:?}");
        assert!(
            rescanned.spilled_bytes + 4 * rescanned.n < spilled.spilled_bytes,
            "{rescanned:?} {spilled:?}"
        );
    }
}

#[test]
fn lists_are_written_in_parts_that_fit_scratch() {
    let text = &texts(400_000)[1];
    let least = least_scratch(text, 1, |_| ());
    let tuning = Tuning { buffers: Some(1 << 20), method: Some(Method::Lists), ..TINY };
    let report = exact_tuned(text, 1, Some(Sampler::Auto), tuning, |options| {
        options.request.resources.max_scratch = Some(least)
    });
    assert!(report.peak_scratch_bytes <= least && report.levels[0].listed_bytes > 0, "{report:?}");
}

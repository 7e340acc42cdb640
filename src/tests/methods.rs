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
fn rescans_spill_no_suffix_with_any_sampler() {
    for (number, sampler) in samplers().enumerate() {
        let ranks = [1, 2, 3][number % 3];
        let text = &texts(100_000 * ranks)[number % 4];
        let [spilled, rescanned] = [Method::Spill, Method::Rescan]
            .map(|method| by_method(text, ranks, sampler, method, number as u64).levels.remove(0));
        assert!(rescanned.waves > spilled.waves, "{rescanned:?}");
        assert!(
            rescanned.spilled_bytes + 4 * rescanned.n < spilled.spilled_bytes,
            "{rescanned:?} {spilled:?}"
        );
    }
}

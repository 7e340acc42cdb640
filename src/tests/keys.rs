//! Keys in runs, and keys that are cut at rare symbols.

use super::{lcp::exact_lcp, *};

/// Runs of one symbol with the given `lengths`, between short stretches of noise. The tests choose
/// lengths around those at which a run's record changes.
pub(super) fn with_runs(n: usize, alphabet: &[u8], lengths: &[usize], seed: u64) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut text = Vec::new();
    while text.len() < n {
        let length = lengths[rng.usize(..lengths.len())] + rng.usize(..8);
        text.extend(vec![alphabet[rng.usize(..alphabet.len().min(3))]; length]);
        text.extend(
            (0..rng.usize(..3) * rng.usize(..40)).map(|_| alphabet[rng.usize(..alphabet.len())]),
        );
    }
    text
}

/// Related genomes with runs, in which about one base in `spacing` gives way to `rare` symbols.
pub(super) fn genomes(n: usize, rare: &[u8], spacing: usize, seed: u64) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut ancestor = repetitive(n / 8, b"ACGT", 60, seed);
    ancestor.extend(with_runs(n / 16, b"ATGC", &[10, 24, 30, 38, 58], seed));
    ancestor.extend(b"GTTTTTTTTTTTTTTTTTTTTTTTTTTTTTTTTTTTTTTTTTTTTTTTTTTTC");
    // Rare symbols come at the same few places of each copy, so that keys are cut alike.
    let places: Vec<_> =
        (0..=2 * ancestor.len() / spacing).map(|_| rng.usize(..ancestor.len())).collect();
    let mut text = Vec::new();
    while text.len() < n {
        let mut copy = ancestor.clone();
        for &place in &places {
            let length = [0, 0, 0, 1, 1, 2, 5][rng.usize(..7)].min(copy.len() - place);
            copy[place..place + length].fill(rare[rng.usize(..rare.len())]);
        }
        text.extend(copy);
    }
    text.truncate(n);
    text
}

fn density(report: &Report) -> f64 {
    report.levels[0].samples as f64 / report.n as f64
}

#[test]
fn a_run_takes_one_sample_unless_it_is_very_long() {
    let bytes: Vec<u8> = (0..=255).collect();
    // With chunks of this size, runs are followed as far as in any build.
    let tuning = Tuning { buffers: Some(24 << 20), chunk_bits: 16, ..TINY };
    let short = with_runs(4_300_000, &bytes, &[12, 100, 150], 1);
    let report = exact_tuned(&short, 1, Some(Sampler::Auto), tuning, |_| ());
    assert!(report.levels[0].chunk_symbols == 1 << 16 && density(&report) < 0.06, "{report:?}");
    let long = with_runs(4_300_000, &bytes, &[14, 505, 509, 1018], 2);
    assert!(density(&exact_tuned(&long, 1, Some(Sampler::Auto), tuning, |_| ())) > 0.1);
}

#[test]
fn rare_symbols_leave_a_genome_its_long_keys() {
    let bare = repetitive(200_000, b"ACGT", 300, 3);
    let mut real = bare.clone();
    for (base, &rare) in real.iter_mut().step_by(1000).zip(b"\nBDHKMNRSVWY".iter().cycle()) {
        *base = rare;
    }
    real[50_000..51_500].fill(b'N');
    let [bare, real] =
        [bare, real].map(|text| density(&exact(&text, 2, Some(Sampler::Auto), |_| ())));
    // Keys of four bits a symbol would take twice as many samples.
    assert!(real < 1.4 * bare, "{real} against {bare}");
}

#[test]
fn rare_symbols_that_would_cut_most_keys_leave_them_plain() {
    let report = exact(&b"abracadabra".repeat(10_000), 2, Some(Sampler::Auto), |_| ());
    // There is one sample in each period. Cutting keys would add a second.
    assert!(density(&report) < 0.1, "{report:?}");
}

/// A text of `symbols` different symbols with runs of many lengths, and then a run of `end` symbols.
pub(super) fn ending_in_a_run(symbols: u32, n: usize, end: usize, seed: u64) -> Vec<u8> {
    let alphabet: Vec<u8> = (0..symbols).map(|symbol| symbol as u8).collect();
    let mut text = with_runs(n, &alphabet, &[1, 10, 16, 28, 36, 56, 62, 124], seed);
    // Zeros follow the text, so a run of the least symbol at its end is a case of its own.
    text.extend(vec![(seed % 2) as u8; end]);
    text
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn any_runs(
        symbols in prop::sample::select(vec![2, 4, 7, 100, 256]),
        (n, end) in (1..12_000usize, 0..80usize),
        ranks in 1..4usize,
        seed: u64,
    ) {
        let text = ending_in_a_run(symbols, n, end, seed);
        exact_lcp(&text, ranks, Some(Sampler::Minimizer), None);
    }

    #[test]
    fn any_rare_symbols(
        rare in prop::sample::select(vec![&b"\n"[..], b"N", b"Y", b"\n$", b"\nN", b"\n*-BDHKMNRSVWXY"]),
        (n, spacing) in (2000..20_000usize, 50..400usize),
        end in prop::sample::select(vec![&b""[..], b"\n", b"N", b"NA", b"\nAAAA", &[b'A'; 50], &[b'T'; 70]]),
        ranks in 1..4usize,
        seed: u64,
    ) {
        let text = [genomes(n, rare, spacing, seed), end.to_vec()].concat();
        let report = exact_lcp(&text, ranks, Some(Sampler::Auto), None);
        prop_assert_eq!(&report.levels[0].sampler, "minimizer");
    }
}

//! The last sort by induction: that it is exact, that it is chosen where it wins, and what it saves.

use sufflux_em::sort::Method;

use super::{
    keys::{ending_in_a_run, genomes, with_runs},
    *,
};
use crate::InputFormat;

const INDUCING: Tuning = Tuning { induction: Some(true), ..TINY };
/// Chunks so large that runs are followed, and splitters are drawn, as in any build.
const USUAL_CHUNKS: Tuning = Tuning { buffers: Some(4 << 20), chunk_bits: 16, ..TINY };

fn induced(text: &[u8], ranks: usize, tuning: Tuning, seed: u64) -> Report {
    exact_tuned(text, ranks, Some(Sampler::Minimizer), tuning, |options| {
        let resources = &mut options.request.resources;
        resources.seed = seed;
        resources.max_scratch = Some(256 << 20);
        resources.compress = [Compress::None, Compress::Zstd, Compress::Tight][seed as usize % 3];
    })
}

/// Words from a small vocabulary, in random order.
fn words(n: usize, seed: u64) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let word = |_| repetitive(rng.usize(2..9), b"abcdefghijklmnopqrstuvwxyz", 1, rng.u64(..));
    let vocabulary: Vec<_> = (0..300).map(word).collect();
    let mut text = Vec::new();
    while text.len() < n {
        text.extend(&vocabulary[rng.usize(..vocabulary.len()).min(rng.usize(..vocabulary.len()))]);
        text.push(b' ');
    }
    text
}

/// Copies of one random genome, in each of which one base in 500 is drawn anew.
fn pangenome(len: usize, copies: usize) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(2);
    let mut text = Vec::from_iter((0..len).map(|_| b"ACGT"[rng.usize(..4)])).repeat(copies);
    for _ in 0..text.len() / 500 {
        let at = rng.usize(..text.len());
        text[at] = b"ACGT"[rng.usize(..4)];
    }
    text
}

#[test]
fn groups_and_phrases_spill_at_every_level_on_any_ranks() {
    for (seed, ranks) in (0..).zip([1, 2, 3, 5, 17]) {
        let text = words(20_000 * ranks.min(5), seed).repeat(12);
        let tuning = Tuning { method: Some(Method::Spill), ..INDUCING };
        let report = exact_tuned(&text, ranks, Some(Sampler::Auto), tuning, |options| {
            options.request.resources.seed = seed;
            options.request.resources.max_scratch = Some(256 << 20);
        });
        let [top, below] = [0, 1].map(|depth| &report.levels[depth]);
        assert!(top.groups > 0 && below.groups > 0, "{report:?}");
        assert!(top.listed_bytes > 0 && top.spilled_bytes > 0, "{report:?}");
    }
}

#[test]
fn a_group_far_larger_than_memory_is_cut_where_it_lies() {
    // A ninth of all suffixes begin with each letter of the sentence.
    let mut rng = fastrand::Rng::with_seed(3);
    let sentence = |_| [&b"the end."[..], &[rng.u8(b'0'..=b'9')]].concat();
    let text: Vec<_> = (0..250_000).flat_map(sentence).collect();
    for ranks in [1, 3] {
        let report = induced(&text, ranks, INDUCING, 0);
        let top = &report.levels[0];
        // The rows of one key take three bytes each.
        assert!(3 * text.len() / 9 > 2 * TINY.buffers.unwrap());
        assert!((1..top.n / 6).contains(&top.groups) && top.spilled_bytes > 0, "{report:?}");
    }
}

#[test]
fn a_block_with_more_symbols_than_fit_is_walked_in_parts() {
    // The samples at the ends of the runs are neighbours, and their phrases are many times the mean.
    let mut text = words(300_000, 4);
    for number in 0..3000 {
        text.extend([&[b'~'; 55][..], format!("#{number}").as_bytes()].concat());
    }
    assert!(induced(&text, 2, INDUCING, 0).levels[0].groups > 0);
}

#[test]
fn runs_as_long_as_they_are_followed_form_groups() {
    let bytes: Vec<u8> = (0..=255).collect();
    let text = with_runs(4_300_000, &bytes, &[3, 14, 20, 300, 505, 509], 5);
    let report = induced(&text, 1, Tuning { induction: Some(true), ..USUAL_CHUNKS }, 0);
    let top = &report.levels[0];
    assert!(top.chunk_symbols == 1 << 16 && top.samples < top.n / 10, "{report:?}");
    assert!((1..top.n * 2 / 3).contains(&top.groups), "{report:?}");
}

#[test]
fn induction_is_chosen_where_groups_form() {
    let top = |text: &[u8]| {
        exact_tuned(text, 1, Some(Sampler::Auto), USUAL_CHUNKS, |_| ()).levels.remove(0)
    };
    let [related, unrelated] =
        [pangenome(1 << 16, 64), pangenome(1 << 22, 1)].map(|text| top(&text));
    assert!((1..related.n / 10).contains(&related.groups), "{related:?}");
    assert!((1..unrelated.n / 2).contains(&unrelated.groups), "{unrelated:?}");
    assert!(2 * related.samples < unrelated.samples, "{related:?} {unrelated:?}");
    let prose = top(&words(3_000_000, 6));
    assert!((1..prose.n / 3).contains(&prose.groups), "{prose:?}");

    let mut rng = fastrand::Rng::with_seed(7);
    let protein: Vec<_> = (0..2_000_000).map(|_| rng.u8(b'A'..b'U')).collect();
    assert_eq!(top(&protein).groups, 0);
    // The records of so short a text, or genome, are made from resident files.
    assert_eq!(top(&words(1_400_000, 6)).groups, 0);
    assert_eq!(top(&pangenome(1 << 20, 1)).groups, 0);
}

#[test]
fn groups_take_less_io_than_records() {
    let text = words(5_000_000, 8);
    let [groups, records] = [true, false].map(|induces| {
        let report = induced(&text, 1, Tuning { induction: Some(induces), ..USUAL_CHUNKS }, 0);
        report.io_read_bytes + report.io_written_bytes
    });
    assert!(4 * groups < 3 * records, "{groups} and {records}");
}

#[test]
fn a_wave_that_outgrows_its_memory_goes_on_in_scratch() {
    // Nearly every suffix is a group, which is far more than the planner guesses.
    let mut rng = fastrand::Rng::with_seed(9);
    let text: Vec<_> = (0..600_000).map(|_| rng.u8(..)).collect();
    for ranks in [1, 2] {
        let tuning = Tuning { buffers: Some(2 << 20), method: Some(Method::Rescan), ..INDUCING };
        let top = induced(&text, ranks, tuning, 0).levels.remove(0);
        assert!(top.groups > top.n / 2 && top.spilled_bytes > 0, "{top:?}");
    }
}

#[test]
fn tokens_with_runs_of_padding_are_exact() {
    for (seed, (format, vocabulary)) in
        (0..).zip([(InputFormat::U16, 60_000), (InputFormat::U32, 1 << 20)])
    {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut tokens: Vec<u32> = Vec::new();
        while tokens.len() < 150_000 {
            let common = (0..rng.usize(..200)).map(|_| rng.u32(..vocabulary) >> rng.u32(..20));
            tokens.extend(common.collect::<Vec<_>>());
            tokens.extend_from_within(tokens.len().saturating_sub(rng.usize(..60))..);
            tokens.extend(vec![7; rng.usize(..50)]);
        }
        let width = if format == InputFormat::U16 { 2 } else { 4 };
        let folder = tempfile::tempdir().unwrap();
        let mut options = options(folder.path(), Some(Sampler::Minimizer));
        options.request.reading.format = format;
        options.request.resources.seed = seed;
        options.request.resources.max_scratch = Some(64 << 20);
        let bytes: Vec<_> =
            tokens.iter().flat_map(|token| token.to_le_bytes().into_iter().take(width)).collect();
        fs::write(&options.request.inputs[0], bytes).unwrap();
        let report =
            build_tuned(2, &options, Tuning { buffers: Some(64 << 20), ..INDUCING }).unwrap();
        let mut array: Vec<_> = (0..tokens.len() as u64).collect();
        array.sort_by_key(|&position| &tokens[position as usize..]);
        assert!(fs::read(options.output()).unwrap() == oracle::encode(&array, 5));
        assert!(report.levels[0].groups > 0, "{report:?}");
    }
}

proptest! {
    #![proptest_config(seeded(80))]

    #[test]
    fn any_text(
        (chunks, rest) in (0..7u32, prop_oneof![0..70usize, 0..512usize]),
        (symbols, longest) in (0..9u32, 1..400usize),
        ranks in prop::sample::select(vec![1, 2, 3, 5, 8]),
        seed: u64,
    ) {
        // Lengths just past a chunk's end are where phrases are cut.
        let n = ((1 << chunks) - 1) * 512 + rest;
        let alphabet: Vec<u8> = (0..1u32 << symbols).map(|symbol| symbol as u8).collect();
        induced(&repetitive(n, &alphabet, longest, seed), ranks, INDUCING, seed);
    }

    #[test]
    fn any_runs(
        symbols in prop::sample::select(vec![2, 4, 7, 100, 256]),
        (n, end) in (1..12_000usize, 0..80usize),
        ranks in 1..4usize,
        seed: u64,
    ) {
        induced(&ending_in_a_run(symbols, n, end, seed), ranks, INDUCING, seed / 2);
    }

    #[test]
    fn any_rare_symbols(
        rare in prop::sample::select(vec![&b"\n"[..], b"N", b"Y", b"\n$", b"\nN", b"\n*-BDHKMNRSVWXY"]),
        (n, spacing, copies) in (2000..20_000usize, 50..400usize, prop::sample::select(vec![1, 6])),
        end in prop::sample::select(vec![&b""[..], b"\n", b"N", b"NA", b"\nAAAA", &[b'A'; 50], &[b'T'; 70]]),
        ranks in 1..4usize,
        seed: u64,
    ) {
        // Many copies get the longest keys.
        let text = [genomes(n, rare, spacing, seed).repeat(copies), end.to_vec()].concat();
        prop_assert!(induced(&text, ranks, INDUCING, seed).levels[0].groups > 0);
    }
}

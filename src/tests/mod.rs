//! Whole builds on in-process ranks, with budgets so small that short texts spill and recurse.

mod against;
mod dups;
mod heap;
mod induction;
mod keys;
mod lcp;
mod matches;
mod methods;
#[path = "../../tests/cli/support/oracle.rs"]
mod oracle;
mod pieces;
mod policies;
mod scale;
mod wide;

use std::{fs, path::Path};

use proptest::{prelude::*, test_runner::RngSeed};
use sufflux_dcx::{Sampler, Tuning, sample::COVERS};
use sufflux_em::{ErrorKind, Result, Watch, comm::in_process, scratch::Compress};

use crate::{
    build::{BuildOptions, Report},
    ingest::Request,
    sys::Resources,
    verify::VerifyOptions,
};

const TINY: Tuning = Tuning {
    buffers: Some(320 << 10),
    chunk_bits: 9,
    label_bits: 0,
    method: None,
    induction: None,
    shuffle: true,
    packing: true,
    discarding: true,
};

fn options(folder: &Path, sampler: Option<Sampler>) -> BuildOptions {
    let scratch = vec![folder.join("scratch")];
    let resources = Resources {
        adjustment: 0,
        memory: 0,
        cache: u64::MAX,
        threads: 2,
        scratch,
        max_scratch: None,
        compress: Compress::Auto,
        seed: 0,
    };
    let request = Request::new(vec![folder.join("text")], folder.join("array"), resources);
    BuildOptions { force: true, ..BuildOptions::new(Request { sampler, ..request }) }
}

fn oracle(text: &[u8]) -> Vec<u8> {
    oracle::encode(&oracle::suffix_array(text), 5)
}

fn build(ranks: usize, options: &BuildOptions) -> Result<Report> {
    build_tuned(ranks, options, TINY)
}

fn build_tuned(ranks: usize, options: &BuildOptions, tuning: Tuning) -> Result<Report> {
    // Half of the seeds take the records of the longest text, whose fields cross words.
    let tuning = Tuning { label_bits: options.request.resources.seed as usize % 2 * 47, ..tuning };
    in_process(ranks, |comm| crate::build::build(comm, options, &tuning, &Watch::default()))
        .remove(0)
}

/// Builds, compares with the oracle, and returns the report.
fn exact(
    text: &[u8],
    ranks: usize,
    sampler: Option<Sampler>,
    adjust: impl Fn(&mut BuildOptions),
) -> Report {
    exact_tuned(text, ranks, sampler, TINY, adjust)
}

fn exact_tuned(
    text: &[u8],
    ranks: usize,
    sampler: Option<Sampler>,
    tuning: Tuning,
    adjust: impl Fn(&mut BuildOptions),
) -> Report {
    let folder = tempfile::tempdir().unwrap();
    let mut options = options(folder.path(), sampler);
    fs::write(&options.request.inputs[0], text).unwrap();
    adjust(&mut options);
    let case = format!("{} symbols on {ranks} ranks with {sampler:?}", text.len());
    let report =
        build_tuned(ranks, &options, tuning).unwrap_or_else(|error| panic!("{case}: {error}"));
    assert!(fs::read(options.output()).unwrap() == oracle(text), "{case}");
    assert_eq!(fs::read_dir(&options.request.resources.scratch[0]).unwrap().count(), 0, "{case}");
    report
}

fn fibonacci(n: usize) -> Vec<u8> {
    let mut before = b"a".to_vec();
    let mut word = b"ab".to_vec();
    while word.len() < n {
        let next = [&word[..], &before].concat();
        before = std::mem::replace(&mut word, next);
    }
    word[..n].to_vec()
}

/// Random symbols and copies of earlier stretches, up to `longest` each.
fn repetitive(n: usize, alphabet: &[u8], longest: usize, seed: u64) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut text = Vec::new();
    while text.len() < n {
        let len = rng.usize(1..=longest);
        let from = rng.usize(..=text.len());
        if from < text.len() && rng.u8(..4) > 0 {
            (from..from + len).for_each(|at| text.push(text[at]));
        } else {
            text.extend((0..len).map(|_| alphabet[rng.usize(..alphabet.len())]));
        }
    }
    text.truncate(n);
    text
}

fn samplers() -> impl Iterator<Item = Sampler> {
    COVERS.into_iter().map(|cover| Sampler::Cover(Some(cover.period))).chain([Sampler::Minimizer])
}

#[test]
fn the_shortest_texts() {
    for text in [&b""[..], b"\0", b"a", b"\0\0", b"ab", b"ba", b"banana"] {
        for ranks in [1, 2, 3, 5, 8] {
            for sampler in [None, Some(Sampler::Cover(Some(3))), Some(Sampler::Minimizer)] {
                assert_eq!(exact(text, ranks, sampler, |_| ()).n, text.len() as u64);
            }
        }
    }
}

#[test]
fn degenerate_texts_spill_and_recurse() {
    const N: usize = 70_000;
    let bytes: Vec<u8> = (0..=255).collect();
    for (index, sampler) in samplers().enumerate() {
        let period = if let Sampler::Cover(Some(period)) = sampler { period } else { 16 };
        let texts = [
            vec![0; N],
            fibonacci(N),
            (0..N).map(|at| (at % period) as u8).collect(),
            (0..N).map(|at| (at * 256 / N) as u8).collect(),
            [repetitive(N, &bytes, 500, 1), vec![0; 100]].concat(),
            [
                repetitive(N / 4, b"ACGT", 900, 2),
                vec![b'N'; N / 2],
                repetitive(N / 4, b"ACGT", 900, 2),
            ]
            .concat(),
        ];
        for (number, text) in texts.iter().enumerate() {
            let ranks = [1, 2, 3, 5, 8][(index + number) % 5];
            let report = exact(text, ranks, Some(sampler), |options| {
                options.request.resources.max_scratch = Some(8 << 20)
            });
            assert!(report.levels.len() > 1, "{report:?}");
            // Eight ranks hold a wave of so short a text in memory, and three hold its groups.
            let top = &report.levels[0];
            let is_held = ranks == 8 || ranks >= 3 && top.groups > 0;
            assert!(top.spilled_bytes > 0 || is_held, "{report:?}");
        }
    }
}

/// The scratch that a build asks for when it is refused for too little.
fn least_scratch(text: &[u8], ranks: usize, adjust: impl Fn(&mut BuildOptions)) -> u64 {
    let folder = tempfile::tempdir().unwrap();
    let mut options = options(folder.path(), Some(Sampler::Auto));
    fs::write(&options.request.inputs[0], text).unwrap();
    adjust(&mut options);
    options.request.resources.max_scratch = Some(1);
    let error = build(ranks, &options).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Scratch, "{error}");
    let message = error.to_string();
    let least = message.rsplit(' ').next().and_then(|size| size.strip_suffix("MiB"));
    least.expect(&message).parse::<u64>().unwrap() << 20
}

fn seeded(cases: u32) -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(1);
    let usual = ProptestConfig::default();
    ProptestConfig { cases, rng_seed, failure_persistence: None, max_shrink_iters: 50, ..usual }
}

#[test]
fn the_least_scratch_is_enough_and_less_is_refused() {
    let text = repetitive(1_000_000, b"abcdefghijklmnopqrstuvwxyz", 2000, 3);
    for (ranks, sampler) in [(1, Some(Sampler::Auto)), (3, Some(Sampler::Cover(Some(21))))] {
        let least = least_scratch(&text, ranks, |options| options.request.sampler = sampler);
        let report = exact(&text, ranks, sampler, |options| {
            options.request.resources.max_scratch = Some(least)
        });
        assert!(report.peak_scratch_bytes <= least * ranks as u64);
        assert!(report.levels[0].waves > 2 && report.levels[1].spilled_bytes > 0, "{report:?}");
    }
}

#[test]
fn only_our_own_description_is_replaced_without_force() {
    let folder = tempfile::tempdir().unwrap();
    let options = BuildOptions { force: false, ..options(folder.path(), None) };
    let description = folder.path().join("array.json");
    fs::write(&options.request.inputs[0], b"banana").unwrap();
    fs::write(&description, b"{}").unwrap();
    assert_eq!(build(1, &options).unwrap_err().kind(), ErrorKind::Output);
    assert_eq!(fs::read(&description).unwrap(), b"{}");
    fs::remove_file(&description).unwrap();
    build(1, &options).unwrap();
    fs::remove_file(options.output()).unwrap();
    assert_eq!(build(1, &options).unwrap().n, 6);
}

#[test]
#[cfg(target_os = "linux")]
fn a_file_that_hides_its_length_is_read_to_its_end() {
    let folder = tempfile::tempdir().unwrap();
    let mut options = options(folder.path(), None);
    options.request.inputs = vec!["/proc/version".into()];
    build(2, &options).unwrap();
    assert_eq!(fs::read(options.output()).unwrap(), oracle(&fs::read("/proc/version").unwrap()));
}

#[test]
fn verify_accepts_the_suffix_array_alone() {
    let folder = tempfile::tempdir().unwrap();
    let text = repetitive(60_000, b"ACGT", 300, 4);
    let Request { inputs, output, resources, .. } = options(folder.path(), None).request;
    let options = VerifyOptions {
        text: Some(inputs[0].clone()),
        format: crate::InputFormat::Auto,
        array: output.path,
        resources,
    };
    fs::write(options.text.as_ref().unwrap(), &text).unwrap();
    let verdict = |array: &[u8], ranks| {
        fs::write(&options.array, array).unwrap();
        let verify = |comm: &_| crate::verify::verify(comm, &options, &TINY, &Watch::default());
        in_process(ranks, verify).remove(0).map_err(|error| error.kind())
    };
    let right = oracle(&text);
    let mut rng = fastrand::Rng::with_seed(5);
    for ranks in [1, 2, 5] {
        assert_eq!(verdict(&right, ranks), Ok(()));
        let mut swapped = right.clone();
        let mut doubled = right.clone();
        let at = 5 * rng.usize(..text.len() - 1);
        swapped[at..at + 10].rotate_left(5);
        doubled.copy_within(at..at + 5, at + 5);
        let rotated = [&right[5..], &right[..5]].concat();
        for wrong in [swapped, doubled, rotated] {
            assert_eq!(verdict(&wrong, ranks), Err(ErrorKind::Mismatch));
        }
    }
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn any_text_on_any_ranks(
        (chunks, rest) in (0..7u32, prop_oneof![0..70usize, 0..512usize]),
        (symbols, longest) in (0..9u32, 1..400usize),
        ranks in prop::sample::select(vec![1, 2, 3, 5, 8]),
        sampler in prop_oneof![prop::sample::select(samplers().collect::<Vec<_>>()), Just(Sampler::Minimizer)],
        compress in prop::sample::select(vec![Compress::None, Compress::Zstd, Compress::Tight]),
        seed: u64,
    ) {
        // Lengths just past a chunk's end are where overlaps and boundary ranks can go wrong.
        let n = ((1 << chunks) - 1) * 512 + rest;
        let alphabet: Vec<u8> = (0..1u32 << symbols).map(|symbol| symbol as u8).collect();
        let report = exact(&repetitive(n, &alphabet, longest, seed), ranks, Some(sampler), |options| {
            options.request.resources.seed = seed;
            options.request.resources.compress = compress;
        });
        prop_assert_eq!(report.self_check, "passed");
    }
}

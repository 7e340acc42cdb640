//! LCP arrays against Kasai's algorithm.

use super::*;

pub(super) fn exact_lcp(
    text: &[u8],
    ranks: usize,
    sampler: Option<Sampler>,
    max_scratch: Option<u64>,
) -> Report {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("lcp");
    let report = exact(text, ranks, sampler, |options| {
        options.request.output.lcp = Some(path.clone());
        options.request.resources.max_scratch = max_scratch;
        options.request.resources.seed = text.len() as u64;
    });
    let expected = oracle::kasai(text, &oracle::suffix_array(text));
    oracle::assert_rows(
        &fs::read(&path).unwrap(),
        &expected,
        5,
        &format!("{ranks} ranks, {sampler:?}"),
    );
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    report
}

#[test]
fn the_shortest_texts() {
    for text in [&b""[..], b"\0", b"\0\0", b"ab", b"a\0a", b"banana"] {
        for (ranks, sampler) in
            [(1, None), (2, Some(Sampler::Cover(Some(3)))), (5, Some(Sampler::Minimizer))]
        {
            exact_lcp(text, ranks, sampler, None);
        }
    }
}

#[test]
fn degenerate_texts() {
    const N: usize = 70_000;
    let bytes: Vec<u8> = (0..=255).collect();
    let texts = [
        vec![0; N],
        fibonacci(N),
        (0..N).map(|at| (at % 21) as u8).collect(),
        (0..N).map(|at| (at * 256 / N) as u8).collect(),
        [repetitive(N, &bytes, 500, 1), vec![0; 100]].concat(),
        repetitive(N / 2, &bytes, 3, 2).repeat(2),
        [repetitive(N / 4, b"ACGT", 900, 2), vec![b'N'; N / 2], repetitive(N / 4, b"ACGT", 900, 2)]
            .concat(),
    ];
    for (number, text) in texts.iter().enumerate() {
        for (turn, sampler) in [Sampler::Auto, Sampler::Cover(None)].into_iter().enumerate() {
            let report = exact_lcp(text, (number + 3 * turn) % 5 + 1, Some(sampler), None);
            assert!(report.levels.len() > 1, "{report:?}");
        }
        assert_eq!(
            exact_lcp(&text[..20_000], number % 3 + 1, None, None).levels[0].sampler,
            "memory"
        );
    }
}

#[test]
fn tokens_in_memory_and_beyond() {
    // Each byte stands for one of two tokens, so that there are more than bytes can tell apart.
    let bytes = repetitive(12_000, &Vec::from_iter(0..=255), 90, 3);
    let before = [0].iter().chain(&bytes);
    let tokens: Vec<_> =
        bytes.iter().zip(before).map(|(&byte, before)| [byte, before % 2]).collect();
    let text: Vec<_> = tokens.iter().copied().map(u16::from_le_bytes).collect();
    let mut suffixes: Vec<_> = (0..text.len()).map(|position| &text[position..]).collect();
    suffixes.sort_unstable();
    let shared =
        |pair: &[&[u16]]| pair[0].iter().zip(pair[1]).take_while(|(a, b)| a == b).count() as u64;
    let expected: Vec<_> = [0].into_iter().chain(suffixes.windows(2).map(shared)).collect();

    for (sampler, used) in [(None, "memory"), (Some(Sampler::Minimizer), "minimizer")] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("lcp");
        let mut options = options(folder.path(), sampler);
        options.request.reading.format = crate::InputFormat::U16;
        options.request.output.lcp = Some(path.clone());
        fs::write(&options.request.inputs[0], tokens.as_flattened()).unwrap();
        assert_eq!(build(2, &options).unwrap().levels[0].sampler, used);
        oracle::assert_rows(&fs::read(&path).unwrap(), &expected, 5, used);
    }
}

#[test]
fn long_matches_take_linear_work() {
    for text in
        [vec![b'a'; 400_000], fibonacci(400_000), repetitive(200_000, b"ACGT", 1, 1).repeat(2)]
    {
        let report = exact_lcp(&text, 2, Some(Sampler::Auto), None);
        let phase = report.phases.iter().find(|phase| phase.name.starts_with("comparing")).unwrap();
        assert!(phase.io_bytes < 100 * report.n, "{phase:?}");
    }
}

#[test]
fn the_least_scratch_is_enough() {
    // Words of 40 symbols in random order: many long matches, and all irreducible.
    let words = repetitive(40 * 64, b"ACGT", 1, 1);
    let mut rng = fastrand::Rng::with_seed(1);
    let text: Vec<u8> =
        (0..20_000).flat_map(|_| words[40 * rng.usize(..64)..][..40].to_vec()).collect();
    for ranks in [1, 3] {
        let least = least_scratch(&text, ranks, |options| {
            options.request.output.lcp = Some(options.output().with_extension("lcp"))
        });
        let report = exact_lcp(&text, ranks, Some(Sampler::Auto), Some(least));
        assert!(
            report.peak_scratch_bytes <= least * ranks as u64 && report.levels[0].waves > 2,
            "{report:?}"
        );
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn any_text_on_any_ranks(
        (chunks, rest) in (0..6u32, 0..512usize),
        (symbols, longest) in (0..9u32, 1..3000usize),
        ranks in 1..=5usize,
        sampler in prop::option::weighted(0.8, prop::sample::select(samplers().collect::<Vec<_>>())),
        seed: u64,
    ) {
        let alphabet: Vec<u8> = (0..1u32 << symbols).map(|symbol| symbol as u8).collect();
        exact_lcp(&repetitive(((1 << chunks) - 1) * 512 + rest, &alphabet, longest, seed), ranks, sampler, None);
    }
}

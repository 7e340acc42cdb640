use fastrand::Rng;

use super::limit::LIMIT;

/// The guard words on each side of the slice, which a stray vector store would change.
const GUARD: usize = 16;

fn inputs(len: usize, rng: &mut Rng) -> Vec<(&'static str, Vec<u64>)> {
    let n = len as u64;
    let mut one_swap: Vec<u64> = (0..n).collect();
    if len > 1 {
        let at = rng.usize(1..len);
        one_swap.swap(at - 1, at);
    }
    vec![
        ("random", (0..n).map(|_| rng.u64(..LIMIT)).collect()),
        ("skewed", (0..n).map(|i| rng.u64(..1 << 43) >> rng.u32(..44) << 19 | i).collect()),
        ("sorted", (0..n).collect()),
        ("reversed", (0..n).rev().collect()),
        ("reversed but for one swap", one_swap.iter().rev().copied().collect()),
        ("sorted but for one swap", one_swap),
        ("rotated", (1..=n).map(|i| i % n).collect()),
        ("organ pipe", (0..n).map(|i| i.min(n - i)).collect()),
        ("few values", (0..n).map(|_| rng.u64(..5)).collect()),
        ("extremes", (0..n).map(|_| rng.u64(..2) * (LIMIT - 1)).collect()),
        ("equal", vec![7; len]),
    ]
}

pub fn agrees_with_plain_sort(sort: impl Fn(&mut [u64])) {
    let mut rng = Rng::with_seed(1);
    for len in (0..=600).chain([2047, 2048, 2049, 10_000, 100_003]) {
        for (shape, input) in inputs(len, &mut rng) {
            let mut actual = [&[u64::MAX; GUARD], &input[..], &[u64::MAX; GUARD]].concat();
            let mut expected = actual.clone();
            expected[GUARD..][..len].sort_unstable();
            sort(&mut actual[GUARD..][..len]);
            assert!(actual == expected, "{len} words, {shape}");
        }
    }
}

#[test]
fn dispatch_agrees_with_plain_sort() {
    agrees_with_plain_sort(super::sort);
}

#[test]
fn sorts_every_short_sequence_of_zeros_and_ones() {
    // A network that sorts all of these sorts everything.
    for len in 0..=16 {
        for bits in 0..1u64 << len {
            let mut words: Vec<u64> = (0..len).map(|i| (bits >> i) & 1).collect();
            super::sort(&mut words);
            assert!(words.is_sorted(), "{len} words, {bits:b}");
            assert_eq!(words.iter().sum::<u64>(), u64::from(bits.count_ones()));
        }
    }
}

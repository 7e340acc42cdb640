//! Texts of 16-bit and 32-bit tokens.

use crate::support::{FAILED, MIB, Sandbox, files::token_file, oracle, python};

/// A repetitive text of `n` tokens, with a skewed vocabulary whose numeric and bytewise orders differ.
fn random_tokens(n: usize, vocabulary: u32, bytes: usize) -> Vec<u32> {
    let mut rng = fastrand::Rng::with_seed(11);
    let mut tokens = Vec::new();
    let ones = u32::MAX >> (32 - 8 * bytes);
    while tokens.len() < n {
        let from = rng.usize(..=tokens.len());
        let bound = rng.u32(1..=vocabulary);
        match rng.u8(..100) {
            0 => tokens.extend_from_within(from..tokens.len().min(from + 60)),
            1 => tokens.push(ones),
            _ => tokens.push(rng.u32(..bound).wrapping_mul(40_503) & ones),
        }
    }
    tokens
}

/// Big-endian bytes sort as the numbers do.
fn suffix_array(tokens: &[u32]) -> Vec<u64> {
    let bytes: Vec<_> = tokens.iter().flat_map(|token| token.to_be_bytes()).collect();
    oracle::suffix_array(&bytes).into_iter().filter(|at| at % 4 == 0).map(|at| at / 4).collect()
}

#[test]
fn tokens_sort_as_numbers() {
    for (bytes, vocabulary) in [(2, 5), (2, 60_000), (4, 100_000)] {
        let tokens = random_tokens(300_000, vocabulary, bytes);
        let file = token_file(&tokens, bytes);
        let sandbox = Sandbox::with_input(&file);
        let rows = suffix_array(&tokens);
        let preceding =
            |&position: &u64| if position == 0 { 0 } else { tokens[position as usize - 1] };
        let bwt = token_file(&rows.iter().map(preceding).collect::<Vec<_>>(), bytes);
        let flags = format!("-o array --bwt bwt --force -m 96M -t 2 --input-format u{}", 8 * bytes);
        let build = |more| sandbox.sufflux(&format!("build {more} {flags}"));
        for run in [
            build("input"),
            build("- --cover 13").stdin(&file),
            build("input --sampler auto").ranks_if_mpi(3),
        ] {
            let outcome = run.succeeds();
            oracle::assert_rows(&sandbox.read("array"), &rows, 5, &outcome.to_string());
            assert!(sandbox.read("bwt") == bwt, "{outcome}");
        }
        let pattern = &tokens[1000..1002];
        let count = tokens.windows(2).filter(|pair| pair == &pattern).count();
        let found = sandbox.stdout(&format!("count array {},{}", pattern[0], pattern[1]));
        assert_eq!(found, format!("{count}\n"));
    }
}

#[test]
fn a_whole_16_bit_vocabulary_fits_32_mib_and_resumes() {
    let tokens = random_tokens(3_000_000, 65_536, 2);
    let file = token_file(&tokens, 2);
    let sandbox = Sandbox::with_input(&file);
    let build =
        || sandbox.sufflux("build input -o array --input-format u16 -m 32M -t 2 --stats stats");
    #[cfg(feature = "failpoints")]
    assert_eq!(build().env("FAILPOINTS", "commit-swept=5*off->return").finish().status, None);
    build().succeeds();
    oracle::assert_rows(&sandbox.read("array"), &suffix_array(&tokens), 5, "array");
    let stats = sandbox.json("stats");
    assert!(stats["peak_rss_bytes"].as_u64().unwrap() <= 32 * MIB, "{stats}");
    assert!(stats["levels"][0]["spilled_bytes"].as_u64() > Some(0), "{stats}");

    let verify = || sandbox.sufflux("verify input array --input-format u16 -m 32M -t 2");
    verify().succeeds();
    let mut array = sandbox.read("array");
    array[5000..5010].rotate_left(5);
    sandbox.write("array", &array);
    verify().fails(FAILED, "out of order");
}

#[test]
fn odd_sizes_and_endless_vocabularies_are_refused() {
    let sandbox = Sandbox::with_input(b"odd");
    sandbox.sufflux("build input input --input-format u16").refuses(FAILED, "input");
    sandbox
        .sufflux("build - -o array --input-format u32")
        .stdin(b"sixsix")
        .refuses(FAILED, "whole tokens");
    sandbox.write("x.u32", &(0..1_000_000u32).flat_map(u32::to_le_bytes).collect::<Vec<_>>());
    sandbox.sufflux("build x.u32 -m 32M").refuses(FAILED, "distinct tokens");
}

const COUNT: &str = "
import sys, numpy as np
from infini_gram.engine import InfiniGramEngine
kind = sys.argv[1]
tokens = np.fromfile('input', {'u16': '<u2', 'u32': '<u4'}[kind])
ones = np.iinfo(tokens.dtype).max
engine = InfiniGramEngine('index', eos_token_id=0, vocab_size=int(ones), token_dtype=kind)
text = np.fromfile('index/tokenized.0', tokens.dtype)
assert text[0] == ones and np.array_equal(text[1:], tokens)
assert np.array_equal(np.fromfile('index/offset.0', '<u8'), np.flatnonzero(text == ones) * text.itemsize)
checked = 0
for at in range(0, 20000, 101):
    pattern = tokens[at:at + 1 + at % 3]
    if ones not in pattern:
        windows = np.lib.stride_tricks.sliding_window_view(tokens, len(pattern))
        assert engine.count(input_ids=pattern.tolist())['count'] == (windows == pattern).all(1).sum()
        checked += pattern.max() > 255
print(checked > 100)
";

#[test]
fn infini_gram_counts_as_a_naive_search_does() {
    for (bytes, kind) in [(2, "u16"), (4, "u32")] {
        let tokens = random_tokens(50_000, 3000, bytes);
        let file = token_file(&tokens, bytes);
        let sandbox = Sandbox::with_input(&file);
        let build = |more| {
            sandbox.sufflux(&format!(
                "build input -o index --format infinigram --input-format {kind} -m 64M {more}"
            ))
        };
        build("").succeeds();
        build("").refuses(FAILED, "--force");
        assert_eq!(python(&sandbox, COUNT, kind), "True\n");
        let pattern = &tokens[700..702];
        let places = tokens.windows(2).zip(1..).filter(|(pair, _)| *pair == pattern);
        let found = sandbox.stdout(&format!("locate index {},{}", pattern[0], pattern[1]));
        assert_eq!(found, places.map(|(_, at)| format!("{at}\n")).collect::<String>());
        let index = sandbox.cat("index");
        build("--force --sampler auto").ranks_if_mpi(3).succeeds();
        assert!(sandbox.cat("index") == index);

        // A text that already begins with its separator does not get a second one.
        sandbox.write("input", &sandbox.read("index/tokenized.0"));
        build("--force").succeeds();
        assert!(sandbox.cat("index") == index);
    }
}

#[test]
fn infini_gram_opens_an_index_of_json_lines() {
    let sandbox = Sandbox::with_file(
        "x.jsonl",
        b"{\"text\":\"banana\"}\n{\"text\":\"\"}\n{\"text\":\"ananas\",\"n\":1}\n",
    );
    sandbox.sufflux("build x.jsonl -o index --format infinigram -m 64M").ranks_if_mpi(3).succeeds();
    assert_eq!(sandbox.read("index/tokenized.0"), b"\xFFbanana\xFF\xFFananas");
    let script = "
from infini_gram.engine import InfiniGramEngine
engine = InfiniGramEngine('index', eos_token_id=0, vocab_size=255, token_dtype='u8')
print(engine.count(input_ids=list(b'ana'))['count'], engine.get_total_doc_cnt())";
    assert_eq!(python(&sandbox, script, ""), "4 3\n");
    sandbox.sufflux("dups index -l 5 --write clean --drop-empty").succeeds();
    assert_eq!(sandbox.read("clean"), b"{\"text\":\"banana\"}\n{\"text\":\"s\",\"n\":1}\n");
}

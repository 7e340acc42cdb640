//! `dups --against`: what a corpus shares with a benchmark.

use serde_json::json;

use crate::support::{FAILED, Sandbox, USAGE, files, indexed_shards, texts, with_shards};

/// A script that makes the questions. The corpus holds a part of some of them.
const BENCHMARK: &str = r#"
texts = corpus_texts()
questions = [f'Q: {text[5:70]}?' for text in texts[::40]] + documents(300, seed=2)
ranges = byte_repeats(texts, 40, questions)
"#;

fn with_benchmark() -> (Sandbox, u64) {
    let sandbox = indexed_shards("");
    let write = r#"
rows = [{'question': question} for question in questions]
write_rows('tests/a.parquet', rows[:20])
write_rows('tests/b.jsonl', rows[20:])
print(sum(map(bool, repeats([q.encode() for q in questions], 40, [t.encode() for t in texts]))))
"#;
    let found = with_shards(&sandbox, &format!("{BENCHMARK}{write}")).trim().parse().unwrap();
    (sandbox, found)
}

const DUPS: &str =
    "dups array -l 40 --against tests/a.parquet tests/b.jsonl --against-field question";

#[test]
fn shards_lose_or_mark_what_the_benchmark_has() {
    let (sandbox, found) = with_benchmark();
    let outcome =
        sandbox.sufflux(&format!("{DUPS} --write cut/ --drop-empty --stats stats")).succeeds();
    outcome.assert_says(&format!("{found} of the benchmark's 338 documents"));
    outcome.assert_warns(&["fewer than 40 bytes"]);
    assert_eq!(sandbox.json("stats")["benchmark"]["found"], json!(found));

    let dups = sandbox.sufflux(&format!("{DUPS} --write marked/ --annotate r -t 2"));
    let together = dups.env("SUFFLUX_BUFFERS", "24000000").ranks_if_mpi(3).succeeds();
    together.assert_says(&format!("{found} of the benchmark's 338 documents"));
    assert_eq!(together.stdout, outcome.stdout);
    let check = "check_shards('cut', ranges, drop_empty=True); check_shards('marked', ranges, annotation='r')";
    with_shards(&sandbox, &format!("{BENCHMARK}{check}"));
}

#[cfg(feature = "failpoints")]
#[test]
fn it_resumes_unless_the_benchmark_has_changed() {
    let (sandbox, found) = with_benchmark();
    let run =
        || sandbox.sufflux(&format!("{DUPS} --write cut/")).env("SUFFLUX_BUFFERS", "24000000");
    assert_eq!(run().env("FAILPOINTS", "dups-marked=return").finish().status, None);
    let benchmark = sandbox.read("tests/b.jsonl");
    sandbox.write("tests/b.jsonl", &benchmark.repeat(2));
    run().fails(FAILED, "--against");
    sandbox.write("tests/b.jsonl", &benchmark);

    let outcome = run().finish();
    outcome.assert_says("resuming");
    outcome.assert_ended(0, &format!("found:    {found} of the benchmark's 338"));
    with_shards(&sandbox, &format!("{BENCHMARK}check_shards('cut', ranges)"));
}

#[test]
fn a_small_benchmark_spills_little_of_a_large_text() {
    let text = texts::dna(9_000_000);
    let sandbox = Sandbox::with_input(&text);
    sandbox.write("probe", &text[5_000_000..5_000_300]);
    let found = sandbox.stdout("dups input -l 50 --against probe --stats stats");
    assert_eq!(found, "5000000 5000300\n");
    let stats = sandbox.json("stats");
    assert!(stats["io_written_bytes"].as_u64() < Some(text.len() as u64), "{stats}");
}

#[test]
fn untouched_shards_are_read_once() {
    let sandbox = Sandbox::new();
    let write = r#"
rng = random.Random(1)
for shard in range(12):
    rows = [{'text': f'document {shard}/{n}', 'more': rng.randbytes(5000).hex()} for n in range(shard * 9)]
    write_rows(f'corpus/{shard:02}.jsonl.zst', rows)
print(sum(path.stat().st_size for path in Path('corpus').iterdir()))
"#;
    let bytes: f64 = with_shards(&sandbox, write).trim().parse().unwrap();
    sandbox.write("probe", b"document 11/70");
    sandbox.sufflux("build corpus -o array").ranks_if_mpi(2).succeeds();
    let passes = |folder: &str| {
        let dups = format!("dups array -l 14 --against probe --write {folder}/ --stats stats");
        sandbox.sufflux(&dups).succeeds();
        let check = format!(
            "assert [row['text'] for row in read_rows('{folder}/11.jsonl.zst')][69:72] \
             == ['document 11/69', '', 'document 11/71']"
        );
        with_shards(&sandbox, &check);
        (sandbox.json("stats")["io_read_bytes"].as_f64().unwrap() / bytes).round()
    };
    assert_eq!(passes("once"), 1.0);

    // A file that was touched may have changed.
    sandbox.write("corpus/05.jsonl.zst", &sandbox.read("corpus/05.jsonl.zst"));
    assert_eq!(passes("twice"), 2.0);

    // An index of an earlier release has no counts.
    let mut description = sandbox.json("array.json");
    description["inputs"]["counts"].take();
    sandbox.write("array.json", description.to_string().as_bytes());
    assert_eq!(passes("thrice"), 3.0);
}

#[test]
fn a_benchmark_is_read_as_the_index_was() {
    let sandbox = Sandbox::with_file("x.fa", b">a\nCCGATTACACC\n>b\nTTTT\n");
    sandbox.write("reads.fq", b"@r\ngattaca\n+\nIIIIIII\n");
    sandbox.write("across", b"ACC\nTTT");
    sandbox.sufflux("build x.fa -o genome").succeeds();
    assert_eq!(sandbox.stdout("dups genome -l 5 --against reads.fq"), "2 9\n");
    sandbox
        .sufflux("dups genome -l 5 --against across")
        .succeeds()
        .assert_says("0 of the benchmark's 1");

    sandbox.write("x.u16", &files::u16s(&[1, 256, 2, 0, 256, 2, 3, 0]));
    sandbox.write("y.bin", &files::u16s(&[256, 2, 0, 9, 9]));
    sandbox.sufflux("build x.u16 --separator 0 -o tokens").succeeds();
    sandbox.sufflux("dups tokens -l 2 --against y.bin").refuses(USAGE, "--against-format u16");
    let outcome =
        sandbox.sufflux("dups tokens -l 2 --against y.bin --against-format u16").succeeds();
    assert_eq!(outcome.stdout, "1 3\n4 6\n");
    outcome.assert_says("1 of the benchmark's 2");
}

#[test]
fn an_empty_text_or_benchmark_shares_nothing() {
    let sandbox = Sandbox::with_file("x.jsonl", &files::json_lines("text", &["banana"]));
    sandbox.write("empty.jsonl", b"");
    for (input, benchmark) in [("x", "empty"), ("empty", "x"), ("empty", "empty")] {
        sandbox.sufflux(&format!("build {input}.jsonl -o array --force")).succeeds();
        let dups = format!("dups array -l 3 --against {benchmark}.jsonl --write clean/ --force");
        assert_eq!(sandbox.stdout(&dups), "");
        let name = format!("{input}.jsonl");
        assert_eq!(sandbox.read(&format!("clean/{name}")), sandbox.read(&name));
    }
}

#[test]
fn a_benchmark_that_cannot_be_read_is_refused_in_its_own_words() {
    let sandbox = Sandbox::with_file("x.jsonl", &files::json_lines("text", &["banana"]));
    sandbox.write("y.jsonl", &files::json_lines("question", &["ananas"]));
    sandbox.sufflux("build x.jsonl -o array").succeeds();
    let dups = |flags: &str| sandbox.sufflux(&format!("dups array -l 3 --against {flags}"));
    dups("y.jsonl").refuses(FAILED, "--against-field").assert_never_says("--skip-bad");
    sandbox.write("mixed/y.jsonl", &sandbox.read("x.jsonl"));
    sandbox.write("mixed/z.fa", b">a\nACGT\n");
    dups("mixed").refuses(FAILED, "--against-format").assert_never_says("--exclude");
    dups("missing").refuses(FAILED, "missing");
    dups("-").stdin(b"banana").refuses(USAGE, "stream");
    dups("y.jsonl --against-field question --write y.jsonl --force").refuses(FAILED, "never");
}

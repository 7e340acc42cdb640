//! `match`. The library's tests compare its matches with the definition.

use serde_json::{Value, json};

use crate::support::{FAILED, MIB, Sandbox, USAGE, files, texts};

fn corpus() -> Sandbox {
    let records = r#"{"id": "a", "text": "to be or not to be"}
{"id": "b", "text": "that is the question"}"#;
    let sandbox = Sandbox::with_file("corpus.jsonl", records.as_bytes());
    sandbox.sufflux("build corpus.jsonl -o array").succeeds();
    sandbox
}

#[test]
fn matches_come_in_order_with_a_summary() {
    let sandbox = corpus();
    let queries = r#"{"id": "q\t1", "q": "not to be;that is"}
{"q": "nothing"}
{"q": "be"}
{"q": "so, to be!"}"#;
    sandbox.write("q.jsonl.gz", &files::compress("gz", queries.as_bytes()));
    let outcome = sandbox.sufflux("match array q.jsonl.gz --field q -l 4").succeeds();
    let lines = "q\\t1\t0\t9\t1\nq\\t1\t10\t17\t1\nq.jsonl.gz:4\t3\t9\t1\n";
    assert_eq!(outcome.stdout, lines);
    let summary =
        "matched 2 of 4 queries, and 61.1% of their 36 bytes; queries with fewer than 4 bytes: 1\n";
    assert_eq!(outcome.stderr, summary);

    sandbox.write("raw", b"to be\xFFthat");
    let json = |flags| {
        let lines = sandbox.stdout(&format!("match array raw -l 4 --json {flags}"));
        Vec::from_iter(lines.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()))
    };
    let [first, second] = [(0, 5, 2), (6, 10, 1)].map(
        |(start, end, count)| json!({"query": "raw", "start": start, "end": end, "count": count}),
    );
    assert_eq!(json(""), [first, second]);
    let place = json!({"position": 0, "document": "a", "offset": 0, "file": "corpus.jsonl"});
    assert_eq!(json("--limit 1")[0]["occurrences"], json!([place]));
    let piped =
        sandbox.sufflux("match array - -l 4 --input-format lines -q").stdin(b"x\r\nthe q\r\n");
    let outcome = piped.succeeds();
    assert_eq!((&*outcome.stdout, &*outcome.stderr), ("-:2\t0\t5\t1\n", ""));
}

#[test]
fn a_fault_comes_after_the_matches_before_it() {
    let sandbox = corpus();
    let good = files::json_lines("text", &["question"; 500]);
    sandbox.write("q.jsonl", &[&good[..], b"{\"text\": \"to be or\n", &good].concat());
    let outcome = sandbox.sufflux("match array q.jsonl -l 5").fails(FAILED, "line 501");
    assert_eq!(outcome.stdout.lines().count(), 500);
    let outcome = sandbox.sufflux("match array q.jsonl -l 5 --skip-bad").succeeds();
    assert_eq!(outcome.stdout.lines().count(), 1000);
    outcome.assert_warns(&["q.jsonl", "501"]);
    outcome.assert_says("matched 1,000 of 1,001 queries");

    sandbox.write("q.u16", &files::u16s(&[1, 2]));
    for (arguments, status, culprit) in [
        ("q.jsonl -l 0", USAGE, "--min-length"),
        ("q.jsonl -l 5 --limit 1", USAGE, "--json"),
        ("q.jsonl -l 5 --ids", USAGE, "--ids"),
        ("q.u16 -l 5", USAGE, "index of bytes"),
        ("q.jsonl -l 5 --both-strands", USAGE, "q.jsonl:1"),
        ("q.jsonl -l 5 -m 1M", FAILED, "the least that would do"),
        ("missing -l 5", FAILED, "missing"),
    ] {
        sandbox.sufflux(&format!("match array {arguments}")).refuses(status, culprit);
    }
}

#[test]
fn tokens_are_given_as_a_file_of_them_or_as_ids() {
    let sandbox = Sandbox::with_file("x.u16", &files::u16s(&[7, 300, 8, 0, 9, 7, 300, 0]));
    sandbox.sufflux("build x.u16 --separator 0 -o array").succeeds();
    sandbox.write("q.u16", &files::u16s(&[5, 7, 300, 0, 300, 8]));
    assert_eq!(sandbox.stdout("match array q.u16 -l 2"), "q.u16:1\t1\t3\t2\nq.u16:2\t0\t2\t1\n");
    sandbox.write("ids", b"[9, 7, 300, 8, 0, 9]\n");
    assert_eq!(sandbox.stdout("match array ids -l 2"), "ids\t0\t3\t1\nids\t1\t4\t1\n");
    sandbox.write("text", b"to be");
    sandbox.sufflux("match array text -l 2").fails(USAGE, "--tokenizer");
    sandbox.sufflux("match array q.u16 -l 2 --both-strands").fails(USAGE, "strand");
}

#[test]
fn a_query_and_an_index_that_exceed_the_memory_keep_to_it() {
    let text = texts::dna(6_000_000);
    let sandbox = Sandbox::with_file("x.fa", &[b">x\n", &text[..]].concat());
    sandbox.sufflux("build x.fa -o array").succeeds();
    // Many short matches, and then all of the text follows a few times.
    let short =
        Vec::from_iter(text[..200_000].chunks(40).flat_map(|part| [&part[..39], b"N"].concat()));
    let query =
        [&b">q\n"[..], &short, &[&text[..], b"n"].concat().to_ascii_lowercase().repeat(6)].concat();
    sandbox.write("q.fa", &query);
    let run = sandbox.sufflux("match array q.fa -l 30 -m 32M -t 2 --scratch spool");
    let outcome = run.measured().succeeds();
    sandbox.assert_peaks_within(1, 32 * MIB);
    sandbox.assert_empty("spool");
    let short = (0..5000).map(|part| (40 * part, 39));
    let long = (0..6).map(|copy| (200_000 + copy * (text.len() + 1), text.len()));
    let line = |(start, len)| format!("q\t{start}\t{}\t1\n", start + len);
    assert!(outcome.stdout == short.chain(long).map(line).collect::<String>());

    sandbox.sufflux("match array q.fa -l 30 --scratch q.fa").fails(FAILED, "--scratch");
    let outcome =
        sandbox.sufflux("match array q.fa -l 30 --scratch spool").piped_to_head().succeeds();
    assert_eq!(outcome.stdout, "q\t0\t39\t1\n");
}

#[test]
fn a_pipe_is_read_as_the_records_that_it_holds() {
    let sandbox = Sandbox::with_file("x.fa", b">one\nGATTACA\n");
    sandbox.sufflux("build x.fa -o array").succeeds();
    let forms = [
        &b"@r\nCATTAC\n+\nGATTAC\n"[..],
        b">r\nCAT\nTAC\n",
        b"{\"id\":\"r\",\"text\":\"CATTAC\"}\n",
    ];
    for form in forms
        .into_iter()
        .flat_map(|form| [form.to_vec(), crate::support::files::compress("gz", form)])
    {
        for pipe in ["-", "/dev/stdin"] {
            let outcome =
                sandbox.sufflux(&format!("match array {pipe} -l 4")).stdin(&form).succeeds();
            assert_eq!(outcome.stdout, "r\t1\t6\t1\n");
        }
    }
    assert_eq!(
        sandbox.sufflux("match array - -l 4").stdin(b"> a TTAC\nok\n").succeeds().stdout,
        "-\t4\t8\t1\n"
    );
}

#[test]
fn a_read_with_no_other_strand_is_a_bad_record() {
    let sandbox = Sandbox::with_file("x.fa", b">one\nGATTACA\n");
    sandbox.write("reads.fa", b">a\nTGTAA\n>b\nGATTEA\n>c\nGATT\n");
    sandbox.sufflux("build x.fa -o array").succeeds();
    let command = "match array reads.fa -l 4 --both-strands";
    sandbox.sufflux(command).fails(USAGE, "--skip-bad");
    let outcome = sandbox.sufflux(&format!("{command} --skip-bad")).succeeds();
    assert_eq!(outcome.stdout, "a\t0\t5\t1\nc\t0\t4\t1\n");
    outcome.assert_warns(&["1 bad record", "the query b"]);
    outcome.assert_says("2 of 3 queries");
}

#[test]
fn a_record_that_does_not_fit_is_refused_with_the_memory_that_would_do() {
    let sandbox = corpus();
    let query = format!("{}question", "x".repeat(6 << 20));
    sandbox.write("q.jsonl", &files::json_lines("text", &[&query]));
    let run = |mib: u64| sandbox.sufflux(&format!("match array q.jsonl -l 8 -t 2 -m {mib}M"));
    let refusal = run(64).fails(FAILED, "line 1").stderr;
    let (_, advice) = refusal.split_once("raise --memory by ").unwrap();
    let more: u64 = advice.split_once("MiB").unwrap().0.parse().unwrap();
    let line = format!("q.jsonl:1\t{}\t{}\t1\n", 6 << 20, query.len());
    assert_eq!(run(64 + more).succeeds().stdout, line);
}

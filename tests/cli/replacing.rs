//! What an output may replace, and what goes with the index that it replaces.

use std::os::unix::fs::symlink;

use crate::support::{FAILED, Sandbox, USAGE, files::json_lines};

const NEVER: &str = "never overwritten";

fn indexed(flags: &str) -> Sandbox {
    let records = json_lines("text", &["to be or not", "to be or go"]);
    let sandbox = Sandbox::with_file("data/deep/a.jsonl", &records);
    sandbox.write("elsewhere/b.jsonl", &records);
    symlink("../elsewhere/b.jsonl", sandbox.path("data/b.jsonl")).unwrap();
    sandbox.write("tests/q.jsonl", &records);
    sandbox.sufflux(&format!("build data -o array --lcp lcp --bwt bwt {flags}")).succeeds();
    sandbox
}

#[test]
fn dups_replaces_no_input_no_benchmark_and_no_file_of_the_index() {
    let sandbox = indexed("");
    symlink("data/deep/a.jsonl", sandbox.path("link")).unwrap();
    let read = ["data/deep/a.jsonl", "elsewhere/b.jsonl", "link", "tests/q.jsonl"];
    let index =
        ["array", "array.json", "array.text", "array.docs", "array.sources", "lcp", "./bwt"];
    for file in read.iter().chain(&index) {
        for output in ["--stats", "--force --write", "--write clean/ --stats"] {
            let dups = format!("dups array -l 5 {output} {file} --against tests");
            sandbox.sufflux(&dups).refuses(FAILED, NEVER);
        }
    }
    sandbox.sufflux("dups array -l 5 --write elsewhere/ --force").refuses(FAILED, NEVER);
    sandbox.sufflux("dups array -l 5 --write clean --stats ./clean").refuses(USAGE, "two outputs");
    sandbox.write("old", b"a report");
    sandbox.sufflux("dups array -l 5 --stats old").succeeds();
    assert_eq!(sandbox.json("old")["ranges"], 3);
}

#[test]
fn no_part_of_an_index_is_replaced() {
    let sandbox = indexed("--parts");
    for folder in ["array", "array.text", "lcp"] {
        let part = format!("{folder}/{}", sandbox.list(folder)[0]);
        sandbox.sufflux(&format!("dups array -l 5 --stats {part}")).refuses(FAILED, NEVER);
    }
    sandbox
        .sufflux("build data -o array --parts --force --stats array/stats")
        .refuses(USAGE, "two outputs");
    sandbox.sufflux("build data -o gram --format infinigram").succeeds();
    for file in ["table.0", "tokenized.0", "offset.0"] {
        sandbox.sufflux(&format!("dups gram -l 5 --stats gram/{file}")).refuses(FAILED, NEVER);
    }
}

#[test]
fn a_build_replaces_no_input_that_a_link_leads_to() {
    let sandbox = indexed("");
    for flag in ["-o", "-o new --stats", "-o new --bwt", "-o new --lcp"] {
        sandbox
            .sufflux(&format!("build data --force {flag} elsewhere/b.jsonl"))
            .refuses(FAILED, NEVER);
    }
}

#[test]
fn force_leaves_no_file_of_the_earlier_index() {
    for flags in ["", "--parts"] {
        let sandbox = indexed(flags);
        sandbox.write("raw", b"banana");
        sandbox.sufflux("build raw -o array --force").ranks_if_mpi(2).succeeds();
        assert_eq!(sandbox.list(""), ["array", "array.json", "data", "elsewhere", "raw", "tests"]);
    }
}

#[test]
fn force_leaves_what_the_job_reads_or_writes_and_what_is_the_users() {
    let sandbox = indexed("");
    let text = sandbox.read("array.text");
    sandbox.write("bwt", &vec![b'x'; text.len()]);
    sandbox.write("array.tokenizer", b"the user's own");
    sandbox.sufflux("build array.text --input-format raw -o array --force --bwt lcp").succeeds();
    let files = [
        "array",
        "array.json",
        "array.text",
        "array.tokenizer",
        "bwt",
        "data",
        "elsewhere",
        "lcp",
        "tests",
    ];
    assert_eq!(sandbox.list(""), files);
    sandbox.assert_array("array", &text);
    sandbox.sufflux("verify array").succeeds();
}

#[cfg(feature = "failpoints")]
#[test]
fn a_kill_in_replacing_loses_neither_the_clearing_nor_the_modes() {
    for point in ["publish-cleared", "publish-text", "publish-json"] {
        let sandbox = indexed("");
        sandbox.chmod("array", 0o600);
        sandbox.write("raw", b"banana");
        let build = || sandbox.sufflux("build raw -o array --force --bwt new").after("umask 022");
        assert_eq!(build().env("FAILPOINTS", &format!("{point}=return")).finish().status, None);
        build().succeeds();
        assert_eq!(
            sandbox.list(""),
            ["array", "array.json", "data", "elsewhere", "new", "raw", "tests"]
        );
        assert_eq!(
            ["array", "array.json", "new"].map(|name| sandbox.mode(name)),
            [0o600; 3],
            "{point}"
        );
    }
}

//! Files that an earlier build of sufflux wrote must stay usable. See `tests/fixtures/README.md`.

use std::{path::Path, process::Command};

use serde_json::Value;

use crate::support::{FAILED, Sandbox, files::u16s, oracle};

fn copy_of(fixture: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(fixture);
    let copy = Command::new("cp").arg("-R").arg(folder.join(".")).arg(sandbox.path("")).status();
    assert!(copy.unwrap().success());
    sandbox
}

#[test]
fn an_array_of_version_1_is_verified_and_written_again() {
    let sandbox = copy_of("array-v1");
    let description = sandbox.json("array.json");
    let text = description["text"].as_str().unwrap();
    sandbox.assert_array("array", &sandbox.read(text));
    sandbox.sufflux(&format!("verify {text} array")).succeeds();
    let first = sandbox.read(text)[0];
    let count = sandbox.read(text).iter().filter(|&&byte| byte == first).count();
    assert_eq!(sandbox.stdout(&format!("count array --hex {first:02x}")), format!("{count}\n"));

    sandbox.sufflux(&format!("build {text} -o again")).succeeds();
    let again = sandbox.json("again.json");
    for (key, value) in
        description.as_object().unwrap().iter().filter(|(key, _)| *key != "format_version")
    {
        assert_eq!(again[key], *value, "{key}");
    }
}

#[test]
fn a_collection_of_version_1_answers_queries() {
    let found = copy_of("collection-v1").sufflux("locate array ttac").succeeds();
    assert_eq!(found.stdout, "2\tone\t2\n8\ttwo\t0\n");
}

#[test]
fn later_queries_leave_out_what_version_1_does_not_record() {
    let sandbox = copy_of("collection-v1");
    let outcome =
        sandbox.sufflux("locate array GTAA --both-strands --json --limit 1 --context 1").succeeds();
    let line =
        r#"{"after":"A","before":"A","document":"one","offset":2,"position":2,"strand":"-"}"#;
    assert_eq!((outcome.stdout.trim(), &*outcome.stderr), (line, ""));
    assert_eq!(sandbox.stdout("show array two"), "TTAC\n");
    assert_eq!(
        sandbox.stdout("match array array.text -l 4"),
        "array.text\t0\t7\t1\narray.text\t8\t12\t2\n"
    );
}

/// Asserts that the stopped run in each of the fixture's `folders` resumes, and does not repeat the
/// phase `past`.
fn assert_resumed(fixture: &str, folders: &[&str], past: &str) {
    let sandbox = copy_of(fixture);
    let rows = oracle::suffix_array(&sandbox.read("text"));
    for &folder in folders {
        let build = format!("build text -o {folder}/array --width 4 --stats stats");
        let outcome = sandbox.sufflux(&build).succeeds();
        outcome.assert_ended(0, "resuming");
        outcome.assert_never_says("damaged");
        oracle::assert_rows(&sandbox.read(&format!("{folder}/array")), &rows, 4, folder);
        assert_eq!(sandbox.list(folder), ["array", "array.json"]);

        let stats = sandbox.json("stats");
        let redone = |phase: &Value| phase["name"] == past;
        assert!(!stats["phases"].as_array().unwrap().iter().any(redone), "{stats}");
    }
}

#[test]
fn stopped_runs_of_version_1_resume_where_they_were() {
    assert_resumed("state-v1", &["named", "pieces", "ranked", "ranks", "array"], "naming samples");
}

#[test]
fn stopped_sorts_of_version_6_resume_where_they_were() {
    assert_resumed("sorting-v6", &["named", "array"], "choosing samples");
}

#[cfg(feature = "parquet")]
#[test]
fn builds_of_version_6_resume_within_gzip_and_read_parquet_again() {
    let sandbox = copy_of("reading-v6");
    let ten_times = &*"x.parquet ".repeat(10);
    for (folder, input, says) in
        [("gzip", "x.jsonl.gz", "resuming"), ("parquet", ten_times, "again")]
    {
        let outcome = sandbox.sufflux(&format!("build {input} -o {folder}/array")).succeeds();
        outcome.assert_ended(0, says);
        outcome.assert_never_says("damaged");
        outcome.assert_never_says("anew");
        sandbox.sufflux(&format!("build {input} -o fresh --force")).succeeds();
        for side in ["", ".text", ".docs", ".sources"] {
            let resumed = sandbox.read(&format!("{folder}/array{side}"));
            assert!(resumed == sandbox.read(&format!("fresh{side}")), "{folder}");
        }
    }
}

#[test]
fn a_corpus_of_version_1_is_deduplicated_with_its_lcp_array() {
    let sandbox = copy_of("corpus-v1");
    let outcome = sandbox.sufflux("dups array -l 5 --write clean").succeeds();
    outcome.assert_never_says("doing without");
    assert_eq!(sandbox.read("clean"), b"{\"text\":\"to be or not\"}\n{\"text\":\"let itgo\"}\n");
    assert_eq!(copy_of("collection-v1").stdout("dups array -l 4"), "8 12\n");
}

#[test]
fn stopped_lcp_runs_of_version_1_resume_where_they_were() {
    let sandbox = copy_of("lcp-state-v1");
    let text = sandbox.read("text");
    let expected = oracle::kasai(&text, &oracle::suffix_array(&text));
    for folder in ["ends", "lcp"] {
        let build = format!("build text -o {folder}/array --width 4 --lcp {folder}/lcp");
        let outcome = sandbox.sufflux(&build).succeeds();
        outcome.assert_ended(0, "resuming");
        outcome.assert_never_says("damaged");
        outcome.assert_never_says("sorting");
        oracle::assert_rows(&sandbox.read(&format!("{folder}/lcp")), &expected, 4, folder);
    }
}

#[test]
fn damage_to_an_index_of_version_1_is_noticed() {
    for (name, at) in [("array", 0), ("array", 60), ("array.docs", 24), ("array.docs", 40)] {
        let sandbox = copy_of("corpus-v1");
        let mut bytes = sandbox.read(name);
        bytes[at] ^= 1;
        sandbox.write(name, &bytes);
        let dups = (name != "array").then_some("dups array -l 5");
        for command in ["count array be", "locate array be"].into_iter().chain(dups) {
            sandbox.sufflux(command).fails(FAILED, name);
        }
    }
}

#[test]
fn a_stopped_run_of_version_1_is_asked_for_and_starts_over_if_its_text_is_read_otherwise() {
    let sandbox = copy_of("rules-v1");
    let build = "build c4.json.gz -o stopped/array";
    sandbox.sufflux(build).refuses(FAILED, "--scratch");
    sandbox.sufflux(&format!("{build} --scratch stopped")).refuses(FAILED, "--scratch");
    let outcome = sandbox.sufflux(&format!("{build} --scratch fast")).succeeds();
    outcome.assert_ended(0, "starting over");
    sandbox.sufflux("build c4.json.gz -o fresh").succeeds();
    assert_eq!(sandbox.read("stopped/array"), sandbox.read("fresh"));
    assert_eq!(
        sandbox.list("stopped"),
        ["array", "array.docs", "array.json", "array.sources", "array.text"]
    );
}

#[test]
fn documents_of_tokens_of_version_2_are_queried_and_written_in_their_form() {
    let sandbox = copy_of("tokens-v2");
    assert_eq!(sandbox.stdout("locate array 8,9"), "1\tt.npy:1\t1\n6\tt.npy:2\t2\n");
    sandbox.sufflux("dups array -l 3 --write clean").succeeds();
    let clean = sandbox.read("clean");
    let expected = [7i32, 8, 9, 0, 5, 0, 7].map(i32::to_le_bytes);
    assert!(clean.starts_with(b"\x93NUMPY"));
    assert!(clean.ends_with(expected.as_flattened()));
}

#[test]
fn runs_of_version_6_resume_with_the_files_that_they_have_noted() {
    let sandbox = copy_of("state-v6");
    for folder in ["decoding", "joined"] {
        let outcome = sandbox.sufflux(&format!("build in -o {folder}/array")).succeeds();
        outcome.assert_ended(0, "resuming");
        outcome.assert_never_says("damaged");
        outcome.assert_never_says("anew");
        assert_eq!(sandbox.read(&format!("{folder}/array.sources")), sandbox.read("array.sources"));
    }
    let line = r#"{"document":"last","file":"in/c.jsonl","offset":4,"position":1804}"#;
    assert_eq!(sandbox.stdout("locate array end --json").trim(), line);
}

#[test]
fn files_of_tokens_stay_joined_where_version_6_has_joined_them() {
    let sandbox = copy_of("tokens-v6");
    let outcome = sandbox.sufflux("build a.u16 b.u16 --separator 9 -o stopped/array").succeeds();
    outcome.assert_ended(0, "resuming");
    for index in ["array", "stopped/array"] {
        assert_eq!(sandbox.stdout(&format!("locate {index} 2,3")), "3\ta.u16:2\t1\n");
        sandbox.sufflux(&format!("dups {index} -l 9 --write clean/ --force")).succeeds();
        assert_eq!(sandbox.read("clean/a.u16"), sandbox.read("a.u16"));
    }
}

#[test]
fn shards_that_version_6_has_staged_without_end_tokens_are_written_again() {
    let sandbox = copy_of("tokens-v6");
    let outcome = sandbox.sufflux("dups megatron -l 3 --write staged/ --scratch staged").succeeds();
    outcome.assert_ended(0, "resuming");
    outcome.assert_ended(0, "writing all again");
    assert_eq!(sandbox.read("staged/x.bin"), u16s(&[11, 12, 13, 14, 9, 17, 9, 18, 9]));
}

#[cfg(feature = "tokenizer")]
#[test]
fn queries_get_the_digits_that_an_index_of_version_3_holds() {
    let sandbox = copy_of("tokens-v6");
    assert_eq!(sandbox.stdout("show digits 1234.txt --ids"), "0,4,3\n");
    assert_eq!(sandbox.stdout("count digits 1234"), "1\n");
}

#[cfg(feature = "tokenizer")]
#[test]
fn queries_get_the_first_mark_that_an_index_of_version_3_holds() {
    let sandbox = copy_of("defaults-v6");
    assert_eq!(sandbox.stdout("locate stripped -f spaced.txt"), "0\tspaced.txt\t0\t ab\n");
}

#[test]
fn a_run_of_version_6_goes_on_with_bare_entries_under_numpys_name() {
    let sandbox = copy_of("defaults-v6");
    let build = "build spaced.txt -o stopped/array.npy";
    sandbox.sufflux(&format!("{build} --format npy")).fails(FAILED, "--format");
    let outcome = sandbox.sufflux(build).succeeds();
    outcome.assert_ended(0, "resuming");
    outcome.assert_warns(&["array.npy", "bare entries"]);
    sandbox.assert_array("stopped/array.npy", b" ab");
}

#[test]
fn an_index_of_version_4_answers_and_a_run_of_version_7_resumes() {
    let sandbox = copy_of("state-v7");
    let build = "build a.u16 b.u16 --separator 9 -o checked/array --bwt checked/bwt";
    sandbox.sufflux(build).succeeds().assert_ended(0, "resuming");
    for index in ["array", "checked/array"] {
        assert_eq!(sandbox.stdout(&format!("count {index} 2,3 1,2")), "0\n1\n");
        sandbox.sufflux(&format!("verify {index}")).succeeds();
    }
}

//! From an index back to its documents: `show`, `--context`, and the files that they came from.

use std::fs;

use serde_json::{Value, json};

use crate::support::{FAILED, Sandbox, USAGE, files, python};

fn objects(lines: &str) -> Vec<Value> {
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn corpus(flags: &str) -> Sandbox {
    let first = r#"{"id": "a\tb", "text": "one\n\u001b[2J\u009b\\ two"}
{"id": "twice", "text": ""}"#;
    let sandbox = Sandbox::with_file("in/0.jsonl", first.as_bytes());
    sandbox.write("in/1.jsonl", b"");
    sandbox.write("in/2.jsonl", br#"{"id": "twice", "text": "two three"}"#);
    sandbox.sufflux(&format!("build in -o array {flags}")).succeeds();
    sandbox
}

#[test]
fn documents_are_shown_by_name_or_position() {
    let first = "one\n\x1b[2J\u{9b}\\ two";
    for flags in ["", "--parts"] {
        let sandbox = corpus(flags);
        assert_eq!(sandbox.stdout("show array twice a\\tb"), format!("\ntwo three\n{first}\n"));
        assert_eq!(sandbox.stdout("show array --position 26 --position 16"), "two three\n\n");
        let json = sandbox.stdout("show array --position 2 --json");
        let whole = json!({"document": "a\tb", "file": "in/0.jsonl", "offset": 2, "position": 2, "text": first});
        assert_eq!(objects(&json), [whole]);
        assert!(json.is_ascii());
        assert_eq!(sandbox.sufflux("show array twice thrice").fails(FAILED, "thrice").stdout, "");
        sandbox.sufflux("show array --position 27").fails(USAGE, "no position 27");
    }
    let sandbox = corpus("--format infinigram");
    assert_eq!(
        sandbox.stdout("show array --position 20 --position 0"),
        format!("two three\n{first}\n")
    );
    assert_eq!(sandbox.stdout("locate array two --context 2"), "13\t\\\\ \ttwo\t\n18\t\ttwo\t t\n");
    sandbox.sufflux("show array twice").fails(USAGE, "--position");
    sandbox.sufflux("build in/2.jsonl --input-format raw -o raw").succeeds();
    sandbox.sufflux("show raw --position 0").fails(USAGE, "no documents");
    assert_eq!(sandbox.stdout("locate raw id --context 3"), "2\t{\"\tid\t\": \n");
}

#[test]
fn text_is_escaped_in_columns_and_on_a_terminal() {
    let sandbox = corpus("");
    let lines = "12\ta\\tb\t12\t\\n\\x1b[2J\\xc2\\x9b\\\\ \ttwo\t\n17\ttwice\t0\t\ttwo\t three\n";
    assert_eq!(sandbox.stdout("locate array two --context 9"), lines);
    let found = objects(&sandbox.stdout("locate array hr --context 2 --json"));
    assert_eq!((&found[0]["before"], &found[0]["after"]), (&json!(" t"), &json!("ee")));

    let on_terminal = "import pty, sys; pty.spawn([sys.argv[1], 'show', 'array', 'a\\tb'])";
    let shown = python(&sandbox, on_terminal, crate::support::SUFFLUX);
    assert_eq!(shown, "one\r\n\\x1b[2J\\xc2\\x9b\\\\ two\r\n");
}

#[test]
fn a_long_document_is_shown_whole() {
    let text = "東京 é".repeat(30_000);
    let sandbox = Sandbox::with_file("x.jsonl", &files::json_lines("text", &[&text]));
    sandbox.sufflux("build x.jsonl -o array").succeeds();
    assert!(objects(&sandbox.stdout("show array x.jsonl:1 --json"))[0]["text"] == text);

    let tokens = Vec::from_iter((0..70_000).map(|at| (at % 999 + 1) as u16));
    sandbox.write("x.u16", &files::u16s(&tokens));
    sandbox.sufflux("build x.u16 --separator 0 -o tokens").succeeds();
    assert!(objects(&sandbox.stdout("show tokens x.u16:1 --json"))[0]["text"] == json!(tokens));
    assert!(
        objects(&format!("[{}]", sandbox.stdout("show tokens x.u16:1").trim())) == [json!(tokens)]
    );
    assert_eq!(
        sandbox.stdout("locate tokens 2,3 --context 2 --limit 1"),
        "1\tx.u16:1\t1\t1\t2,3\t4,5\n"
    );
}

/// Small files share a job, and a large one is cut into pieces that ranks share.
#[test]
fn each_document_knows_its_file_however_the_work_was_divided() {
    let sandbox = Sandbox::new();
    let mut expected = Vec::new();
    for number in 0..90 {
        let documents = [3, 0, 1, 2][number % 4] + if number % 40 == 11 { 2000 } else { 0 };
        let lines = files::json_lines("text", &vec!["some ! text"; documents]);
        let name = format!("in/{number:02}.jsonl{}", if number % 3 == 0 { ".gz" } else { "" });
        sandbox.write(&name, &if number % 3 == 0 { files::compress("gz", &lines) } else { lines });
        expected.extend(vec![json!(name); documents]);
    }
    expected.push(json!("-"));
    let last = files::json_lines("text", &["!"]);
    let build = "build in - --input-format jsonl -o";
    sandbox.sufflux(&format!("{build} array -t 1")).stdin(&last).succeeds();
    let divided = sandbox.sufflux(&format!("{build} parts --parts -t 2")).ranks_if_mpi(3);
    divided.env("SUFFLUX_BUFFERS", "2000000").stdin(&last).succeeds();
    sandbox.sufflux("verify parts").ranks_if_mpi(2).succeeds();
    assert_eq!(sandbox.cat("parts.sources"), sandbox.read("array.sources"));

    let lines = sandbox.stdout("locate array ! --json");
    assert!(objects(&lines).iter().map(|object| &object["file"]).eq(&expected));
    assert!(sandbox.stdout("locate parts ! --json") == lines);
}

#[test]
fn a_table_of_files_that_is_missing_is_done_without_and_a_damaged_one_is_an_error() {
    let sandbox = corpus("");
    let sound = sandbox.read("array.sources");
    for at in 0..sound.len() {
        let mut damaged = sound.clone();
        damaged[at] ^= 1;
        sandbox.write("array.sources", &damaged);
        sandbox.sufflux("locate array two --json").fails(FAILED, "array.sources");
    }
    sandbox.sufflux("verify array").fails(FAILED, "array.sources");
    fs::remove_file(sandbox.path("array.sources")).unwrap();
    sandbox.sufflux("verify array").succeeds();
    sandbox.sufflux("locate array two").succeeds().assert_no_warning();
    let outcome = sandbox.sufflux("locate array three --json").succeeds();
    outcome.assert_warns(&["array.sources"]);
    assert_eq!(
        objects(&outcome.stdout),
        [json!({"document": "twice", "offset": 4, "position": 21})]
    );
}

#[test]
fn a_table_of_files_that_was_left_behind_is_replaced_and_no_other_file() {
    let sandbox = corpus("");
    let remove_index = || {
        for side in ["", ".text", ".docs", ".json"] {
            fs::remove_file(sandbox.path(&format!("array{side}"))).unwrap();
        }
    };
    remove_index();
    sandbox.sufflux("build in/2.jsonl -o array").succeeds();
    assert!(sandbox.stdout("show array twice --json").contains("in/2.jsonl"));
    remove_index();
    sandbox.write("array.sources", b"the user's own");
    sandbox.sufflux("build in -o array").refuses(FAILED, "array.sources exists");
}

//! Nested fields and chat messages in JSON Lines.

use crate::support::{FAILED, Sandbox, assert_text};

#[test]
fn a_key_of_that_very_name_wins() {
    let lines = br#"{"a":{"b":"nested"}}
{"a":{"b":"loses"},"a.b":"later"}
{"a.b":"earlier","a":{"b":"loses"}}
{"b":"no","a":{"c":{"b":"no"},"b":"deep"}}"#;
    assert_text("x.jsonl", lines, "--field a.b", b"nested\xFFlater\xFFearlier\xFFdeep\xFF");
}

#[test]
fn a_record_without_the_field_is_bad() {
    let sandbox = Sandbox::with_file(
        "x.jsonl",
        b"{\"a\":{\"b\":\"x\"}}\n{\"a\":{\"c\":\"y\"}}\n{\"a\":[1]}\n",
    );
    sandbox.sufflux("build x.jsonl --field a.b").refuses(FAILED, "line 2");
    sandbox.assert_reads_as("x.jsonl", "--field a.b --skip-bad", b"x\xFF\xFF\xFF");
}

#[test]
fn each_message_loses_its_own_repeats() {
    let chat = |turns: &[&str]| {
        let turn = |text| format!(r#"{{"role":"user", "content":"{text}"}}"#);
        format!(
            "{{\"messages\":[{}],\"n\":1}}\n",
            Vec::from_iter(turns.iter().map(turn)).join(", ")
        )
    };
    let first = chat(&["Good morning", "to you all"]) + &chat(&[]);
    let sandbox = Sandbox::with_file(
        "x.jsonl",
        (first.clone() + &chat(&["A morning", "to you?", "Yes"])).as_bytes(),
    );
    let text = b"Good morning\nto you all\xFF\xFFA morning\nto you?\nYes\xFF";
    sandbox.assert_reads_as("x.jsonl", "--field messages[].content", text);
    sandbox.sufflux("dups array -l 10 --write clean").succeeds();
    assert_eq!(
        String::from_utf8(sandbox.read("clean")).unwrap(),
        first + &chat(&["A", "?", "Yes"])
    );
}

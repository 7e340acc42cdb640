//! Nested fields, several fields, lists and ids in JSON Lines.

use serde_json::json;

use crate::support::{FAILED, Sandbox, assert_text, files::token_file};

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

#[test]
fn a_key_of_that_very_name_wins_from_any_distance() {
    let line = format!(r#"{{"a":{{"b":"loses"}},"far":"{}","a.b":"wins"}}"#, "x".repeat(300_000));
    assert_text("x.jsonl", line.as_bytes(), "--field a.b", b"wins\xFF");
}

#[test]
fn several_fields_are_joined_in_the_order_given_and_cut_in_place() {
    let first = r#"{"m":{"a":["Good morning",null,"to you"],"n":true},"q":"Say:"}"#;
    let second = r#"{"q":"Now say:","m":{"n":2.50,"a":["Good day","to you"]}}"#;
    let sandbox = Sandbox::with_file("x.jsonl", format!("{first}\n{second}\n").as_bytes());
    let text = b"Say:\nGood morning\nto you\xFFNow say:\nGood day\nto you\xFF";
    let flags = "--field q --field m.a --id-field m.n";
    sandbox.assert_reads_as("x.jsonl", flags, text).assert_no_warning();
    assert_eq!(sandbox.stdout("locate array ay:"), "1\ttrue\t1\n30\t2.50\t5\n");
    sandbox.sufflux("dups array -l 7 --write clean").succeeds();
    let cut = r#"{"q":"Now s","m":{"n":2.50,"a":["day",""]}}"#;
    assert_eq!(sandbox.read("clean"), format!("{first}\n{cut}\n").as_bytes());

    let misspelt = sandbox.sufflux("build x.jsonl --field q --id-field key").succeeds();
    misspelt.assert_warns(&["2 records", "\"key\""]);
    sandbox.sufflux("build x.jsonl -o other --field q --field b").refuses(FAILED, "no field \"b\"");
}

#[test]
fn a_list_of_integers_is_tokens() {
    let lines = b"{\"ids\": []}\n{\"ids\": [70000, 2, 3, 4]}\n{\"ids\":[5,70000,2,3,6]}\n";
    let sandbox = Sandbox::with_file("x.jsonl", lines);
    sandbox.sufflux("build x.jsonl --field ids -o array").succeeds();
    let end = u32::MAX;
    let tokens = [end, 70000, 2, 3, 4, end, 5, 70000, 2, 3, 6, end];
    assert_eq!(sandbox.read("array.text"), token_file(&tokens, 4));
    sandbox.sufflux("dups array -l 3 --write clean").succeeds();
    let start = "{\"ids\": []}\n{\"ids\": [70000, 2, 3, 4]}\n";
    assert_eq!(sandbox.read("clean"), format!("{start}{{\"ids\":[5,6]}}\n").as_bytes());
    sandbox.sufflux("dups array -l 3 --annotate r --write marked").succeeds();
    assert!(sandbox.read("marked").ends_with(b"6], \"r\": [[1, 4]]}\n"));

    sandbox.sufflux("build - --field ids -o piped").stdin(lines).fails(FAILED, "a stream");
    for id in ["4294967295", "-100", "1.5"] {
        sandbox.write("y.jsonl", format!("{start}{{\"ids\":[{id}]}}").as_bytes());
        sandbox.sufflux("build y.jsonl --field ids").fails(FAILED, "line 3: the field \"ids\"");
    }
}

#[test]
fn lists_with_an_item_for_each_token_lose_the_same_places() {
    // `tags` is as long as the ids in the second record only, by chance. `late` is missing from the first record.
    let first = r#"{"mask":[1,1,1],"ids":[2,3,4],"m":{"at":[[0],[1],[2]]},"tags":["a"],"late":[]}"#;
    let second = r#"{"mask":[0, 1, 1, 1, 7], "ids":[5, 2, 3, 4, 6], "m":{"at":[[0],[],[2],[3],["\ud800"]]},"tags":[1,2,3,4,5],"late":[ null,1,2,3,-100 ]}"#;
    let cut = r#"{"mask":[0, 7], "ids":[5, 6], "m":{"at":[[0],["\ud800"]]},"tags":[1,2,3,4,5],"late":[ null,-100 ]}"#;
    let third = r#"{"mask":[1,1,1],"ids":[2,3,4],"m":null,"tags":[7,8,9]}"#;
    let emptied = r#"{"mask":[],"ids":[],"m":null,"tags":[7,8,9]}"#;
    let lines = |records: [&str; 3]| records.join("\n") + "\n";
    let array = |records: [&str; 3]| format!("[{}]", records.join(",\n "));
    for (name, file) in [("x.jsonl", &lines as &dyn Fn(_) -> _), ("x.json", &array)] {
        let sandbox = Sandbox::with_file(name, file([first, second, third]).as_bytes());
        sandbox.sufflux(&format!("build {name} --field ids -o array")).succeeds();
        sandbox.sufflux("dups array -l 3 --write clean").succeeds();
        assert_eq!(String::from_utf8(sandbox.read("clean")).unwrap(), file([first, cut, emptied]));
    }
}

#[test]
fn every_piece_of_a_file_cuts_the_same_lists() {
    // From record 300 on, `embedding` is as long as the ids, and a list appears that the first records lack.
    let record = |number: u32, is_cut: bool| {
        let repeat = if is_cut { 0..0 } else { 0..30 };
        let own = (0..if number < 300 { 3 } else { 10 }).map(|at| 100 * (number + 1) + at);
        let ids = Vec::from_iter(repeat.chain(own));
        let mut record = json!({"ids": ids, "labels": ids, "embedding": vec![0.5; 40]});
        if number >= 300 {
            record["weights"] = json!(ids);
        }
        format!("{record}\n")
    };
    let file = String::from_iter((0..3000).map(|number| record(number, false)));
    let sandbox = Sandbox::with_file("x.jsonl", file.as_bytes());
    sandbox.sufflux("build x.jsonl --field ids -o array").succeeds();
    sandbox.sufflux("dups array -l 30 -t 2 --write clean/").ranks_if_mpi(2).succeeds();
    let cut = String::from_iter((0..3000).map(|number| record(number, number > 0)));
    assert!(sandbox.read("clean/x.jsonl") == cut.as_bytes());
}

#[test]
fn token_ids_must_be_one_list() {
    let sandbox = Sandbox::with_file("x.jsonl", br#"{"a":[1],"b":[2],"s":"x","t":[{"ids":[3]}]}"#);
    for flags in ["--field a --field b", "--field s --field b"] {
        let refusal = sandbox.sufflux(&format!("build x.jsonl {flags}")).fails(FAILED, "token ids");
        refusal.assert_says("must be the only --field");
    }
    sandbox.sufflux("build x.jsonl --field t[].ids").fails(FAILED, "in one list");
}

#[test]
fn a_token_that_ends_all_lists_stays() {
    let lines = b"{\"ids\":[1,2,3,4,9]}\n{\"ids\":[5,2,3,4,9]}\n{\"ids\":[2,3,4,9]}\n";
    let sandbox = Sandbox::with_file("x.jsonl", lines);
    sandbox.sufflux("build x.jsonl --field ids -o array").succeeds();
    sandbox.sufflux("dups array -l 3 --write clean").succeeds();
    assert_eq!(sandbox.read("clean"), b"{\"ids\":[1,2,3,4,9]}\n{\"ids\":[5,9]}\n{\"ids\":[9]}\n");
    sandbox.sufflux("dups array -l 3 --write fewer --drop-empty").succeeds();
    assert_eq!(sandbox.read("fewer"), b"{\"ids\":[1,2,3,4,9]}\n{\"ids\":[5,9]}\n");
}

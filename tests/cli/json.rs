//! JSON Lines and JSON arrays, in and out.

use crate::support::{FAILED, MIB, Sandbox, texts};

#[test]
fn an_array_keeps_its_layout_and_stays_valid() {
    let item = |text: &str| format!("\n  {{\n    \"text\": \"{text}\"\n  }}");
    let array = |texts: &[&str]| {
        format!("[{}\n]\n", Vec::from_iter(texts.iter().map(|text| item(text))).join(","))
    };
    let file = array(&["", "all is well", "all is well", "so all is well]", ""]);
    let sandbox = Sandbox::with_file("x.json", file.as_bytes());
    sandbox.assert_reads_as(
        "x.json",
        "",
        b"\xFFall is well\xFFall is well\xFFso all is well]\xFF\xFF",
    );
    assert_eq!(sandbox.stdout("locate array so"), "25\tx.json:4\t0\n");

    let written = |name: &str, flags: &str| {
        sandbox.sufflux(&format!("dups array --write {name} {flags}")).succeeds();
        String::from_utf8(sandbox.read(name)).unwrap()
    };
    assert_eq!(written("same", "-l 99"), file);
    assert_eq!(written("cut", "-l 9"), array(&["", "all is well", "", "so ]", ""]));
    assert_eq!(written("fewer", "-l 9 --drop-empty"), array(&["all is well", "so ]"]));
    written("marked", "-l 9 --annotate r");
    let marked = sandbox.json("marked");
    assert_eq!(marked[0], serde_json::json!({"text": "", "r": []}));
    assert_eq!(marked[3], serde_json::json!({"text": "so all is well]", "r": [[3, 14]]}));
}

#[test]
fn a_bad_item_can_be_skipped_but_broken_syntax_cannot() {
    let file = br#"[{"text":"a"},null,{"text":1},{"text":"b"}]"#;
    let sandbox = Sandbox::with_file("x.json", file);
    sandbox.sufflux("build x.json").refuses(FAILED, "record 2");
    sandbox.assert_reads_as("x.json", "--skip-bad", b"a\xFF\xFF\xFFb\xFF");
    sandbox.sufflux("dups array -l 9 --write clean").succeeds();
    assert_eq!(sandbox.read("clean"), file);
    sandbox.write("y.json", br#"[{"text":"a"},{"text":"b},{"text":"c"}]"#);
    sandbox.sufflux("build y.json --skip-bad").refuses(FAILED, "record 2: broken JSON");
}

#[test]
fn a_long_record_is_refused_with_the_memory_that_would_do() {
    let bases = texts::dna(7 * MIB as usize);
    let file = [b"{\"text\":\"A\"}\n{\"text\":\"", &bases[..], b"\"}\n"].concat();
    let sandbox = Sandbox::with_file("x.jsonl", &file);
    let refusal = sandbox.sufflux("build x.jsonl -o array -m 48M").fails(FAILED, "x.jsonl needs");
    refusal.assert_says("the record in line 2");
    let advice = refusal.stderr.split_once("raise --memory by ").unwrap().1;
    let more: u64 = advice.split_once("MiB").unwrap().0.parse().unwrap();
    sandbox.sufflux(&format!("build x.jsonl -o array -m {}M", 48 + more)).succeeds();
    assert!(sandbox.read("array.text") == [b"A\xFF", &bases[..], b"\xFF"].concat());
}

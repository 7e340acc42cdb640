//! `count` and `locate`.

use std::fs;

use crate::support::{FAILED, Sandbox, USAGE, texts};

#[test]
fn answers_equal_a_naive_search_in_every_format() {
    let text = texts::dna(20_000);
    let sandbox = Sandbox::with_input(&text);
    let patterns: Vec<_> = (1..12)
        .flat_map(|len| [&text[..len], &text[text.len() - len..], &b"TTTTTTTTTTTT"[..len]])
        .collect();
    sandbox.write("patterns", &patterns.join(&b"\r\n"[..]));
    let places = |pattern: &[u8]| {
        (0..text.len()).filter(|&at| text[at..].starts_with(pattern)).collect::<Vec<_>>()
    };
    let lines =
        |numbers: &[usize]| numbers.iter().map(|number| format!("{number}\n")).collect::<String>();
    for format in ["sa", "npy", "dedup"] {
        sandbox.sufflux(&format!("build input -o array --force --format {format}")).succeeds();
        let counts: Vec<_> = patterns.iter().map(|pattern| places(pattern).len()).collect();
        assert_eq!(sandbox.stdout("count array -f patterns"), lines(&counts));
        assert_eq!(sandbox.stdout("locate array ACG"), lines(&places(b"ACG")));
        assert_eq!(
            sandbox.stdout("locate array --hex 414347 --limit 5"),
            lines(&places(b"ACG")[..5])
        );
        assert_eq!(sandbox.stdout("count array acg Z"), "0\n0\n");
    }
    sandbox.sufflux("count array --hex 41x").fails(USAGE, "41x");
}

#[test]
fn documents_are_named_safely_and_bound_a_match() {
    let sandbox = Sandbox::with_file(
        "x.jsonl",
        b"{\"id\": \"a\\tb\\n\\u001b[0m\", \"text\": \"xab\"}\n{\"text\": \"ab\"}\n",
    );
    sandbox.sufflux("build x.jsonl -o array").succeeds();
    assert_eq!(sandbox.stdout("locate array ab"), "1\ta\\tb\\n\\x1b[0m\t1\n4\tx.jsonl:2\t0\n");
    assert_eq!(sandbox.stdout("count array --hex 62ff61"), "0\n");
    let json =
        |arguments| serde_json::from_str::<serde_json::Value>(&sandbox.stdout(arguments)).unwrap();
    assert_eq!(json("count array ab --json"), serde_json::json!({"pattern": "ab", "count": 2}));
    let first = serde_json::json!({"position": 1, "document": "a\tb\n\x1b[0m", "offset": 1});
    assert_eq!(json("locate array ab --json --limit 1"), first);
}

#[test]
fn an_index_opens_after_a_move() {
    let sandbox = Sandbox::with_file("x.fa", b">one\ngattaca\n");
    sandbox.sufflux("build x.fa -o array").succeeds();
    sandbox.mkdir("away");
    for side in ["", ".json", ".text", ".docs"] {
        let from = sandbox.path(&format!("array{side}"));
        let to = sandbox.path(&format!("away/new{side}"));
        fs::rename(from, to).unwrap();
    }
    assert_eq!(sandbox.stdout("locate away/new TaC"), "3\tone\t3\n");
}

#[test]
fn files_that_do_not_belong_together_are_an_error() {
    for n in [100, 9 << 20] {
        let mut text = texts::dna(n);
        let sandbox = Sandbox::with_input(&text);
        sandbox.sufflux("build input -o array").succeeds();
        let count = sandbox.stdout("count array AC");
        sandbox.write("input", &text);
        assert_eq!(sandbox.stdout("count array AC"), count);
        text[n / 2] ^= 1;
        sandbox.write("input", &text);
        sandbox.sufflux("count array AC").fails(FAILED, "input");
        text[n / 2] ^= 1;
        sandbox.write("input", &text);
        sandbox.write("array", &vec![0xFF; 5 * n]);
        sandbox.sufflux("count array AC").fails(FAILED, "array");
        sandbox.write("array", b"short");
        sandbox.sufflux("locate array AC").fails(FAILED, "array");
    }
}

#[test]
fn a_reader_that_leaves_early_is_no_error() {
    let sandbox = Sandbox::with_input(&[b'a'; 200_000]);
    sandbox.sufflux("build input -o array").succeeds();
    let outcome = sandbox.sufflux("locate array a").piped_to_head().succeeds();
    assert_eq!(outcome.stdout, "0\n");
    assert_eq!(outcome.stderr, "");
}

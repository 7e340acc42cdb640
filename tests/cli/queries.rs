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
    let name = "a\tb\n\x1b[0m";
    let first =
        serde_json::json!({"position": 1, "document": name, "offset": 1, "file": "x.jsonl"});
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
fn an_index_in_parts_answers_while_all_are_at_hand() {
    let text = texts::dna(30_001);
    let sandbox = Sandbox::with_file("in/a", &text[..10_001]);
    sandbox.write("in/b", &text[10_001..]);
    sandbox.write("patterns", &Vec::from_iter(text.chunks(37)).join(&b'\n'));
    sandbox.sufflux("build in -o array").succeeds();
    sandbox.sufflux("build in -o parts --parts").ranks_if_mpi(3).succeeds();
    // A large job leaves this many parts, and they may be cut anywhere.
    for (file, len) in [("", 1001), (".text", 77)] {
        fs::create_dir(sandbox.path(&format!("many{file}"))).unwrap();
        for (number, part) in sandbox.read(&format!("array{file}")).chunks(len).enumerate() {
            sandbox.write(&format!("many{file}/{:020}.part", number * len), part);
        }
    }
    sandbox.write("many.json", &sandbox.read("parts.json"));
    for query in
        ["locate {} -f patterns --context 50", "match {} in/b -l 20", "dups {} -l 9 --against in/a"]
    {
        let answer = |index| sandbox.stdout(&query.replace("{}", index));
        assert!(answer("parts") == answer("array") && answer("many") == answer("array"), "{query}");
    }
    for (part, offset) in [("many.text", 154), ("many", 149_149)] {
        fs::remove_file(sandbox.path(&format!("{part}/{offset:020}.part"))).unwrap();
        sandbox
            .sufflux("count many A")
            .fails(FAILED, &format!("{part} lacks the part from byte {offset} "));
    }
}

#[test]
fn a_batch_is_answered_in_order_up_to_a_fault() {
    let text = texts::dna(20_000);
    let sandbox = Sandbox::with_input(&text);
    sandbox.sufflux("build input -o array").succeeds();
    // Now and then an answer is too long for a thread to hold.
    let pattern = |at: usize| &text[at..at + if at.is_multiple_of(400) { 1 } else { 9 }];
    let patterns = Vec::from_iter((0..2000).map(pattern));
    sandbox.write("patterns", &[&patterns.join(&b'\n')[..], b"\nE\nA\n"].concat());
    let index = sufflux::Index::open(sandbox.path("array")).unwrap();
    let mut lines = String::new();
    for pattern in patterns {
        for found in index.query().both_strands(true).locate(pattern).unwrap() {
            let strand = if found.is_reverse() { '-' } else { '+' };
            lines += &format!("{}\t{strand}\t{}\n", found.position(), pattern.escape_ascii());
        }
    }
    let outcome =
        sandbox.sufflux("locate array -f patterns --both-strands").fails(USAGE, "pattern E");
    assert!(outcome.stdout == lines);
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

#[test]
fn the_methods_of_an_index_are_its_own_and_serve_any_thread() {
    use sufflux::Index;
    let sandbox = Sandbox::with_file("x.fa", b">one\nGATTACA\n>two\nTTAC\n");
    sandbox.sufflux("build x.fa -o array").succeeds();
    let index = std::sync::Arc::new(Index::open(sandbox.path("array")).unwrap());
    let ask = move || {
        let name = Index::document(&index, 8).unwrap().unwrap().name.to_vec();
        (Index::len(&index), Index::count(&index, b"TTAC").unwrap(), name)
    };
    assert_eq!(std::thread::spawn(ask).join().unwrap(), (13, 2, b"two".to_vec()));
}

#[test]
fn all_commands_read_queries_in_every_format() {
    let sandbox = Sandbox::with_input(b"to be\nor not");
    sandbox.sufflux("build input -o array").succeeds();
    let object = r#"{"key": "k", "a": "to be", "b": "or"}"#;
    for (name, file) in [
        ("q.csv", "key,a,b\r\nk,to be,or\r\n".into()),
        ("q.tsv", "key\ta\tb\nk\tto be\tor\n".into()),
        ("q.json", format!("[\n {object}\n]")),
        ("q.jsonl", format!("{object}\n")),
    ] {
        sandbox.write(name, file.as_bytes());
        let flags = "--field a --field b --id-field key";
        assert_eq!(sandbox.stdout(&format!("locate array -f {name} {flags}")), "0\tto be\\nor\n");
        assert_eq!(sandbox.stdout(&format!("match array {name} -l 3 {flags}")), "k\t0\t8\t1\n");
        let dups = format!("dups array -l 3 --against {name} --against-field a");
        assert_eq!(sandbox.stdout(&dups), "0 5\n");
    }
    sandbox.write("texts.json", br#"[{"text": "o"}, {"text": "not"}]"#);
    assert_eq!(sandbox.stdout("count array -f texts.json"), "3\n1\n");
}

#[test]
fn lists_of_ids_are_queries_for_tokens_of_either_width() {
    for bytes in [2, 4] {
        let name = format!("x.u{}", 8 * bytes);
        let tokens = crate::support::files::token_file(&[7, 300, 8, 0, 9, 7, 300, 0], bytes);
        let sandbox = Sandbox::with_file(&name, &tokens);
        sandbox.sufflux(&format!("build {name} --separator 0 -o array")).succeeds();
        sandbox.write("q.jsonl", b"{\"id\": \"q\", \"text\": [9, 7, 300]}\n");
        assert_eq!(sandbox.stdout("locate array -f q.jsonl"), format!("4\t{name}:2\t0\t9,7,300\n"));
        assert_eq!(sandbox.stdout("match array q.jsonl -l 3"), "q\t0\t3\t1\n");
        assert_eq!(sandbox.stdout("dups array -l 3 --against q.jsonl"), "4 7\n");

        sandbox.write("large.jsonl", b"{\"text\": [7, 65836]}\n");
        for command in ["count array -f", "match array -l 2", "dups array -l 2 --against"] {
            let run = sandbox.sufflux(&format!("{command} large.jsonl"));
            if bytes == 2 {
                run.fails(USAGE, "65836");
            } else {
                assert!(["", "0\n"].contains(&&*run.succeeds().stdout));
            }
        }
    }
}

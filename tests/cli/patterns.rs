//! Files of patterns as users have them.

use crate::support::{
    FAILED, Sandbox, USAGE,
    files::{compress, json_lines, u16s},
};

fn index_of(name: &str, file: &[u8]) -> Sandbox {
    let sandbox = Sandbox::with_file(name, file);
    sandbox.sufflux(&format!("build {name} -o array")).succeeds();
    sandbox
}

#[test]
fn every_form_gives_the_counts_of_the_plain_file() {
    let sandbox = index_of("x.fa", b">one\nACGTTGCA\nGGAT\n>two\nTTAGC\n");
    let forms = [
        ("p.txt", b"\xEF\xBB\xBFGCAGGA\r\n\r\n\xEF\xBB\xBFTT".to_vec()),
        ("p.fa", b";primers\n>p1\ngcag\nGA\n>p2\nTT\n".to_vec()),
        ("p.fsa", b">p1\nGCAGGA\n>p2\nTT\n".to_vec()),
        ("p.fq", b"@p1\nGCAGGA\n+\nIIIIII\n@p2\nTT\n+\n@@\n".to_vec()),
        ("p.jsonl", json_lines("text", &["GCAGGA", "TT"])),
        ("p.json", json_lines("text", &["GCAGGA", "TT"])),
    ];
    for (name, file) in forms {
        let packed = format!("{name}.gz");
        sandbox.write(name, &file);
        sandbox.write(&packed, &compress("gz", &file));
        for name in [name, &packed] {
            let outcome = sandbox.sufflux(&format!("count array -f {name}")).succeeds();
            assert_eq!(outcome.stdout, "1\n2\n", "{name}");
            assert_eq!(outcome.stderr, "", "{name}");
        }
        let piped = sandbox.sufflux("count array -f -").stdin(&compress("zst", &file)).succeeds();
        assert_eq!(piped.stdout, "1\n2\n", "{name}");
    }
    let field = sandbox.sufflux("count array -f - --field q").stdin(&json_lines("q", &["TT"]));
    assert_eq!(field.succeeds().stdout, "2\n");
}

#[test]
fn lines_that_the_text_may_well_hold_are_lines_or_are_refused() {
    let sandbox = index_of("mail", b"> quoted\nreply\n> and\nOK\n");
    sandbox.write("p", b"> quoted\nreply\n");
    assert_eq!(sandbox.stdout("count array -f p"), "1\n1\n");
    sandbox.write("p", b"> and\nOK\n");
    sandbox.sufflux("count array -f p").fails(FAILED, "FASTA");
    assert_eq!(sandbox.stdout("count array -f p --input-format lines"), "1\n1\n");
}

#[test]
fn an_encoding_is_never_why_a_count_is_zero() {
    let sandbox = index_of("x", "un café noir".as_bytes());
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    for (file, cause) in [
        (utf16("\u{FEFF}café\r\n"), "UTF-16"),
        (utf16("noir\r\n"), "UTF-16"),
        (compress("gz", &utf16("\u{FEFF}noir")), "UTF-16"),
        (b"caf\xE9\n".to_vec(), "Latin-1"),
        (b"un\rnoir\r".to_vec(), "CR alone"),
        (b"PK\x03\x04noir".to_vec(), "zip"),
    ] {
        sandbox.write("p", &file);
        assert_eq!(sandbox.sufflux("count array -f p").fails(FAILED, cause).stdout, "");
        let raw = sandbox.sufflux("count array -f p --input-format raw").succeeds();
        assert!(raw.stdout.starts_with("0\n"), "{raw}");
    }
    sandbox.write("p", b"caf\x8E\n");
    sandbox.sufflux("count array -f p").succeeds().assert_warns(&["not UTF-8"]);
}

#[test]
fn a_line_of_white_space_is_no_pattern_unless_the_lines_are_raw() {
    let sandbox = index_of("x", b"a  b");
    sandbox.write("p", b"a \n  \n\t\r\n b\n");
    assert_eq!(sandbox.stdout("count array -f p"), "1\n1\n");
    assert_eq!(sandbox.stdout("count array -f p --input-format raw"), "1\n1\n0\n1\n");
}

#[cfg(feature = "parquet")]
#[test]
fn a_column_of_parquet_holds_patterns() {
    let sandbox = index_of("x", b"to be or not to be");
    let rows = "[{'key': 'a', 'q': 'to be'}, {'key': 'b', 'q': 'not'}, {'key': 'c', 'q': ''}]";
    crate::support::with_shards(&sandbox, &format!("write_rows('p.parquet', {rows})"));
    let outcome = sandbox.sufflux("count array -f p.parquet --field q").fails(FAILED, "is empty");
    assert_eq!(outcome.stdout, "2\n1\n");
}

#[test]
fn a_file_of_tokens_holds_a_pattern_before_each_separator() {
    let sandbox = Sandbox::with_file("x.u16", &u16s(&[7, 300, 8, 0, 9, 7, 300, 0]));
    sandbox.sufflux("build x.u16 --separator 0 -o array").succeeds();
    sandbox.write("p.u16", &u16s(&[7, 300, 0, 9, 7]));
    assert_eq!(sandbox.stdout("locate array -f p.u16"), sandbox.stdout("locate array 7,300 9,7"));
    sandbox.sufflux("build x.u16 --input-format raw -o bytes").succeeds();
    sandbox.sufflux("count bytes -f p.u16").refuses(USAGE, "index of bytes");
}

#[test]
fn each_file_of_a_folder_can_be_a_pattern() {
    let sandbox = index_of("x", b"a\nb a\nb");
    sandbox.write("p/1", b"a\nb");
    sandbox.write("p/2", b"b a");
    assert_eq!(sandbox.stdout("count array -f p --input-format files"), "2\n1\n");
}

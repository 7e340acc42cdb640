//! A file is read as what it is, or else is refused.

use crate::support::{
    FAILED, Sandbox, USAGE, assert_text,
    files::{COMPRESSIONS, compress, json_lines},
    texts,
};

const DOCUMENTS: [&str; 2] = ["rain on the harbour wall", "so: rain on the harbour"];
const TEXT: &[u8] = b"rain on the harbour wall\xFFso: rain on the harbour\xFF";
const FASTA: &[u8] = b">one\nACGTTGCA\nGGAT\n>two\nTTAGC\n";
const BASES: &[u8] = b"ACGTTGCAGGAT\nTTAGC\n";
const LFS_POINTER: &[u8] = b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n";

#[test]
fn a_likely_name_counts_where_the_content_agrees() {
    let lines = json_lines("text", &DOCUMENTS);
    for extension in COMPRESSIONS {
        let name = format!("c4-train.00000-of-01024.JSON.{extension}");
        let outcome = assert_text(&name, &compress(extension, &lines), "", TEXT);
        outcome.assert_no_warning();
        outcome.assert_ended(0, "reading 1 file as JSON Lines in");
    }
    assert_text("x.json", &[b"\xEF\xBB\xBF\r\n", &lines[..]].concat(), "", TEXT);
    assert_text("x.json", &compress("gz", &lines), "", TEXT);
    assert_text("x.json", b"{\"text\": \"alone\"}", "", b"alone\xFF");
    for name in ["x.fsa", "x.fsa_nt", "x.pep", "x.seq", "x.mpfa"] {
        assert_text(name, FASTA, "", BASES).assert_no_warning();
    }
    assert_text("x.seq", b"1\n2\n3\n", "", b"1\n2\n3\n").assert_no_warning();
}

#[test]
fn a_field_means_json_lines() {
    let lines = json_lines("body", &DOCUMENTS);
    assert_text("RC_2020-01.zst", &compress("zst", &lines), "--field body", TEXT);
    assert_text("x.txt", &lines, "--field body", TEXT);
    let sandbox = Sandbox::new();
    let outcome =
        sandbox.sufflux("build - -o array --field body").stdin(&compress("gz", &lines)).succeeds();
    outcome.assert_ended(0, "reading 1 stream as JSON Lines in gzip");
    assert_eq!(sandbox.read("array.text"), TEXT);
}

const RAW_ADVICE: &str = "--input-format raw";

#[test]
fn first_bytes_that_tell_another_format_are_refused() {
    let padded = |magic: &[u8]| [magic, &texts::dna(99)].concat();
    let utf16 = "\u{FEFF}some words of text".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let cases = [
        (FASTA.to_vec(), "FASTA"),
        (b">one\n  1 acgttgca ggat\n".to_vec(), "FASTA"),
        (b"@r\nACGT\n+\nIIII\n".to_vec(), "FASTQ"),
        (b"@r\n\n+\n\n@s\nAC\n+\nII\n".to_vec(), "FASTQ"),
        (json_lines("text", &DOCUMENTS), "JSON Lines"),
        (b"[\n  {\"text\": \"a\"}\n]\n".to_vec(), "JSON"),
        (b"\xEF\xBB\xBF\"id\";\"text\"\r\n1;a\r\n".to_vec(), "CSV"),
        (b"WARC/1.0\r\nWARC-Type: conversion\r\n".to_vec(), "WET"),
        (padded(b"\xFF\xFF\xFF\xFF\x78\0\0\0\x10\0\0\0"), "Arrow"),
        (padded(b"ARROW1\0\0"), "Arrow"),
        (padded(b"@HD\tVN:1.6\n"), "SAM"),
        (padded(b"PK\x03\x04\x14\0"), "zip"),
        (padded(b"\x04\x22\x4D\x18"), "lz4"),
        (padded(b"7z\xBC\xAF\x27\x1C"), "7z"),
        (compress("gz", &texts::dna(99)), "gzip"),
        (utf16, "UTF-16"),
        (LFS_POINTER.to_vec(), "Git LFS"),
    ];
    for (file, looks_like) in cases {
        let sandbox = Sandbox::with_file("corpus", &file);
        sandbox.write("corpus.gz", &compress("gz", &file));
        for input in ["corpus", "corpus.gz", "-"] {
            let build = sandbox.sufflux(&format!("build {input} -o array")).stdin(&file);
            build.refuses(FAILED, looks_like).assert_says(RAW_ADVICE);
        }
        sandbox.assert_reads_as("corpus", RAW_ADVICE, &file).assert_no_warning();
    }
}

#[test]
fn a_name_that_tells_another_format_is_refused_by_every_command() {
    let sandbox = Sandbox::with_file("x.jsonl", &json_lines("text", &DOCUMENTS));
    sandbox.sufflux("build x.jsonl -o array").succeeds();
    sandbox.sufflux("build x.jsonl -o numpy --format npy").succeeds();
    sandbox.sufflux("build x.jsonl -o parts --parts").succeeds();
    sandbox.sufflux("build x.jsonl -o gram --format infinigram").succeeds();
    sandbox.write("commented.json", b"// a comment\n[{\"text\": \"a\"}]");
    sandbox.write("numbers.json", b"[[1, 2], [3]]");
    let names = ["x.warc", "x.avro", "dolma.npy", "x.sa5", "x.table.bin"];
    for name in ["datatrove/000.ds"].iter().chain(&names) {
        sandbox.write(name, b"\x07\x01\x09\0");
    }
    let others = ["datatrove", "commented.json", "numbers.json"];
    let indexes = ["array", "numpy", "parts", "gram"];
    for input in names.iter().chain(&others).chain(&indexes) {
        for command in [format!("build {input} -o new"), format!("match array {input} -l 3")] {
            sandbox.sufflux(&command).refuses(FAILED, RAW_ADVICE);
        }
        let against = sandbox.sufflux(&format!("dups array -l 3 --against {input}"));
        match *input {
            "x.sa5" => against.refuses(FAILED, "is no index"),
            _ if indexes.contains(input) => against.succeeds(),
            _ => against.refuses(FAILED, "--against-format raw"),
        };
    }
    for input in ["array.text", "array.docs", "array.json"] {
        sandbox.sufflux(&format!("build {input} -o new")).refuses(FAILED, RAW_ADVICE);
    }
    sandbox.write("questions", &json_lines("question", &DOCUMENTS));
    for file in ["commented.json", "questions", "array"] {
        sandbox.sufflux(&format!("count array -f {file}")).fails(FAILED, RAW_ADVICE);
    }
}

#[test]
fn plain_text_xml_a_tar_and_unknown_bytes_stay_raw() {
    let tar = [&[b'a'; 257][..], b"ustar\0", &[0; 249]].concat();
    let after_a_mark = [b"\xFF\xFE", &texts::all_bytes()[..9000]].concat();
    for file in [
        &b"> Is it so?\nYes\n"[..],
        b"@anna\nthanks\n",
        b"text, images and sound\nare media\n",
        b"[1] A footnote.\n",
        b"<?xml version=\"1.0\"?>\n<page>text</page>\n",
        &tar,
        &after_a_mark,
        &[b"{\"", &texts::all_bytes()[..9000]].concat(),
    ] {
        assert_text("x.bin", file, "", file).assert_no_warning();
        assert_text("x.gz", &compress("gz", file), "", file).assert_no_warning();
    }
}

#[test]
fn a_stray_file_among_tokens_is_refused_unless_it_is_named() {
    let sandbox = Sandbox::with_file("data/a.bin", b"{\"\x07\x01");
    sandbox.sufflux("build data -o by-chance --input-format u16").succeeds().assert_no_warning();
    sandbox.write("data/notes.txt", &b"some words. ".repeat(10));
    sandbox.sufflux("build data -o array --input-format u16").refuses(FAILED, "notes.txt");
    sandbox
        .sufflux("build data/notes.txt -o array --input-format u16")
        .succeeds()
        .assert_warns(&["text"]);
}

#[test]
fn a_file_that_belies_its_name_is_refused_with_what_it_is() {
    for (name, file, cause) in [
        ("x.jsonl.gz", LFS_POINTER.to_vec(), "git lfs pull"),
        ("x.jsonl", LFS_POINTER.to_vec(), "git lfs pull"),
        ("x.fa.gz", FASTA.to_vec(), "is not gzip"),
        ("x.txt.zst", b"plain".to_vec(), "is not zstd"),
        ("x.fa.gz", compress("gz", &compress("gz", FASTA)), "gzip, not FASTA"),
        ("x.json", b"{\"text\":\"a\"}\r{\"text\":\"b\"}\r".to_vec(), "CR alone"),
        ("x.json", b"{\"text\":\"a\"}\nxt\":\"b\"}\n".to_vec(), "x.json, line 2"),
        ("x.jsonl", FASTA.to_vec(), "--input-format fasta"),
    ] {
        let sandbox = Sandbox::with_file(name, &file);
        let outcome = sandbox.sufflux(&format!("build {name}")).refuses(FAILED, cause);
        outcome.assert_never_says("truncated");
    }
}

#[test]
fn a_flag_with_no_effect_gets_a_warning() {
    for flag in ["--keep-case", "--skip-bad", "--separator 7", "--include *.gz", "--exclude *.gz"] {
        assert_text("x", b"banana", flag, b"banana")
            .assert_warns(&[flag.split(' ').next().unwrap(), "no effect"]);
    }
    assert_text("x.fa", FASTA, "--field body", BASES).assert_warns(&["--field", "no effect"]);

    let sandbox = Sandbox::with_file("x.bin", b"banana");
    let build = |flags: &str| sandbox.sufflux(&format!("build x.bin --force {flags}")).succeeds();
    build("-o array").assert_no_warning();
    sandbox
        .sufflux("build x.bin -o index --format infinigram")
        .refuses(USAGE, "--input-format u16");
    for word in ["table", "offset", "tokenized"] {
        build(&format!("-o my-{word}s --format infinigram {RAW_ADVICE}"))
            .assert_warns(&["crashes", word]);
    }
    sandbox
        .sufflux("dups array -l 2 --write clean --drop-empty")
        .succeeds()
        .assert_warns(&["--drop-empty"]);
}

#[test]
fn comments_and_numbers_are_no_bases() {
    let commented = b"; made in 2019\n#x\n>one\n;first\nACGTTGCA\n  # more\nGGAT\n# second batch\n>two\nTTAGC\n;end";
    assert_text("x.fa", commented, "", BASES).assert_no_warning();
    let numbered = b">one\n  1 acgttgca\n  9 ggat\n>two\nttagc 5\n";
    assert_text("x.fa", numbered, "", BASES).assert_warns(&["numbers", "x.fa, line 2"]);
    for line in ["AC9GT", "AC_GT", "12 30 40", "//"] {
        let sandbox = Sandbox::with_file("x.fa", format!(">one\n{line}\n").as_bytes());
        sandbox.sufflux("build x.fa").refuses(FAILED, "x.fa, line 2");
    }
}

#[test]
fn lines_that_end_in_cr_alone_are_refused() {
    let sandbox = Sandbox::new();
    for file in [&b"one\rtwo\r"[..], b"one\rtwo", b"one\rtwo\r\n"] {
        sandbox.write("x", file);
        sandbox.sufflux("build x --input-format lines").refuses(FAILED, "CR alone");
        sandbox.sufflux("build x --input-format lines --skip-bad").refuses(FAILED, "CR alone");
    }
    assert_text("x", b"a\nb\rc\nd\n", "--input-format lines", b"a\nb\rc\nd\n")
        .assert_warns(&["x, line 2"]);
}

#[test]
fn bad_records_are_empty_documents_if_asked() {
    // The second record is longer than a block of the spool, and turns out bad at its end.
    let long = format!("{{\"text\": \"{}\", oops}}\n", "x".repeat(600_000));
    let good = json_lines("text", &DOCUMENTS);
    let file =
        [b"{\"text\": null}\n", long.as_bytes(), &good, b"{\"id\": 7}\n{\"text\": \"cut"].concat();
    let outcome =
        assert_text("x.jsonl", &file, "--skip-bad", &[b"\xFF\xFF", TEXT, b"\xFF\xFF"].concat());
    outcome.assert_warns(&["4 bad records", "x.jsonl, line 1"]);

    let sandbox = Sandbox::with_file("x.jsonl", &file);
    sandbox.sufflux("build x.jsonl").refuses(FAILED, "--skip-bad");
    for format in ["sa", "infinigram"] {
        sandbox
            .sufflux(&format!("build x.jsonl -o {format} --skip-bad --format {format}"))
            .succeeds();
        sandbox.sufflux(&format!("dups {format} -l 19 --write clean --force")).succeeds();
        let expected = String::from_utf8_lossy(&file).replace("so: rain on the harbour", "so: ");
        assert!(sandbox.read("clean") == expected.as_bytes(), "{format}");
        sandbox.sufflux(&format!("verify x.jsonl {format}")).succeeds();
    }
}

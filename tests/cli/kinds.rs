//! A file is read as what it is, or else as raw bytes with a warning.

use crate::support::{
    FAILED, Sandbox, assert_text,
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

#[test]
fn anything_else_stays_raw_and_is_named_in_a_warning() {
    let padded = |magic: &[u8]| [magic, &texts::dna(99)].concat();
    let cases = [
        (FASTA.to_vec(), "FASTA"),
        (b"@r\nACGT\n+\nIIII\n".to_vec(), "FASTQ"),
        (json_lines("text", &DOCUMENTS), "JSON Lines"),
        (b"[\n  {\"text\": \"a\"}\n]\n".to_vec(), "JSON"),
        (padded(b"PK\x03\x04\x14\0"), "zip"),
        (padded(b"\x04\x22\x4D\x18"), "lz4"),
        (padded(b"7z\xBC\xAF\x27\x1C"), "7z"),
        (compress("gz", &texts::dna(99)), "gzip"),
        (LFS_POINTER.to_vec(), "Git LFS"),
    ];
    for (file, looks_like) in cases {
        assert_text("corpus", &file, "", &file).assert_warns(&[
            "corpus",
            looks_like,
            "--input-format",
        ]);
        assert_text("corpus.gz", &compress("gz", &file), "", &file)
            .assert_warns(&["corpus.gz", looks_like]);
        assert_text("corpus", &file, "--input-format raw", &file).assert_no_warning();
        let piped = Sandbox::new().sufflux("build - -o array").stdin(&file).succeeds();
        piped.assert_warns(&["standard input", looks_like]);
    }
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
    build("-o x.npy").assert_warns(&["x.npy", "--format npy"]);
    sandbox.assert_array("x.npy", b"banana");
    build("-o x.npy --format sa").assert_no_warning();
    build("-o index --format infinigram").assert_warns(&["x.bin", "--input-format u16"]);
    for word in ["table", "offset", "tokenized"] {
        build(&format!("-o my-{word}s --format infinigram")).assert_warns(&["crashes", word]);
    }
    sandbox
        .sufflux("dups x.npy -l 2 --write clean --drop-empty")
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
    // The second is longer than a block of the spool, and turns out bad at its end.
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

//! Collections as users have them give the text of the clean file.

use std::io::Write;

use crate::support::{FAILED, MIB, Sandbox, files::compress, texts};

const FASTA: &[u8] = b">one first\nACGT\nNNRY\n>empty\n>two\nGATTACA\n";
const TEXT: &[u8] = b"ACGTNNRY\n\nGATTACA\n";

#[track_caller]
fn assert_text(name: &str, file: &[u8], flags: &str, text: &[u8]) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write(name, file);
    sandbox.sufflux(&format!("build {name} -o array -m 64M {flags}")).succeeds();
    assert_eq!(
        sandbox.read("array.text").escape_ascii().to_string(),
        text.escape_ascii().to_string()
    );
    sandbox.assert_array("array", text);
    sandbox
}

#[test]
fn variations_of_sequences() {
    let messy =
        b"\xEF\xBB\xBF\r\n>one\tfirst\r\nac\r\n\r\ngtNN ry \r\n>empty\r\n\r\n> two\r\nGATTaca";
    let fastq =
        b"@one\nACGT\nNNRY\n+one\n@@@@\n++++\n\n@empty\n\n+\n\n@two x\r\ngattaca\r\n+\r\n>>>>>>>";
    let docs = assert_text("x.fa", FASTA, "", TEXT).read("array.docs");
    assert_eq!(assert_text("X.FASTA", messy, "", TEXT).read("array.docs"), docs);
    assert_eq!(assert_text("x.fq", fastq, "", TEXT).read("array.docs"), docs);
    assert_text("x", messy, "--input-format fasta --keep-case", b"acgtNNry\n\nGATTaca\n");
}

#[test]
fn variations_of_json_lines_and_lines() {
    let file =
        "\u{FEFF}{\"m\": {\"text\": 1}, \"body\": \"\\u00e9\\n\"}\r\n\r\n{\"b\\u006fdy\":\"\"}";
    assert_text("x.jsonl", file.as_bytes(), "--field body", b"\xC3\xA9\n\xFF\xFF");
    assert_text("x", b"a\r\n\nb", "--input-format lines", b"a\n\nb\n");
    let sandbox = Sandbox::new();
    sandbox.write("x.jsonl", br#"{"text": "\ud800 \udfff"}"#);
    assert!(sandbox.sufflux("build x.jsonl").succeeds().stderr.contains("2 lone surrogate"));
}

#[test]
fn archives_of_many_members_are_read_whole_and_cut_ones_refused() {
    for extension in ["gz", "zst", "xz", "bz2"] {
        let file = [compress(extension, &FASTA[..13]), compress(extension, &FASTA[13..])].concat();
        let name = format!("x.fa.{extension}");
        assert_text(&name, &file, "", TEXT);
        assert_text(&format!("x.{extension}"), &file, "", FASTA);
        let sandbox = Sandbox::new();
        sandbox.sufflux("build - -o piped --input-format fasta").stdin(&file).succeeds();
        sandbox.assert_array("piped", TEXT);
        sandbox.write(&name, &file);
        sandbox.sufflux(&format!("build {name} -o raw --input-format raw")).succeeds();
        sandbox.assert_array("raw", &file);
        sandbox.write(&name, &file[..file.len() - 3]);
        let outcome = sandbox.sufflux(&format!("build {name}")).refuses(FAILED, &name);
        assert!(outcome.stderr.contains("archive is"), "{outcome}");
    }
}

#[test]
fn a_window_too_large_is_refused_with_the_memory_that_it_needs() {
    let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
    encoder.window_log(26).unwrap();
    encoder.write_all(FASTA).unwrap();
    encoder.flush().unwrap();
    let sandbox = Sandbox::new();
    sandbox.write("x.fa.zst", &encoder.finish().unwrap());
    let outcome = sandbox.sufflux("build x.fa.zst -m 32M").refuses(FAILED, "x.fa.zst");
    assert!(outcome.stderr.contains("needs 65MiB"), "{outcome}");
    // Two such windows do not fit, so the files are decoded in turn.
    sandbox.sufflux("build x.fa.zst x.fa.zst -o array -m 96M -t 2").succeeds();
    sandbox.assert_array("array", &TEXT.repeat(2));
}

#[test]
fn a_file_that_only_its_name_makes_raw_gets_a_warning() {
    for file in [FASTA.to_vec(), compress("gz", FASTA)] {
        let sandbox = Sandbox::with_input(&file);
        assert!(sandbox.sufflux("build input").succeeds().stderr.contains("--input-format"));
        sandbox.assert_array("input.sa5", &file);
        let asked = sandbox.sufflux("build input -o again --input-format raw").succeeds();
        assert!(!asked.stderr.contains("warning"), "{asked}");
    }
}

#[test]
fn mixed_kinds_and_outputs_among_the_inputs_are_refused() {
    let sandbox = Sandbox::with_input(b"banana");
    sandbox.mkdir("in");
    sandbox.write("in/x.fa", FASTA);
    sandbox.sufflux("build in input -o array").refuses(FAILED, "--input-format");
    sandbox.sufflux("build in -o in/array").refuses(FAILED, "in/array");
}

/// A directory of small archives, and its text.
fn many_files(count: usize) -> (Sandbox, Vec<u8>) {
    let (sandbox, mut text) = (Sandbox::new(), Vec::new());
    sandbox.mkdir("in");
    for (number, bases) in texts::dna(count * 60).chunks(60).enumerate() {
        let bases = &bases[..number * 7 % 61];
        let file = [format!(">r{number}\n").as_bytes(), bases].concat();
        sandbox.write(&format!("in/{number:05}.fa.gz"), &compress("gz", &file));
        text.extend([bases, b"\n"].concat());
    }
    (sandbox, text)
}

#[test]
fn ten_thousand_files_under_a_limit_of_48() {
    let (sandbox, text) = many_files(10_000);
    let limited = ["sh", "-c", "ulimit -n 48 && exec \"$@\"", "sh"];
    sandbox.sufflux("build in/ -m 256M -t 32").wrapped(&limited).succeeds();
    sandbox.assert_array("in.sa5", &text);
    assert_eq!(sandbox.json("in.sa5.json")["documents"]["count"], 10_000);
}

#[cfg(feature = "mpi")]
#[test]
fn the_text_and_documents_do_not_depend_on_the_ranks() {
    let (sandbox, text) = many_files(300);
    sandbox.write("shard0.fa", FASTA);
    sandbox.write("shard1.fa", b"");
    sandbox.write("shard2.fa", FASTA);
    sandbox.sufflux("build in shard0.fa shard2.fa -o alone -t 1").succeeds();
    sandbox.sufflux("build in shard{rank}.fa -o array -m 64M").ranks(3).succeeds();
    sandbox.sufflux("build in shard{rank}.fa -o parts -m 64M --parts").ranks(3).succeeds();
    sandbox.assert_array("array", &[&text[..], TEXT, TEXT].concat());
    for side in ["", ".text", ".docs"] {
        let alone = sandbox.read(&format!("alone{side}"));
        assert!(sandbox.read(&format!("array{side}")) == alone, "{side}");
        assert!(sandbox.cat(&format!("parts{side}")) == alone, "{side}");
    }
}

#[test]
fn a_document_larger_than_memory_streams() {
    let sandbox = Sandbox::new();
    let bases = texts::dna(36 * MIB as usize);
    sandbox.write("x.jsonl.zst", &compress("zst", &[b"{\"text\":\"", &bases[..], b"\"}"].concat()));
    sandbox.sufflux("build x.jsonl.zst -o array -m 32M --stats stats").succeeds();
    assert!(sandbox.read("array.text") == [&bases[..], b"\xFF"].concat());
    assert!(sandbox.json("stats")["peak_rss_bytes"].as_u64().unwrap() <= 32 * MIB);
}

#[cfg(feature = "failpoints")]
#[test]
fn every_output_survives_kills() {
    let (sandbox, text) = many_files(3000);
    let flags = "--sampler auto -t 2 --format npy";
    sandbox.sufflux(&format!("build in -o calm --bwt calm.bwt {flags}")).succeeds();
    let build = |flags: &str| {
        sandbox
            .sufflux(&format!("build in -o array --bwt array.bwt {flags}"))
            .env("SUFFLUX_BUFFERS", "330000")
    };
    let killed = |point| build(flags).env("FAILPOINTS", point).finish().status.is_none();
    assert!(killed("commit-renamed=return"));
    build(&format!("{flags} --keep-case")).fails(FAILED, "--keep-case");
    for name in sandbox.list(".").iter().filter(|name| name.ends_with(".partial")) {
        sandbox.write(name, b"spoilt");
    }
    assert!(killed("commit-swept=3*off->return") && killed("publish-cleared=return"));
    assert!(killed("publish-text=return"));
    assert!(build(flags).succeeds().stderr.contains("resuming"));
    assert!(sandbox.read("array.text") == text);
    for side in ["", ".docs", ".bwt"] {
        assert!(
            sandbox.read(&format!("array{side}")) == sandbox.read(&format!("calm{side}")),
            "{side}"
        );
    }
}

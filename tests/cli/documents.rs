//! Collections as users have them give the text of the clean file.

use crate::support::{FAILED, MIB, Sandbox, assert_text, files::compress, texts};

pub const FASTA: &[u8] = b">one first\nACGT\nNNRY\n>empty\n>two\nGATTACA\n";
pub const TEXT: &[u8] = b"ACGTNNRY\n\nGATTACA\n";

#[test]
fn variations_of_sequences() {
    let messy =
        b"\xEF\xBB\xBF\r\n>one\tfirst\r\nac\r\n\r\ngtNN ry \r\n>empty\r\n\r\n> two\r\nGATTaca";
    let fastq =
        b"@one\nACGT\nNNRY\n+one\n@@@@\n++++\n\n@empty\n\n+\n\n@two x\r\ngattaca\r\n+\r\n>>>>>>>";
    let documents_of = |name, file: &[u8]| {
        let sandbox = Sandbox::with_file(name, file);
        sandbox.assert_reads_as(name, "", TEXT);
        sandbox.read("array.docs")
    };
    let clean = documents_of("x.fa", FASTA);
    assert_eq!(documents_of("X.FASTA", messy), clean);
    assert_eq!(documents_of("x.fq", fastq), clean);
    assert_text("x", messy, "--input-format fasta --keep-case", b"acgtNNry\n\nGATTaca\n");
}

#[test]
fn variations_of_json_lines_and_lines() {
    let file =
        "\u{FEFF}{\"m\": {\"text\": 1}, \"body\": \"\\u00e9\\n\"}\r\n\r\n{\"b\\u006fdy\":\"\"}";
    assert_text("x.jsonl", file.as_bytes(), "--field body", b"\xC3\xA9\n\xFF\xFF");
    assert_text("x", b"a\r\n\nb", "--input-format lines", b"a\n\nb\n");
    let sandbox = Sandbox::with_file("x.jsonl", br#"{"text": "\ud800 \udfff"}"#);
    sandbox.sufflux("build x.jsonl").succeeds().assert_says("2 lone surrogate");
}

#[test]
fn a_file_that_only_its_name_makes_raw_is_refused() {
    for (file, advice) in
        [(FASTA.to_vec(), "--input-format fasta"), (compress("gz", FASTA), "gzip")]
    {
        let sandbox = Sandbox::with_input(&file);
        sandbox.sufflux("build input").refuses(FAILED, advice);
        let asked = sandbox.sufflux("build input -o again --input-format raw").succeeds();
        asked.assert_no_warning();
        sandbox.assert_array("again", &file);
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
    let sandbox = Sandbox::new();
    let mut text = Vec::new();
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
fn a_sequence_larger_than_memory_streams() {
    let sandbox = Sandbox::new();
    let bases = texts::dna(36 * MIB as usize);
    sandbox.write("x.fa.zst", &compress("zst", &[b">x\n", &bases[..]].concat()));
    sandbox.sufflux("build x.fa.zst -o array -m 32M --stats stats").succeeds();
    assert!(sandbox.read("array.text") == [&bases[..], b"\n"].concat());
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
    assert!(killed("commit-swept=3*off->return"));
    assert!(killed("publish-cleared=return"));
    assert!(killed("publish-text=return"));
    build(flags).succeeds().assert_says("resuming");
    assert!(sandbox.read("array.text") == text);
    for side in ["", ".docs", ".bwt"] {
        let uninterrupted = sandbox.read(&format!("calm{side}"));
        assert!(sandbox.read(&format!("array{side}")) == uninterrupted, "{side}");
    }
}

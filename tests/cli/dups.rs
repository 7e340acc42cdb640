//! `dups`: its lines, and what it writes for each kind of input.

use std::{fs, path::Path, process::Command};

use serde_json::{Value, json};

use crate::support::{FAILED, MIB, Sandbox, USAGE, files, texts};

/// Builds from one input, and returns what `dups` writes.
#[track_caller]
fn cleaned(name: &str, input: &str, flags: &str) -> String {
    let sandbox = Sandbox::with_file(name, input.as_bytes());
    let format = if name == "lines" { "lines" } else { "auto" };
    sandbox.sufflux(&format!("build {name} -o array --input-format {format}")).succeeds();
    sandbox.sufflux(&format!("dups array --min-length 6 --write clean {flags}")).succeeds();
    String::from_utf8(sandbox.read("clean")).unwrap()
}

#[test]
fn json_lines_keep_all_but_the_repeats() {
    let first = r#"{"text": "caf\u00e9 \ud800 au lait", "n": 1.50}"#;
    let second = r#"{ "id":7, "text":"\"\u0001\t au lait!","z":{"text":" au lait"}}"#;
    let third = r#"{"text":"au lait"}"#;
    let input = format!("\u{FEFF}{first}\r\n\r\n{second}\r\n{third}");
    let kept = format!("{first}\r\n\r\n{}\r\n", second.replacen(" au lait", "", 1));
    assert_eq!(cleaned("x.jsonl", &input, ""), format!(r#"{kept}{{"text":""}}"#));
    assert_eq!(cleaned("x.jsonl", &input, "--drop-empty"), kept);
    let none_kept = cleaned("x.jsonl", &input, "--keep none");
    assert!(none_kept.starts_with("{\"text\": \"café \u{FFFD}\", \"n\""));
}

#[test]
fn sequences_keep_their_headers_case_and_width() {
    let fasta = ">a first\nGATTACAG\n\n>b second\nccgT\nGatt\nacaC\nCGG\n>c\ngatt\naca\n";
    let kept = ">a first\nGATTACAG\n\n>b second\nccgT\nCCGG\n";
    assert_eq!(cleaned("x.fa", fasta, ""), format!("{kept}>c\n"));
    assert_eq!(
        cleaned("x.fa", &fasta.replace('\n', "\r\n"), "--drop-empty"),
        kept.replace('\n', "\r\n")
    );

    let fastq =
        "@a\nGATTACA\n+\nIIIIIII\n@b x\nCCGATT\nACAT\n+b\n0123\n456789\n@c\nGATTAC\n+\n@@@@@@\n";
    let kept = "@a\nGATTACA\n+\nIIIIIII\n@b x\nCCT\n+b\n019\n";
    assert_eq!(cleaned("x.fq", fastq, ""), format!("{kept}@c\n\n+\n\n"));
    assert_eq!(cleaned("x.fq", fastq, "--drop-empty"), kept);
}

#[test]
fn comments_stay_in_what_is_written_and_sequences_are_not_mixed() {
    let sandbox = Sandbox::with_file(
        "x.fa",
        b";top\n>a\nGATTACA\n>b\nCCGATT\n;within\nACACC\n>c\nGATTACA\n# next\n>d\nTT\n",
    );
    sandbox.sufflux("build x.fa -o array").succeeds();
    sandbox.sufflux("dups array -l 7 --write clean.fa --drop-empty").succeeds();
    let expected = b";top\n>a\nGATTACA\n>b\nCC\n;within\nCC\n# next\n>d\nTT\n";
    assert_eq!(
        sandbox.read("clean.fa").escape_ascii().to_string(),
        expected.escape_ascii().to_string()
    );

    sandbox.write("x.fq", b"@r\nGATTACA\n+\nIIIIIII\n");
    sandbox.sufflux("build x.fa x.fq -o both").succeeds();
    sandbox.sufflux("dups both -l 7 --write mixed").refuses(FAILED, "FASTA and FASTQ");
}

#[test]
fn an_input_with_no_documents_is_written_as_it_is() {
    let sandbox = Sandbox::with_file("x.jsonl", b"\n");
    sandbox.sufflux("build x.jsonl -o index --format infinigram").succeeds();
    sandbox.sufflux("dups index -l 1 --write clean").succeeds();
    assert_eq!(sandbox.read("clean"), b"\n");
}

#[test]
fn no_range_crosses_the_end_of_a_line() {
    assert_eq!(cleaned("lines", "abc\ndef\nabc\ndef\n", ""), "abc\ndef\nabc\ndef\n");
    assert_eq!(cleaned("lines", "banana\r\n\r\nbananas\r\nbanana", ""), "banana\r\n\r\ns\r\n\r\n");
    assert_eq!(cleaned("lines", "banana\n\nbananas\nbanana", "--drop-empty"), "banana\ns\n");
}

/// Two files in a folder, of which the first lacks its last newline.
fn corpus() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.mkdir("corpus");
    sandbox.write("corpus/a.jsonl", br#"{"text":"\u001b[31m red"}"#);
    sandbox.write("corpus/b.jsonl", br#"{"id":"b\n","text":"so \u001b[31m red"}"#);
    sandbox.sufflux("build corpus -o array --lcp lcp").succeeds();
    sandbox
}

#[test]
fn ranges_and_the_summary_are_printed() {
    let sandbox = corpus();
    let outcome = sandbox.sufflux("dups array --min-length 5").succeeds();
    assert_eq!(outcome.stdout, "13 22\n");
    for part in ["21 bytes in 2 documents", "12 bytes in 2 documents", "\\x1b[31m red"] {
        outcome.assert_says(part);
    }
    outcome.assert_never_says("\x1b");
    let line = sandbox.stdout("dups array --min-length 5 --json");
    let expected =
        json!({"start": 13, "end": 22, "document": "b\n", "offset": 3, "end_offset": 12});
    assert_eq!(serde_json::from_str::<Value>(&line).unwrap(), expected);
    assert_eq!(sandbox.stdout(&format!("dups array -l {}", u64::MAX)), "");
}

#[test]
fn a_name_chooses_the_compression() {
    let sandbox = corpus();
    for name in ["x.jsonl.gz", "x.jsonl.zst", "x.jsonl.xz", "x.jsonl.bz2"] {
        sandbox.sufflux(&format!("dups array -l 5 -m 32M --write {name}")).succeeds();
        assert_ne!(sandbox.read(name)[0], b'{');
        sandbox.sufflux(&format!("build {name} -o again --force")).succeeds();
        assert_eq!(sandbox.read("again.text"), b"\x1b[31m red\xFFso \xFF");
    }
    let gzip_test = Command::new("gzip").arg("-t").arg(sandbox.path("x.jsonl.gz")).status();
    assert!(gzip_test.unwrap().success());
}

#[test]
fn only_the_text_of_an_index_is_read() {
    let sandbox = corpus();
    for name in ["array", "lcp"] {
        sandbox.write(name, &vec![0; sandbox.read(name).len()]);
    }
    assert_eq!(sandbox.stdout("dups array -l 5"), "13 22\n");
}

#[test]
fn harm_and_changed_files_are_refused() {
    let sandbox = corpus();
    sandbox.sufflux("dups array -l 0").refuses(USAGE, "--min-length");
    sandbox.sufflux("dups array -l 5 --write -").refuses(USAGE, "--write");
    for precious in [
        "corpus/a.jsonl",
        "array",
        "array.text",
        "array.docs",
        "array.sources",
        "array.json",
        "lcp",
    ] {
        sandbox
            .sufflux(&format!("dups array -l 5 --force --write {precious}"))
            .refuses(FAILED, "never");
    }
    sandbox.write("clean", b"mine");
    sandbox.sufflux("dups array -l 5 --write clean").refuses(FAILED, "--force");
    for file in ["corpus/b.jsonl", "array.text", "array.docs"] {
        let original = sandbox.read(file);
        let mut changed = original.clone();
        changed[8] ^= 3;
        sandbox.write(file, &changed);
        let culprit = if file.starts_with("corpus") { "has changed" } else { file };
        sandbox.sufflux("dups array -l 5 --write clean --force").refuses(FAILED, culprit);
        sandbox.write(file, &original);
    }
    sandbox.sufflux("build - -o piped --input-format lines").stdin(b"a\na\n").succeeds();
    sandbox.sufflux("dups piped -l 1 --write other").refuses(FAILED, "stream");
    assert_eq!(sandbox.stdout("dups piped -l 1"), "2 3\n");
}

#[test]
fn a_reader_that_leaves_early_does_not_stop_the_writing() {
    let sandbox = Sandbox::with_input(&b"ab\n".repeat(50_000));
    sandbox.sufflux("build input -o array --input-format lines").succeeds();
    let outcome =
        sandbox.sufflux("dups array -l 2 --write clean --drop-empty").piped_to_head().succeeds();
    assert_eq!(outcome.stdout, "3 5\n");
    assert_eq!(sandbox.read("clean"), b"ab\n");
}

#[test]
fn a_huge_document_and_a_huge_group_stay_within_the_memory() {
    let long = texts::dna(4_000_000);
    let header = "a licence header";
    // Lines stream, while a record of JSON must fit the memory.
    let record = |text: &[u8]| [text, b"\n"].concat();
    let file = [record(&long.repeat(2)), record(header.as_bytes()).repeat(400_000)].concat();
    let sandbox = Sandbox::with_file("x.txt", &file);
    sandbox.sufflux("build x.txt --input-format lines -o array").succeeds();
    let outcome = sandbox
        .sufflux("dups array -l 16 -m 32M --write clean.zst --drop-empty")
        .measured()
        .succeeds();
    outcome.assert_says(&format!("399,999  {header}"));
    sandbox.assert_peaks_within(1, 32 * MIB);
}

#[test]
fn files_that_stand_alone_are_not_joined() {
    for name in ["csv", "tsv"] {
        let sandbox = Sandbox::with_file(&format!("data/a.{name}"), b"text\nto be or not\n");
        sandbox.write(&format!("data/b.{name}"), b"text\nto be or go\n");
        sandbox.sufflux("build data -o array").succeeds();
        sandbox.sufflux("dups array -l 5 --write clean").refuses(USAGE, "give --write a folder");
    }
}

fn copy_of_fixture(name: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name);
    let copy = Command::new("cp").arg("-R").arg(folder.join(".")).arg(sandbox.path("")).status();
    assert!(copy.unwrap().success());
    sandbox
}

#[test]
fn an_index_whose_inputs_are_now_read_otherwise_is_to_be_built_again() {
    let sandbox = copy_of_fixture("rules-v1");
    for index in ["json", "fasta", "tokens"] {
        for target in ["clean", "clean/"] {
            let dups = format!("dups {index} -l 3 --separator none --write {target}");
            let outcome = sandbox.sufflux(&dups).refuses(FAILED, "build the index again");
            assert_eq!(outcome.stdout, "");
        }
        assert_ne!(sandbox.stdout(&format!("dups {index} -l 3")), "");
    }
    fs::remove_file(sandbox.path("marks.fa")).unwrap();
    let outcome = sandbox.sufflux("dups fasta -l 3 --write clean").refuses(FAILED, "marks.fa");
    outcome.assert_says("build the index again");
}

#[test]
fn an_index_of_retired_rules_is_written_if_its_text_is_the_same() {
    let lines = String::from_utf8(texts::versions(30_000)).unwrap();
    let records = files::json_lines("text", &Vec::from_iter(lines.lines()));
    let sandbox = Sandbox::with_file("x.jsonl", &[b"{\"text\": \"bad\n", &records[..]].concat());
    sandbox.write("x.fa", b">a\ngattaca\n>b\nGATTACA\n");
    sandbox.write("x.u16", &files::u16s(&[1, 2, 3, 4, 5, 9, 1, 2, 3, 4, 5, 6]));
    for build in [
        "x.jsonl --skip-bad",
        "x.jsonl --skip-bad --format infinigram",
        "x.fa",
        "x.u16 --separator 9 --format infinigram",
        "x.u16 --separator none --format infinigram",
    ] {
        let array = if build.contains("infinigram") { "gram" } else { "array" };
        sandbox.sufflux(&format!("build {build} -o {array} --force")).succeeds();
        sandbox.sufflux(&format!("dups {array} -l 5 --write expected --force")).succeeds();
        let description = &format!("{array}.json");
        let mut json = sandbox.json(description);
        json["inputs"]["reading"]["rules"] = json!("V2");
        json["inputs"]["later_rules"] = Value::Null;
        sandbox.write(description, json.to_string().as_bytes());
        // Pieces of 4 KiB, so that threads and ranks share the file.
        let dups = sandbox.sufflux(&format!("dups {array} -l 5 -t 2 --write clean --force"));
        dups.env("SUFFLUX_BUFFERS", "16000000").ranks_if_mpi(2).succeeds();
        assert!(sandbox.read("clean") == sandbox.read("expected"), "{build}");
    }
}

#[test]
fn a_file_that_version_6_has_begun_is_written_again() {
    let sandbox = copy_of_fixture("dups-v6");
    let expected = files::json_lines("text", &["to be or not", "let itgo"]);
    for folder in ["appending", "complete"] {
        let dups = format!("dups array -l 5 --write {folder}/clean.zst --scratch {folder}");
        let outcome = sandbox.sufflux(&dups).succeeds();
        outcome.assert_ended(0, "resuming");
        outcome.assert_ended(0, "writing all again");
        let written = sandbox.read(&format!("{folder}/clean.zst"));
        assert_eq!(zstd::decode_all(&written[..]).unwrap(), expected);
        assert_eq!(sandbox.list(folder), ["clean.zst"]);
    }
}

#[cfg(feature = "mpi")]
#[test]
fn ranks_find_the_same_in_an_index_of_shards_and_parts() {
    let sandbox = Sandbox::new();
    let text = texts::versions(200_000);
    let lines: Vec<_> = text.split_inclusive(|&byte| byte == b'\n').collect();
    let (first, second) = lines.split_at(lines.len() / 3);
    for (name, lines) in [("shard0", first), ("shard1", second), ("whole", &lines)] {
        sandbox.write(name, &lines.concat());
    }
    sandbox.sufflux("build whole -o one --input-format lines").succeeds();
    let build = "build shard{rank} -o two --input-format lines --parts --sampler auto -m 48M";
    sandbox.sufflux(build).ranks(2).succeeds();
    let alone = sandbox.sufflux("dups one -l 50 --write one.clean").succeeds();
    let together = sandbox.sufflux("dups two -l 50 --write two.clean -m 48M").ranks(3).succeeds();
    assert!(alone.stdout.lines().count() > 50);
    assert!(alone.stdout == together.stdout);
    assert!(sandbox.read("one.clean") == sandbox.read("two.clean"));
    fs::remove_file(sandbox.path("two").join(&sandbox.list("two")[1])).unwrap();
    sandbox.sufflux("dups two -l 50 -m 48M").ranks(2).fails(FAILED, "parts");
}

//! Folders as they are downloaded, and very many files.

use std::{ffi::OsStr, fs, os::unix::ffi::OsStrExt};

use crate::support::{
    FAILED, MIB, Sandbox, USAGE,
    files::{compress, json_lines, u16s},
};

#[test]
fn what_comes_with_the_data_is_left_out_and_named() {
    let companions = [
        "README.md",
        "_SUCCESS",
        "LICENSE",
        "SHA256SUMS",
        "a.md5",
        "dataset_info.json",
        "z.fai",
        "load.py",
    ];
    let lines = json_lines("text", &["ab"]);
    for (name, file, flags, text) in [
        ("part.jsonl", lines.clone(), "", &b"ab\xFF"[..]),
        ("part.json", lines.clone(), "", b"ab\xFF"),
        ("part.json.gz", compress("gz", &lines), "", b"ab\xFF"),
        ("part.zst", compress("zst", &lines), "--field text", b"ab\xFF"),
        ("part.fa", b">a\nAC\n".to_vec(), "", b"AC\n"),
        ("part.bin", u16s(&[1, 2]), "--input-format u16 --separator none", b"\x01\0\x02\0"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write(&format!("data/train/{name}"), &file);
        sandbox.write(&format!("data/valid/{name}"), &file);
        for companion in companions {
            let content: &[u8] = if companion == "_SUCCESS" { b"" } else { b"{\n\"a\": 1}\n" };
            sandbox.write(&format!("data/{companion}"), content);
        }
        let outcome = sandbox.sufflux(&format!("build data -o array {flags}")).succeeds();
        assert_eq!(sandbox.read("array.text"), text.repeat(2), "{name}");
        outcome.assert_warns(&companions);
        sandbox.sufflux("dups array -l 1 --write clean").succeeds();
    }
}

#[test]
fn all_files_count_beside_raw_bytes() {
    let sandbox = Sandbox::new();
    sandbox.write("data/README.md", b"one ");
    sandbox.write("data/a.txt", b"two");
    sandbox.sufflux("build data -o array").succeeds().assert_no_warning();
    assert_eq!(sandbox.read("array.text"), b"one two");
}

#[test]
fn globs_choose_by_name_or_by_path() {
    let sandbox = Sandbox::new();
    for (name, base) in [("a.fa", "A"), ("old/c.fa", "C"), ("old/deep/g.fna", "G"), ("t.fa", "T")] {
        sandbox.write(&format!("data/{name}"), format!(">r\n{base}\n").as_bytes());
    }
    sandbox.write("data/notes.txt", b"no sequence");
    sandbox.sufflux("build data -o array").refuses(FAILED, "--exclude");
    sandbox.sufflux("build data -o array --include *.fq").refuses(FAILED, "--include");
    sandbox.sufflux("build data -o array --include [").refuses(USAGE, "--include");
    for (flags, text) in [
        ("--exclude *.txt", "A\nC\nG\nT\n"),
        ("--include *.fa", "A\nC\nT\n"),
        ("--include *.fa --include g.* --exclude t.*", "A\nC\nG\n"),
        ("--include old/", "C\nG\n"),
        ("--include old/*.f*", "C\n"),
        ("--include **/g.fna", "G\n"),
        ("--exclude old/** --exclude notes.txt", "A\nT\n"),
    ] {
        sandbox
            .sufflux(&format!("build data -o array --force {flags}"))
            .succeeds()
            .assert_no_warning();
        assert_eq!(sandbox.read("array.text"), text.as_bytes(), "{flags}");
        sandbox.sufflux("dups array -l 5 --write clean --force").succeeds();
        assert_eq!(sandbox.read("clean").len(), text.len() / 2 * 5, "{flags}");
    }
}

#[test]
fn names_need_not_be_utf_8() {
    let sandbox = Sandbox::new();
    let folder = sandbox.path("").join(OsStr::from_bytes(b"d\xE9j\xE0"));
    fs::create_dir(&folder).unwrap();
    fs::write(folder.join(OsStr::from_bytes(b"caf\xE9.txt")), "banana").unwrap();
    let in_shell = |script| sandbox.sufflux("").wrapped(&["bash", "-ec", script]).succeeds().stdout;
    let script = r#"$0 build d*/caf* -o array --lcp $'l\xE9'; $0 count array ana; $0 dups array -l 3 --write clean"#;
    assert_eq!(in_shell(script), "2\n3 6\n");
    assert_eq!(sandbox.read("clean"), b"ban");
    let script =
        r#"$0 build d* -o $'\xE9' --input-format lines --scratch $'s\xE9'; $0 locate $'\xE9' b"#;
    assert_eq!(in_shell(script), "0\td\\xe9j\\xe0/caf\\xe9.txt:1\t0\n");
}

#[test]
fn very_many_files_are_refused_with_the_memory_that_their_list_needs() {
    const FILES: usize = 10_000;
    let sandbox = Sandbox::new();
    let record = |number: usize| format!(">r{number}\nACGT\n");
    let folder =
        format!("data{}", format!("/{}", "as-it-was-first-published-".repeat(9)).repeat(6));
    let name = |number: usize| format!("{folder}/record-{number:07}.fa");
    fs::create_dir_all(sandbox.path(&folder)).unwrap();
    for number in 0..FILES {
        fs::write(sandbox.path(&name(number)), record(number)).unwrap();
    }
    let refusal =
        sandbox.sufflux("build data -o array -m 32M").refuses(FAILED, "10000 files in data");
    let advised = refusal.stderr.split("--memory ").nth(1).and_then(|rest| rest.split_once("MiB"));
    let mebibytes: u64 = advised.unwrap().0.parse().unwrap();
    for command in
        ["build data -o array", "dups array -l 9 --write clean", "dups array -l 9 --write shards/"]
    {
        sandbox.sufflux(&format!("{command} -m {mebibytes}M")).measured().succeeds();
        sandbox.assert_peaks_within(1, mebibytes * MIB);
    }
    assert!(sandbox.read("clean") == (0..FILES).map(record).collect::<String>().as_bytes());

    sandbox.write(&name(7_777), record(7_777).replace("ACGT", "ACGA").as_bytes());
    sandbox.sufflux("dups array -l 9 --write again").fails(FAILED, &name(7_777));
}

#[test]
fn a_changed_input_is_named() {
    let sandbox = Sandbox::new();
    let write = |name: &str, text| {
        sandbox.write(&format!("data/{name}.jsonl"), &json_lines("text", &[text]))
    };
    for name in ["a", "b", "c"] {
        write(name, "same");
    }
    sandbox.sufflux("build data -o array").succeeds();
    let refuses =
        |culprit| sandbox.sufflux("dups array -l 3 --write clean").refuses(FAILED, culprit);
    for text in ["sane", "longer"] {
        write("b", text);
        write("c", "same");
        refuses("data/b.jsonl has changed");
    }
    write("b", "same");
    write("bb", "new");
    refuses("had 3 files and now has 4");
}

#[test]
fn documents_in_another_form_are_not_left_out_beside_json_lines() {
    let array = b"[\n {\"id\": 1,\n  \"text\": \"lost\"}\n]\n";
    for (name, file) in [
        ("data/b.csv", b"id,text\n1,lost\n".to_vec()),
        ("data/b.csv", b"text\nlost\n".to_vec()),
        ("data/b.tsv.gz", compress("gz", b"text\tid\nlost\t1\n")),
        ("data/b.json", array.to_vec()),
        ("data/citations.json", json_lines("text", &["lost"])),
    ] {
        let sandbox = Sandbox::with_file("data/a.jsonl", &json_lines("text", &["kept"]));
        sandbox.write(name, &file);
        sandbox.write("data/counts.csv", b"file,rows\na.jsonl,1\n");
        sandbox.write("data/schema.json", b"{\n\"text\": {\"type\": \"string\"}}\n");
        sandbox.sufflux("build data -o array").refuses(FAILED, name);
        let exclude = format!("--exclude {}", &name["data/".len()..]);
        sandbox
            .assert_reads_as("data", &exclude, b"kept\xFF")
            .assert_warns(&["counts.csv", "schema.json"]);
    }
}

#[test]
fn tables_are_the_data_of_a_folder_that_has_no_other() {
    let sandbox = Sandbox::with_file("data/a.csv", b"id,text\n1,one\n");
    sandbox.write("data/b.tsv", b"text\tid\ntwo\t2\n");
    sandbox.write("data/notes.md", b"About them");
    sandbox.write("data/schema.json", b"{\n\"text\": {\"type\": \"string\"}}\n");
    sandbox
        .assert_reads_as("data", "", b"one\xFFtwo\xFF")
        .assert_warns(&["notes.md", "schema.json"]);
}

#[test]
fn lists_of_ids_do_not_go_with_strings() {
    let sandbox = Sandbox::with_file("data/a.jsonl", b"{\"text\": [1, 2]}\n");
    sandbox.write("data/b.jsonl", &json_lines("text", &["words"]));
    sandbox.sufflux("build data -o array").refuses(FAILED, "different kinds");
}

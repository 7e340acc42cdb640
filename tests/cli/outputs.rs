//! The files that a build writes, and what it prints.

use crate::support::{Sandbox, oracle, texts};

#[test]
fn a_quiet_build_writes_two_files_and_prints_nothing() {
    let sandbox = Sandbox::with_input(b"banana");
    let outcome = sandbox.sufflux("build input -q").succeeds();
    assert_eq!(outcome.stdout, "");
    assert_eq!(outcome.stderr, "");
    assert_eq!(sandbox.list("."), ["input", "input.sa5", "input.sa5.json"]);
    assert_eq!(sandbox.read("input.sa5"), oracle::encode(&[5, 3, 1, 0, 4, 2], 5));
}

#[test]
fn progress_goes_to_standard_error_in_plain_lines() {
    let sandbox = Sandbox::with_input(&texts::sources());
    let outcome = sandbox.sufflux("build input -v --cover 7").env("TERM", "xterm").succeeds();
    assert_eq!(outcome.stdout, "");
    assert!(!outcome.stderr.is_empty() && !outcome.stderr.contains(['\r', '\x1b']), "{outcome}");
}

#[test]
fn every_width_is_written_and_described() {
    let text = texts::sources();
    let rows = oracle::suffix_array(&text);
    for width in 4..=8 {
        for flags in ["", "--cover 21"] {
            let sandbox = Sandbox::with_input(&text);
            let build = format!("build input -o array --width {width} {flags}");
            sandbox.sufflux(&build).succeeds();
            oracle::assert_rows(&sandbox.read("array"), &rows, width, &build);
            assert_eq!(sandbox.json("array.json")["width"], width);
        }
    }
}

#[test]
fn the_description_tells_how_to_read_the_array() {
    let text = texts::sources();
    let primary_row = oracle::suffix_array(&text).iter().position(|&row| row == 0).unwrap();
    for flags in ["", "--cover 31"] {
        let sandbox = Sandbox::with_input(&text);
        sandbox.mkdir("index");
        sandbox.sufflux(&format!("build input -o index/array {flags}")).succeeds();
        let description = sandbox.json("index/array.json");
        assert_eq!(description["format_version"], 4);
        assert_eq!(description["n"], text.len());
        assert_eq!(description["width"], 5);
        assert_eq!(description["symbol"], "u8");
        assert_eq!(description["text"], "../input");
        assert_eq!(description["primary_row"], primary_row);
    }
}

#[test]
fn the_checksum_depends_on_the_text_alone() {
    let checksum = |text: &[u8], flags: &str| {
        let sandbox = Sandbox::with_input(text);
        sandbox.sufflux(&format!("build input {flags}")).succeeds();
        sandbox.json("input.sa5.json")["text_checksum"].clone()
    };
    let mut text = texts::all_bytes();
    let original = checksum(&text, "");
    assert_eq!(checksum(&text, "--cover 3 --seed 9"), original);
    text[1234] ^= 1;
    assert_ne!(checksum(&text, ""), original);
}

#[test]
fn parts_join_to_the_array() {
    let text = texts::sources();
    for flags in ["", "--cover 39"] {
        let sandbox = Sandbox::with_input(&text);
        sandbox.sufflux(&format!("build input -o array --parts {flags}")).succeeds();
        oracle::assert_rows(&sandbox.cat("array"), &oracle::suffix_array(&text), 5, flags);
    }
}

#[test]
fn force_replaces_a_longer_output() {
    let sandbox = Sandbox::with_input(b"mississippi");
    sandbox.sufflux("build input").succeeds();
    sandbox.write("input", b"banana");
    sandbox.sufflux("build input --force").succeeds();
    sandbox.assert_array("input.sa5", b"banana");
    assert_eq!(sandbox.json("input.sa5.json")["n"], 6);
}

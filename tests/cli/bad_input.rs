//! Each mistake is refused with one message that names it, and leaves every file as it was.

use std::{fs, os::unix::fs::symlink, process::Command};

use crate::support::{FAILED, SUFFLUX, Sandbox, USAGE, texts};

const NOBODY: u32 = 65534;

#[test]
fn missing_input() {
    let sandbox = Sandbox::with_input(b"banana");
    sandbox.sufflux("build absent").refuses(FAILED, "absent");
    sandbox.sufflux("build input absent").refuses(FAILED, "absent");
}

#[test]
fn unreadable_input() {
    let sandbox = Sandbox::public();
    sandbox.write("secret", b"banana");
    sandbox.chmod("secret", 0o000);
    sandbox.mkdir("open");
    sandbox.chmod("open", 0o777);
    let mut build = sandbox.sufflux("build secret -o open/array");
    if rustix::process::geteuid().is_root() {
        // Copied by another process: if we held it open, a fork in another test would inherit
        // the descriptor and make the copy "busy".
        let copy = sandbox.path("sufflux");
        let install = Command::new("install").arg(SUFFLUX).arg(&copy).status();
        assert!(install.unwrap().success());
        build = build.by_user(NOBODY, copy.to_str().unwrap());
    }
    build.refuses(FAILED, "secret");
}

#[test]
fn directory_as_input() {
    let sandbox = Sandbox::new();
    sandbox.mkdir("chapters");
    sandbox.sufflux("build chapters -o array").refuses(FAILED, "chapters");
}

#[test]
fn existing_output() {
    let sandbox = Sandbox::with_input(b"banana");
    sandbox.write("precious", b"keep me");
    let outcome = sandbox.sufflux("build input -o precious").refuses(FAILED, "precious");
    outcome.assert_says("--force");
}

#[test]
fn output_in_a_missing_folder() {
    let sandbox = Sandbox::with_input(b"banana");
    sandbox.sufflux("build input -o nowhere/array").refuses(FAILED, "nowhere");
}

#[test]
fn output_is_the_input_under_any_name() {
    let sandbox = Sandbox::with_file("novel", b"banana");
    symlink("novel", sandbox.path("novel-symlink")).unwrap();
    fs::hard_link(sandbox.path("novel"), sandbox.path("novel-link")).unwrap();
    for arguments in [
        "novel -o novel",
        "novel -o novel --force",
        "novel -o ./novel --force",
        "novel -o novel-link --force",
        "novel-symlink -o novel --force",
        "novel -o array --stats novel --force",
    ] {
        sandbox.sufflux(&format!("build {arguments}")).refuses(FAILED, "novel");
    }
}

#[test]
fn a_file_beside_the_output_is_an_input() {
    for name in ["array.json", "array.text"] {
        let sandbox = Sandbox::with_input(b"banana");
        sandbox.write(name, b"keep me");
        sandbox.sufflux(&format!("build input {name} -o array --force")).refuses(FAILED, name);
    }
}

#[test]
fn width_too_small_for_the_text() {
    let sandbox = Sandbox::new();
    fs::File::create(sandbox.path("sparse")).unwrap().set_len((1 << 32) + 1).unwrap();
    sandbox.sufflux("build sparse --width 4").refuses(USAGE, "--width");
}

#[test]
fn memory_too_small() {
    let sandbox = Sandbox::with_input(&texts::sources());
    sandbox.sufflux("build input -m 1MiB").refuses(FAILED, "--memory");
}

#[test]
fn scratch_too_small() {
    let sandbox = Sandbox::with_input(&texts::versions(20_000_000));
    sandbox.sufflux("build input -m 32MiB --max-scratch 1KiB").refuses(FAILED, "--max-scratch");
}

#[test]
fn scratch_is_a_file() {
    let sandbox = Sandbox::with_input(&texts::sources());
    sandbox.write("blocked", b"");
    sandbox.sufflux("build input --cover 7 --scratch blocked").refuses(FAILED, "blocked");
}

#[test]
fn wrong_usage() {
    let sandbox = Sandbox::with_input(b"banana");
    for (flag, value) in [
        ("--width", "3"),
        ("--width", "9"),
        ("--cover", "8"),
        ("--memory", "plenty"),
        ("--compress", "rar"),
        ("--threads", "0"),
    ] {
        sandbox.sufflux(&format!("build input {flag} {value}")).refuses(USAGE, flag);
    }
}

#[test]
fn no_message_has_the_control_characters_of_a_name() {
    let name = "a\x1B[31m\x07\u{9B}b";
    let sandbox =
        Sandbox::with_file(&format!("{name}/{name}.jsonl"), b"{\"text\": \"\\ud800 one\"}\n");
    sandbox.write(&format!("{name}/README\nerror: {name}"), b"x");
    sandbox.write(&format!("{name}.jsonl"), b"{\"x\n");
    for command in [
        "build NAME -o NAME.sa5",
        "build NAME -o NAME.sa5",
        "build NAME.jsonl",
        "build NAME.missing",
        "build --NAME",
        "verify NAME NAME.sa5",
        "dups NAME.sa5 -l 1 --write NAME.clean --annotate NAME",
        "match NAME.sa5 NAME NAME.jsonl -l 9",
        "count NAME.sa5 -f NAME.jsonl",
    ] {
        let outcome = sandbox.sufflux(&command.replace("NAME", name)).finish();
        assert!(outcome.stderr.contains(r"a\x1b[31m\x07\xc2\x9bb"), "{outcome}");
        assert!(!outcome.stderr.contains(|c: char| c.is_control() && c != '\n'), "{outcome}");
        assert!(!outcome.stderr.contains("README\n"), "{outcome}");
    }
}

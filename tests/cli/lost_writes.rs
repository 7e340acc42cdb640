//! NFS and Lustre may report a lost write only when the file is closed.

#![cfg(target_os = "linux")]

use crate::support::{FAILED, Run, Sandbox, files::json_lines};

/// Fails the close of every file that was written to and has `$LOSE` in its path.
const SHIM: &str = r#"
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

int close(int fd) {
    char link[64], path[4096] = {0};
    struct stat file;
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    int lost = readlink(link, path, sizeof path - 1) > 0 && strstr(path, getenv("LOSE"))
        && (fcntl(fd, F_GETFL) & O_ACCMODE) != O_RDONLY && fstat(fd, &file) == 0 && file.st_size > 0;
    int result = syscall(SYS_close, fd);
    return lost ? (errno = EIO, -1) : result;
}
"#;

fn with_shim() -> Sandbox {
    let sandbox = Sandbox::with_shim(SHIM);
    sandbox.write("x.jsonl", &json_lines("text", &["banana", "bandana"]));
    sandbox.mkdir("far");
    sandbox
}

/// A run that loses its writes to files with `lose` in their path.
fn losing<'a>(sandbox: &'a Sandbox, lose: &str, arguments: &str) -> Run<'a> {
    sandbox.sufflux(arguments).env("LD_PRELOAD", "./shim.so").env("LOSE", lose)
}

#[test]
fn a_build_publishes_nothing_after_a_lost_write() {
    for (lose, flags) in [
        (".partial", "x.jsonl"),
        (".partial", "shim.c"),
        (".partial", "- --input-format raw"),
        (".part", "shim.c --parts"),
        (".partial", "x.jsonl --format infinigram"),
        (".0.partial", "x.jsonl"),
        ("/far/", "x.jsonl --bwt far/bwt"),
        ("/far/", "x.jsonl --lcp far/lcp"),
    ] {
        let sandbox = with_shim();
        let build = format!("build {flags} -o array");
        losing(&sandbox, lose, &build).stdin(b"banana").fails(FAILED, "Input/output error");
        assert!(!sandbox.path("array").exists(), "{flags}");
        sandbox.sufflux(&build).stdin(b"banana").succeeds();
        sandbox.sufflux("verify array").succeeds();
    }
}

#[test]
fn every_other_output_is_checked_too() {
    let sandbox = with_shim();
    for command in
        ["build x.jsonl -o array --stats far/stats", "dups array -l 3 --write far/clean", "man far"]
    {
        losing(&sandbox, "/far/", command).fails(FAILED, "Input/output error");
        assert_eq!(sandbox.list("far"), [""; 0], "{command}");
    }
    for command in ["count array a", "locate array a", "dups array -l 3", "plan x.jsonl"] {
        let redirected = ["sh", "-c", "exec \"$@\" > far/out", "sh"];
        losing(&sandbox, "/far/", command).wrapped(&redirected).fails(FAILED, "standard output");
    }
}

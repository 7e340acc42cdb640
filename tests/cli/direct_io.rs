//! With little page cache, spills bypass it. Where the system forbids that, they go through it.

#![cfg(all(target_os = "linux", feature = "failpoints"))]

use std::{fs, process::Command};

use crate::support::{FAILED, Run, Sandbox, oracle, skip, texts};

/// Runs a command under a seccomp filter that fails some system calls, as a container or a file system
/// does.
const FORBID: &str = r#"
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))

int main(int count, char **words) {
    int is_direct = !strcmp(words[1], "direct");
    int call = is_direct ? SYS_fcntl : !strcmp(words[1], "setup") ? SYS_io_uring_setup : SYS_io_uring_enter;
    struct sock_filter rules[] = {
        LOAD(nr),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, is_direct ? 0 : 4, 5),
        LOAD(args[1]),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, F_SETFL, 0, 3),
        LOAD(args[2]),
        BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, O_DIRECT, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | (is_direct ? EINVAL : EPERM)),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog filter = {sizeof rules / sizeof *rules, rules};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter))
        return 99;
    return execvp(words[2], words + 2);
}
"#;

const N: usize = 6_000_000;

/// A sandbox with a text. It is `None` where the machine refuses direct spills, and the test then
/// says that it is skipped.
fn with_text() -> Option<Sandbox> {
    let sandbox = Sandbox::with_input(&texts::versions(N));
    sandbox.mkdir("scratch");
    if is_allowed(&sandbox) {
        return Some(sandbox);
    }
    skip("this machine refuses direct I/O or io_uring");
    None
}

/// A command that spills, in a job whose memory leaves `cache` MiB to the page cache.
fn with_cache<'a>(sandbox: &'a Sandbox, cache: u64, command: &str) -> Run<'a> {
    let run = sandbox.sufflux(&format!("{command} -m 32MiB -t 2 --scratch scratch"));
    run.env("SLURM_MEM_PER_NODE", &(32 + cache).to_string()).env("SUFFLUX_METHOD", "spill")
}

/// Runs a build to its end, and says whether the spill of its first wave was direct.
fn spills_directly(sandbox: &Sandbox, build: Run) -> bool {
    let mut running = build.env("FAILPOINTS", "wave-distributed=1*sleep(500)").start();
    let process = format!("/proc/{}", running.pid().as_raw_nonzero());
    let scratch = sandbox.path("scratch").canonicalize().unwrap();
    let mut flags = None;
    running.reaches("a spill", || {
        let mut descriptors = fs::read_dir(format!("{process}/fd")).into_iter().flatten().flatten();
        flags = descriptors.find_map(|descriptor| {
            let is_in_scratch = descriptor.path().read_link().ok()?.starts_with(&scratch);
            let has_data = fs::metadata(descriptor.path()).ok()?.len() > 0;
            let info = format!("{process}/fdinfo/{}", descriptor.file_name().display());
            let info = fs::read_to_string(info).ok()?;
            let octal = info.lines().find_map(|line| line.strip_prefix("flags:"))?;
            let flags = i32::from_str_radix(octal.trim(), 8).ok()?;
            // A missing path would not tell a spill from a file that has just been renamed.
            let is_unnamed = flags & libc::O_TMPFILE == libc::O_TMPFILE;
            (is_in_scratch && has_data && is_unnamed).then_some(flags)
        });
        flags.is_some()
    });
    running.finish().assert_ended(0, "finishing");
    sandbox.assert_array("array", &sandbox.read("input"));
    flags.unwrap() & libc::O_DIRECT != 0
}

/// Whether this machine itself allows what a direct spill takes.
fn is_allowed(sandbox: &Sandbox) -> bool {
    use rustix::fs::{AtFlags, CWD, StatxFlags, statx};
    let told = statx(CWD, sandbox.path("input"), AtFlags::empty(), StatxFlags::DIOALIGN);
    let mut parameters = [0u64; 15];
    // SAFETY: the parameters have the kernel's size, and the descriptor is ours.
    let has_ring = unsafe {
        libc::close(libc::syscall(libc::SYS_io_uring_setup, 1, parameters.as_mut_ptr()) as i32) == 0
    };
    has_ring && told.is_ok_and(|told| told.stx_dio_offset_align > 0)
}

#[test]
fn spills_are_direct_unless_the_cache_has_room() {
    let Some(sandbox) = with_text() else { return };
    let build = "build input -o array --force";
    assert!(spills_directly(&sandbox, with_cache(&sandbox, 8, build)));
    assert!(!spills_directly(&sandbox, with_cache(&sandbox, 500, build)));
}

#[test]
fn the_cache_stands_in_where_a_ring_or_direct_io_is_refused() {
    let Some(sandbox) = with_text() else { return };
    sandbox.write("forbid.c", FORBID.as_bytes());
    let compiler = Command::new("cc")
        .args(["-o", "forbid", "forbid.c"])
        .current_dir(sandbox.path(""))
        .status();
    assert!(compiler.unwrap().success());
    for refused in ["setup", "enter", "direct"] {
        let build =
            with_cache(&sandbox, 8, "build input -o array --force").wrapped(&["./forbid", refused]);
        assert!(!spills_directly(&sandbox, build), "{refused}");
    }
}

#[test]
fn every_command_and_coding_is_exact_with_direct_spills() {
    let Some(sandbox) = with_text() else { return };
    let text = sandbox.read("input");
    let lcp = oracle::kasai(&text, &oracle::suffix_array(&text));
    sandbox.sufflux("build input -o plain").succeeds();
    let ranges = sandbox.stdout("dups plain -l 300 --compress none");
    assert!(!ranges.is_empty());
    let run = |command: &str, coding: &str| {
        with_cache(&sandbox, 8, &format!("{command} --compress {coding}")).succeeds()
    };
    run("build input -o array --lcp lcp", "tight");
    oracle::assert_rows(&sandbox.read("lcp"), &lcp, 5, "the LCP array");
    run("build input -o other", "zstd");
    assert!(sandbox.read("other") == sandbox.read("array"));
    run("verify array", "zstd");
    assert!(run("dups plain -l 300", "auto").stdout == ranges);
}

#[test]
fn a_job_resumes_with_direct_spills_or_without() {
    let Some(sandbox) = with_text() else { return };
    let build = "build input -o array";
    // Each run adds a wave of names or ranks to the files that the last one left.
    let is_killed = |cache: &u64| {
        let run = with_cache(&sandbox, *cache, &format!("{build} --max-scratch 40MiB"));
        let outcome = run.env("FAILPOINTS", "commit-swept=1*off->return").finish();
        outcome.assert_never_says("damaged");
        !sandbox.path("array").exists()
    };
    let kills = [8, 8, 500].into_iter().cycle().take(60).take_while(is_killed).count();
    assert!((10..60).contains(&kills), "{kills}");
    sandbox.assert_array("array", &sandbox.read("input"));
}

#[test]
fn a_direct_write_that_fails_names_its_cause_and_loses_nothing() {
    let Some(sandbox) = with_text() else { return };
    let build = || with_cache(&sandbox, 8, "build input -o array");
    // The limit counts blocks of 512 bytes. The text's chunks fit, and a spill does not.
    build().after("ulimit -f 13000").fails(FAILED, "(spill): File too large");
    build().succeeds().assert_ended(0, "resuming");
    sandbox.assert_array("array", &sandbox.read("input"));
}

//! State is private, and an output is no more open than its inputs, or than the file that it replaces.

use std::os::unix::fs::{MetadataExt, chown};

use crate::support::{Sandbox, files::json_lines};

const INDEX: [&str; 7] =
    ["array", "array.json", "array.text", "array.docs", "array.sources", "lcp", "bwt"];
const BUILD: &str = "build data -o array --lcp lcp --bwt bwt --force";

fn corpus(modes: [u32; 2]) -> Sandbox {
    let sandbox = Sandbox::new();
    for (name, mode) in ["data/a.jsonl", "data/b.jsonl"].into_iter().zip(modes) {
        sandbox.write(name, &json_lines("text", &["to be or not", "to be or go"]));
        sandbox.chmod(name, mode);
    }
    sandbox.chmod("data", 0o755);
    sandbox
}

#[track_caller]
fn run(sandbox: &Sandbox, command: &str) {
    sandbox.sufflux(command).after("umask 022").succeeds();
}

#[track_caller]
fn assert_modes(sandbox: &Sandbox, names: &[&str], mode: u32) {
    for name in names {
        assert_eq!(format!("{name} {:o}", sandbox.mode(name)), format!("{name} {mode:o}"));
    }
}

#[test]
fn an_output_is_as_open_as_all_its_inputs_and_the_umask_allow() {
    for (modes, of_both) in
        [([0o666, 0o444], 0o644), ([0o644, 0o640], 0o640), ([0o600, 0o644], 0o600)]
    {
        let sandbox = corpus(modes);
        sandbox.sufflux(BUILD).after("umask 022").ranks_if_mpi(2).succeeds();
        run(&sandbox, "dups array -l 5 --write joined");
        run(&sandbox, "dups array -l 5 --write clean/");
        run(&sandbox, "build data -o gram --format infinigram");
        assert_modes(&sandbox, &INDEX, of_both);
        assert_modes(
            &sandbox,
            &["joined", "gram/table.0", "gram/tokenized.0", "gram/offset.0"],
            of_both,
        );
        for (shard, mode) in ["clean/a.jsonl", "clean/b.jsonl"].into_iter().zip(modes) {
            assert_modes(&sandbox, &[shard], mode & 0o644 | 0o600);
        }
        run(&sandbox, "build data -o parts --parts");
        assert_modes(
            &sandbox,
            &[&format!("parts.text/{}", sandbox.list("parts.text")[0])],
            of_both,
        );
        assert_modes(&sandbox, &["parts.text"], of_both | (of_both & 0o444) >> 2);
    }
    let sandbox = corpus([0o666; 2]);
    sandbox.sufflux(BUILD).after("umask 027").succeeds();
    assert_modes(&sandbox, &INDEX, 0o640);
}

#[test]
fn a_closed_folder_and_a_pipe_count_as_private() {
    let sandbox = corpus([0o644; 2]);
    sandbox.chmod("data", 0o700);
    run(&sandbox, BUILD);
    run(&sandbox, "dups array -l 5 --write clean/");
    assert_modes(&sandbox, &["array.text", "clean/a.jsonl"], 0o600);
    // The folder that hides the input hides this output too.
    run(&sandbox, "build data/a.jsonl");
    assert_modes(&sandbox, &["data/a.jsonl.sa5.text"], 0o644);

    sandbox.sufflux("build - -o piped").after("umask 022").stdin(b"banana").succeeds();
    run(&sandbox, "dups piped -l 3 --write joined");
    assert_modes(&sandbox, &["piped", "piped.text", "joined"], 0o600);
}

#[test]
fn what_one_group_may_read_is_not_opened_to_another() {
    let sandbox = corpus([0o640; 2]);
    let other_group = sandbox.path("data").metadata().unwrap().gid() + 1;
    if chown(sandbox.path("data/a.jsonl"), None, Some(other_group)).is_err() {
        return crate::support::skip("only root can give a file to any group");
    }
    run(&sandbox, BUILD);
    assert_modes(&sandbox, &INDEX, 0o600);
}

#[test]
fn an_output_is_no_more_open_than_the_file_that_it_replaces() {
    let sandbox = corpus([0o644; 2]);
    let commands = [
        BUILD,
        "dups array -l 5 --write joined --force --stats stats",
        "dups array -l 5 --write clean/ --force",
    ];
    commands.iter().for_each(|command| run(&sandbox, command));
    let closed = ["array.text", "joined", "stats", "clean/a.jsonl"];
    closed.iter().for_each(|name| sandbox.chmod(name, 0o600));
    commands.iter().for_each(|command| run(&sandbox, command));
    assert_modes(&sandbox, &closed, 0o600);
    assert_modes(&sandbox, &["clean/b.jsonl"], 0o644);
}

#[cfg(feature = "failpoints")]
#[test]
fn all_that_a_killed_job_leaves_is_private() {
    let dups = "dups array -l 5 --checkpoint state --write";
    for (command, point) in [
        (
            "build data -o out/array --parts --lcp out/lcp --sampler auto --scratch state",
            "commit-swept=5*off->return",
        ),
        ("build data -o out/array --sampler auto --checkpoint state", "commit-swept=5*off->return"),
        (&*format!("{dups} out/joined"), "parts-written=return"),
        (&*format!("{dups} out/"), "parts-written=return"),
    ] {
        let sandbox = corpus([0o644; 2]);
        run(&sandbox, BUILD);
        sandbox.mkdir("out");
        let killed = sandbox.sufflux(command).after("umask 0").env("FAILPOINTS", point).finish();
        assert_eq!(killed.status, None, "{killed}");
        let is_left = |path: &std::path::PathBuf| path.to_string_lossy().contains("/sufflux-");
        let left = Vec::from_iter(sandbox.snapshot().into_keys().filter(is_left));
        assert!(left.len() > 6, "{left:?}");
        for path in left {
            assert_eq!(path.metadata().unwrap().mode() & 0o077, 0, "{}", path.display());
        }
    }
}

#[cfg(feature = "failpoints")]
#[test]
fn a_search_keeps_out_of_another_users_state() {
    const NOBODY: u32 = 65534;
    if !rustix::process::geteuid().is_root() {
        return crate::support::skip("only root can run a job as another user");
    }
    let sandbox = Sandbox::public();
    sandbox.write("text", b"to be or not to be");
    std::fs::copy(crate::support::SUFFLUX, sandbox.path("sufflux")).unwrap();
    sandbox.chmod("text", 0o644);
    sandbox.chmod(".", 0o777);
    run(&sandbox, "build text -o array");
    let killed = sandbox.sufflux("dups array -l 5").env("FAILPOINTS", "cleanup=return").finish();
    assert_eq!(killed.status, None, "{killed}");
    let states = || sandbox.list(".").iter().filter(|name| name.ends_with(".state")).count();
    assert_eq!(states(), 1);
    let search = sandbox.sufflux("dups array -l 5").by_user(NOBODY, "./sufflux");
    assert_eq!(search.succeeds().stdout, "13 18\n");
    assert_eq!(states(), 1);
}

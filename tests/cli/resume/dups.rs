//! `dups` is killed, stopped or harmed, and run again.

use std::fs;

use rustix::process::Signal;

use super::{
    STOPPED, corrupt,
    crashes::IN_A_COMMIT,
    job::{failpoint, files_with_data},
    process,
    search::Search,
};
use crate::support::FAILED;

/// A commit at which the filter is done, and the comparing is not.
const MIDWAY: usize = 2;

#[test]
fn after_every_commit() {
    for search in [Search::of_records(1, "clean.gz"), Search::of_bytes(1, "clean.zst")] {
        let kills = search.crash_until_done(1);
        assert!(kills > 4, "{kills} kills");
    }
}

#[test]
fn an_input_larger_than_the_scratch_is_written() {
    const LIMIT: u64 = 1_200_000;
    let search = Search { flags: "--max-scratch 1200000", ..Search::of_long_records(1, "clean") };
    assert!(search.cleaned.len() as u64 > LIMIT);
    assert!(search.crash_until_done(9) > 1);
    assert!(search.sandbox.json("stats")["peak_scratch_bytes"].as_u64().unwrap() <= LIMIT);
}

#[test]
fn at_each_step_of_a_commit() {
    for (index, point) in IN_A_COMMIT.into_iter().enumerate() {
        let search = Search::of_records(1, "clean");
        search.crash(point, 0);
        search.crash(point, 1 + index);
        assert!(!search.sandbox.path("out/clean").exists());
        search.resumes();
    }
}

#[test]
fn around_giving_the_file_its_name() {
    for (point, has_name) in [
        ("dups-marked", false),
        ("parts-written", false),
        ("dups-complete", false),
        ("shard-published", true),
        ("dups-published", true),
    ] {
        for file in ["clean", "clean.zst"] {
            let search = Search::of_records(1, file);
            search.crash(point, 0);
            assert_eq!(search.sandbox.path("out").join(file).exists(), has_name, "{point}");
            search.resumes();
        }
    }
}

#[test]
fn joining_frees_the_parts_as_it_goes_and_keeps_the_old_file_meanwhile() {
    let search = Search { flags: "--force", ..Search::of_long_records(1, "clean") };
    search.sandbox.write("out/clean", b"old");
    search.crash("parts-freed", 0);
    assert_eq!(search.sandbox.read("out/clean"), b"old");
    let bytes_in = |extension: &str| -> u64 {
        let files = files_with_data(&search.sandbox, "out").into_iter();
        let files = files.filter(|path| path.extension().is_some_and(|own| own == extension));
        files.map(|path| path.metadata().unwrap().len()).sum()
    };
    assert!(bytes_in("joined") > 0 && bytes_in("body") > 0);
    assert_eq!(bytes_in("joined") + bytes_in("body"), search.cleaned.len() as u64);
    search.resumes();
}

#[test]
fn finished_steps_are_not_done_again() {
    let search = Search::of_records(1, "clean");
    search.crash("dups-complete", 0);
    search.resumes();
    let stats = search.sandbox.json("stats");
    assert!(stats["io_written_bytes"].as_u64() < stats["n"].as_u64(), "{stats}");
}

#[test]
fn a_listing_resumes_too() {
    let search = Search::of_records(1, "clean");
    let point = failpoint("commit-swept", MIDWAY, "return");
    let killed = search.run_with("").env("FAILPOINTS", &point).finish();
    assert_eq!(killed.status, None);
    let outcome = search.run_with("").succeeds();
    outcome.assert_ended(0, "resuming");
    assert_eq!(outcome.stdout, search.listing);
    search.sandbox.assert_empty("scratch/0");
}

#[test]
fn each_signal_stops_it() {
    for (signal, passes) in [(Signal::USR1, 1), (Signal::TERM, MIDWAY), (Signal::INT, 4)] {
        let search = Search::of_records(1, "clean");
        let running = process::freeze_run("commit-swept", passes, search.run());
        process::signal(&running, signal);
        process::thaw(running).assert_ended(STOPPED, ".state");
        search.resumes();
    }
}

#[test]
fn a_second_job_on_the_file_is_refused_and_listings_run_side_by_side() {
    let search = Search::of_records(1, "clean");
    let first = process::freeze_run("commit-swept", MIDWAY, search.run());
    search.run().refuses(FAILED, "in use");
    let second = process::freeze_run("commit-swept", MIDWAY, search.run_with(""));
    assert_eq!(search.run_with("").succeeds().stdout, search.listing);
    assert_eq!(process::thaw(second).stdout, search.listing);
    search.assert_done(&process::thaw(first));
}

#[test]
fn a_checkpoint_outlives_the_scratch() {
    for ranks in if cfg!(feature = "mpi") { vec![1, 2] } else { vec![1] } {
        let search = Search { flags: "--checkpoint durable", ..Search::of_records(ranks, "clean") };
        search.crash("commit-swept", MIDWAY);
        fs::remove_dir_all(search.sandbox.path("scratch")).unwrap();
        search.resumes();
        search.sandbox.assert_empty("durable");
    }
}

#[test]
fn other_flags_or_inputs_are_refused_until_it_restarts() {
    let search = Search::of_records(1, "clean");
    search.crash("commit-swept", MIDWAY);
    for flag in ["--keep none", "--drop-empty"] {
        let name = flag.split(' ').next().unwrap();
        search.run_with(&format!("--write out/clean {flag}")).refuses(FAILED, name);
    }
    corrupt::flip_bit(&search.sandbox.path("x.jsonl"));
    search.run().fails(FAILED, "has changed");
    corrupt::flip_bit(&search.sandbox.path("x.jsonl"));
    let outcome = search.run_with("--write out/clean --restart").succeeds();
    outcome.assert_never_says("resuming");
    search.assert_done(&outcome);
}

#[test]
fn damage_to_any_file_is_redone() {
    /// The staging folder has many files of each kind, and the first few stand for all.
    const OF_A_KIND: usize = 3;
    for (point, passes, file) in [
        ("commit-swept", MIDWAY, "clean.gz"),
        ("dups-marked", 0, "clean.gz"),
        ("parts-written", 0, "clean.zst"),
        ("dups-complete", 0, "clean.gz"),
    ] {
        for index in 0.. {
            let search = Search::of_records(1, file);
            search.crash(point, passes);
            let mut staged = files_with_data(&search.sandbox, "out");
            staged.sort_by_key(|path| path.extension().map(ToOwned::to_owned));
            let kinds = staged.chunk_by(|a, b| a.extension() == b.extension());
            let mut files = files_with_data(&search.sandbox, "scratch");
            files.extend(kinds.flat_map(|kind| kind.iter().take(OF_A_KIND)).cloned());
            let Some(path) = files.into_iter().nth(index) else {
                assert!(index > 2);
                break;
            };
            println!("damage to {}, after {point}", path.display());
            [corrupt::flip_bit, corrupt::truncate, corrupt::remove][index % 3](&path);
            search.assert_done(&search.run().succeeds());
        }
    }
}

#[cfg(feature = "mpi")]
mod ranks {
    use super::*;
    use crate::{
        resume::{
            job::was_killed,
            process::after_shell,
            search::{deduplicated, documents, json_lines},
        },
        support::Sandbox,
    };

    #[test]
    fn all_die_every_few_commits() {
        for search in [Search::of_records(3, "clean.zst"), Search::of_bytes(2, "clean.gz")] {
            let kills = search.crash_until_done(3);
            assert!(kills > 1, "{kills} kills");
        }
    }

    #[test]
    fn one_dies_in_a_commit() {
        let search = Search::of_records(3, "clean");
        for (rank, point) in IN_A_COMMIT.into_iter().step_by(2).enumerate() {
            let fail = format!("[ $rank != {rank} ] || export FAILPOINTS='{point}=3*off->return'");
            assert!(was_killed(&after_shell(&fail, search.run()).finish()), "{point}");
        }
        search.resumes();
    }

    /// Rank 0 has a folder `out` of its own. The other ranks' parts pass through their scratch, which is too
    /// small for all of them.
    #[test]
    fn parts_travel_to_rank_0_in_portions_and_survive_kills() {
        const LIMIT: u64 = 1_200_000;
        let long_records = Search::of_long_records(2, "clean");
        assert!(long_records.cleaned.len() as u64 > 2 * LIMIT);
        for search in
            [long_records, Search::of_records(3, "clean.zst"), Search::of_bytes(3, "clean.gz")]
        {
            fs::create_dir_all(search.sandbox.path("elsewhere/out")).unwrap();
            let [array, scratch] = ["array", "scratch"].map(|name| search.sandbox.path(name));
            let dups = format!(
                "dups {} -l 40 -t 2 --write out/{} --scratch {}/{{rank}} --max-scratch {LIMIT}",
                array.display(),
                search.file,
                scratch.display()
            );
            let run = |failpoints: &str| {
                let run = search.sandbox.sufflux(&dups).ranks(search.ranks);
                let run = run.env("SUFFLUX_BUFFERS", "16000000").env("FAILPOINTS", failpoints);
                after_shell("[ $rank = 0 ] || cd elsewhere", run).finish()
            };
            let runs = (0..100).map(|_| run("commit-agreed=12*off->return"));
            let outcome = runs.into_iter().find(|outcome| !was_killed(outcome)).unwrap();
            outcome.assert_says("rank 0 writes");
            search.assert_done(&outcome);
            search.sandbox.assert_empty("elsewhere/out");
        }
    }

    /// Each rank works in a folder of its own, as on a node's disk.
    #[test]
    fn none_sees_anothers_shard_or_part() {
        let sandbox = Sandbox::new();
        let all = documents();
        for (rank, shard) in all.chunks(all.len().div_ceil(3)).enumerate() {
            sandbox.write(&format!("node{rank}/shard{rank}.jsonl"), &json_lines(shard));
        }
        let build = sandbox.sufflux("build shard{rank}.jsonl -o array --parts -m 48M").ranks(3);
        after_shell("cd node$rank", build).succeeds();
        let (cleaned, listing) = deduplicated(&all);
        // The nodes come in another order.
        let dups = sandbox.sufflux("dups array -l 40 -m 48M --write ../clean").ranks(3);
        let outcome = after_shell("cd node$((rank * 2 % 3))", dups).succeeds();
        assert_eq!(outcome.stdout, listing);
        assert!(sandbox.read("clean") == json_lines(&cleaned));

        let dups = sandbox.sufflux("dups array -l 40 -m 48M --write clean").ranks(3);
        after_shell("cd node$rank", dups).succeeds().assert_says("rank 0 writes");
        assert!(sandbox.read("node0/clean") == json_lines(&cleaned));
    }
}

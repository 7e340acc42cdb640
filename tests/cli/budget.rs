//! A text far too large to sort in the budget is sorted within it.

use serde_json::Value;

use crate::{
    plan::{assert_plan_matches, plan},
    support::{MIB, Outcome, Run, Sandbox, files, texts},
};

const N: u64 = 20_000_000;
/// The threads of all ranks together. The number is fixed, since the method of a sort depends on
/// it.
const THREADS: u64 = 2;

/// Builds with `launch`, which starts `ranks` ranks, and checks the limits on memory and scratch,
/// and the plan. The plan only estimates what a process holds, so `memory` must be several MiB from
/// any change of method.
fn check_limits(n: u64, ranks: u64, memory: u64, launch: impl Fn(Run<'_>) -> Outcome) -> Value {
    let text = texts::versions(n as usize);
    let sandbox = Sandbox::with_input(&text);
    sandbox.mkdir("scratch");
    let max_scratch = 8 * n / ranks;
    let job = format!("input -m {memory} --max-scratch {max_scratch} -t {}", THREADS / ranks);
    let build = sandbox.sufflux(&format!("build {job} -o array --scratch scratch --stats stats"));
    launch(build.measured());
    sandbox.assert_array("array", &text);
    sandbox.assert_empty("scratch");
    sandbox.assert_peaks_within(ranks, memory);

    let stats = sandbox.json("stats");
    assert_plan_matches(&plan(&sandbox, &format!("{job} --ranks {ranks}")), &stats);
    let figure = |pointer| stats.pointer(pointer).and_then(Value::as_u64).expect(pointer);
    assert_eq!(figure("/n"), n);
    assert_eq!(figure("/ranks"), ranks);
    assert_eq!(stats["self_check"], "passed");
    assert!(figure("/levels/0/waves") > 1, "{stats}");
    assert!(figure("/levels/1/n") > 0, "{stats}");
    assert!((1..=ranks * max_scratch).contains(&figure("/peak_scratch_bytes")), "{stats}");
    assert!((1..=memory).contains(&figure("/peak_rss_bytes")), "{stats}");
    assert!(figure("/io_read_bytes") > n && figure("/io_written_bytes") > 5 * n, "{stats}");
    stats
}

#[test]
fn one_process_stays_within_32_mib() {
    let stats = check_limits(N, 1, 32 * MIB, |build| build.succeeds());
    assert_eq!(stats["network_bytes"], 0);
    assert!((35..50).contains(&io_for_a_symbol(&stats)), "{stats}");
    assert!(stats["levels"][0]["spilled_bytes"].as_u64().unwrap() > N, "{stats}");
}

/// Finding the inputs frees large blocks, after which glibc would keep smaller freed blocks on the
/// heap.
#[test]
fn mixed_archives_leave_nothing_on_the_heap() {
    let parts = [
        ("0.txt.xz", b"fills the window ".repeat(550_000)),
        ("1.txt.bz2", texts::dna(1_000_000)),
        ("2.txt.bz2", texts::dna(1_000_000)),
        ("3.txt.gz", texts::versions(N as usize / 4)),
    ];
    let sandbox =
        Sandbox::with_input(&parts.iter().flat_map(|(_, text)| text).copied().collect::<Vec<_>>());
    sandbox.mkdir("data");
    for (name, text) in &parts {
        let extension = name.rsplit('.').next().unwrap();
        sandbox.write(&format!("data/{name}"), &files::compress(extension, text));
    }
    let [plain, mixed] = ["input", "data"].map(|name| {
        sandbox.sufflux(&format!("build {name} -m 32MiB -t 2 --stats stats")).succeeds();
        sandbox.json("stats")["peak_rss_bytes"].as_u64().unwrap()
    });
    assert!(sandbox.read("data.sa5") == sandbox.read("input.sa5"));
    assert!(mixed <= plain + 2 * MIB, "{mixed} bytes, against {plain}");
}

#[cfg(feature = "mpi")]
#[test]
fn two_ranks_stay_within_48_mib() {
    let stats = check_limits(2 * N, 2, 48 * MIB, |build| build.ranks(2).succeeds());
    assert!(stats["network_bytes"].as_u64().unwrap() > N, "{stats}");
    assert!(stats["levels"][0]["spilled_bytes"].as_u64().unwrap() > N, "{stats}");
}

#[cfg(feature = "mpi")]
#[test]
fn two_ranks_stay_within_80_mib_and_sort_in_memory() {
    let stats = check_limits(N, 2, 80 * MIB, |build| build.ranks(2).succeeds());
    // Only the few groups that outgrow a wave's memory go to scratch. All groups take 8 bytes a symbol.
    assert!(stats["levels"][0]["spilled_bytes"].as_u64().unwrap() < N / 4, "{stats}");
}

fn io_for_a_symbol(stats: &Value) -> u64 {
    (stats["io_read_bytes"].as_u64().unwrap() + stats["io_written_bytes"].as_u64().unwrap()) / N
}

#[test]
fn more_memory_means_less_io_as_the_plan_foretells() {
    let [more, most] = [80, 256]
        .map(|mib| io_for_a_symbol(&check_limits(N, 1, mib * MIB, |build| build.succeeds())));
    assert!(more < 20 && most < 20, "{more}, {most}");
}

/// libsais would leave all threads but one idle, and could not be stopped.
#[test]
fn a_text_that_fits_memory_takes_the_shortcut_only_if_it_is_short() {
    let sandbox = Sandbox::with_input(&texts::versions(1_000_000));
    sandbox.sufflux("build input -m 1GiB -t 2 --stats stats").succeeds();
    let top = &sandbox.json("stats")["levels"][0];
    assert!(top["sampler"] == "minimizer" && top["spilled_bytes"] == 0, "{top}");
}

#[test]
fn naming_a_cover_turns_off_the_shortcut() {
    let sandbox = Sandbox::with_input(&texts::versions(200_000));
    for (flags, in_memory) in [("", true), ("--cover 7", false)] {
        sandbox.sufflux(&format!("build input -m 64MiB --force --stats stats {flags}")).succeeds();
        let stats = sandbox.json("stats");
        assert_eq!(stats["levels"][0]["sampler"] == "memory", in_memory, "{stats}");
        assert_eq!(stats["self_check"], "passed");
    }
}

#[test]
fn the_least_memory_that_is_named_does() {
    let text = texts::versions(2_000_000);
    let sandbox = Sandbox::with_input(&text);
    for command in
        ["build input -o array --lcp lcp", "verify array", "dups array -l 50 --write y.gz"]
    {
        let refusal = sandbox.sufflux(&format!("{command} -m 5M -q")).finish().stderr;
        let least = refusal.split_once("the least that would do is ").unwrap().1;
        sandbox.sufflux(&format!("{command} -m {least}")).succeeds();
    }
    sandbox.assert_array("array", &text);
}

#[test]
fn the_default_memory_keeps_within_ulimit() {
    let text = texts::versions(3_000_000);
    let records = Vec::from_iter(text.chunks(1000).map(|chunk| str::from_utf8(chunk).unwrap()));
    let records = crate::support::files::json_lines("text", &records);
    let sandbox =
        Sandbox::with_file("x.jsonl.xz", &crate::support::files::compress("xz", &records));
    for limit in ["ulimit -v 400000", "ulimit -d 200000"] {
        for command in [
            "build x.jsonl.xz -o array --force -t 16",
            "verify array",
            "dups array -l 100 --write clean/ --force -t 16",
            "match array x.jsonl.xz -l 100 -t 16",
        ] {
            sandbox.sufflux(command).after(limit).succeeds();
        }
    }
}

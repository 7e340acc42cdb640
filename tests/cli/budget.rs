//! A text far too large to sort in the budget is sorted within it.

use serde_json::Value;

use crate::{
    plan::{assert_plan_matches, plan},
    support::{MIB, Outcome, Run, Sandbox, texts},
};

const N: u64 = 20_000_000;

/// Builds with `launch`, which starts `ranks` ranks, and checks both limits.
fn check_limits(ranks: u64, memory: u64, launch: impl Fn(Run<'_>) -> Outcome) -> Value {
    let text = texts::versions(N as usize);
    let sandbox = Sandbox::with_input(&text);
    sandbox.mkdir("scratch");
    let max_scratch = 8 * N / ranks;
    let build = sandbox.sufflux(&format!(
        "build input -o array -m {memory} --scratch scratch --max-scratch {max_scratch} --stats stats"
    ));
    launch(build.measured());
    sandbox.assert_array("array", &text);
    sandbox.assert_empty("scratch");
    sandbox.assert_peaks_within(ranks, memory);

    let stats = sandbox.json("stats");
    let threads = &stats["threads"];
    let arguments =
        format!("input -m {memory} --max-scratch {max_scratch} --ranks {ranks} -t {threads}");
    assert_plan_matches(&plan(&sandbox, &arguments), &stats);
    let figure = |pointer| stats.pointer(pointer).and_then(Value::as_u64).expect(pointer);
    assert_eq!(figure("/n"), N);
    assert_eq!(figure("/ranks"), ranks);
    assert_eq!(stats["self_check"], "passed");
    assert!(figure("/levels/0/spilled_bytes") > 0, "{stats}");
    assert!(figure("/levels/0/waves") > 1, "{stats}");
    assert!(figure("/levels/1/n") > 0, "{stats}");
    assert!((1..=ranks * max_scratch).contains(&figure("/peak_scratch_bytes")), "{stats}");
    assert!((1..=memory).contains(&figure("/peak_rss_bytes")), "{stats}");
    assert!(figure("/io_read_bytes") > N && figure("/io_written_bytes") > 5 * N, "{stats}");
    stats
}

#[test]
fn one_process_stays_within_32_mib() {
    let stats = check_limits(1, 32 * MIB, |build| build.succeeds());
    assert_eq!(stats["network_bytes"], 0);
}

#[cfg(feature = "mpi")]
#[test]
fn two_ranks_stay_within_48_mib() {
    let stats = check_limits(2, 48 * MIB, |build| build.ranks(2).succeeds());
    assert!(stats["network_bytes"].as_u64().unwrap() > N, "{stats}");
}

#[test]
fn naming_a_cover_turns_off_the_shortcut() {
    let sandbox = Sandbox::with_input(&texts::sources());
    for (flags, in_memory) in [("", true), ("--cover 7", false)] {
        sandbox.sufflux(&format!("build input -m 64MiB --force --stats stats {flags}")).succeeds();
        let stats = sandbox.json("stats");
        assert_eq!(stats["levels"][0]["sampler"] == "memory", in_memory, "{stats}");
        assert_eq!(stats["self_check"], "passed");
    }
}

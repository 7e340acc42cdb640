//! `plan` predicts a build, and refuses what the build would.

use std::{fs::File, io::Write};

use serde_json::Value;

use crate::support::{FAILED, Outcome, Sandbox, USAGE, files::compress, texts};

pub fn plan(sandbox: &Sandbox, arguments: &str) -> Value {
    serde_json::from_str(&sandbox.stdout(&format!("plan {arguments} --json"))).unwrap()
}

/// The value that a refusal advises, which is its last word.
fn advised_value(refusal: &Outcome) -> String {
    refusal.stderr.trim().rsplit(' ').next().unwrap().to_owned()
}

/// Checks a plan against the report of its build.
#[track_caller]
pub fn assert_plan_matches(plan: &Value, stats: &Value) {
    let planned = |key: &str| plan.pointer(key).and_then(Value::as_f64).expect(key);
    let actual = |key: &str| stats.pointer(key).and_then(Value::as_f64).expect(key);
    let error = |key| (planned(key) - actual(key)).abs();
    let planned_io = planned("/io_read_bytes") + planned("/io_written_bytes");
    let actual_io = actual("/io_read_bytes") + actual("/io_written_bytes");
    assert!((0.75..1.25).contains(&(planned_io / actual_io)), "{plan} {stats}");
    assert!(planned("/peak_scratch_bytes") >= actual("/peak_scratch_bytes"), "{plan} {stats}");
    assert!(error("/levels/0/waves") <= 2.0 + 0.1 * actual("/levels/0/waves"), "{plan} {stats}");
    assert!(error("/network_bytes") <= 0.3 * actual("/network_bytes"), "{plan} {stats}");
    for key in ["/n", "/width", "/ranks", "/levels/0/sampler"] {
        assert_eq!(plan.pointer(key), stats.pointer(key), "{key}");
    }
}

#[test]
fn a_plan_writes_nothing_and_knows_each_kind_of_input() {
    let sandbox = Sandbox::with_input(&texts::dna(100_000));
    sandbox.write("x.fa", b">one\nGATT\nACAN\n");
    sandbox.write("x.u16", &[1, 0, 2, 0, 1, 0]);
    sandbox.write("empty", b"");
    sandbox.write("shard0", b"abc");
    let cases = [
        ("input input", 200_000, 4, true),
        ("x.fa", 9, 6, true),
        ("x.u16", 3, 2, true),
        ("empty", 0, 1, true),
        ("shard{rank} --ranks 5", 15, 3, false),
    ];
    for (inputs, n, alphabet, exact) in cases {
        let plan = plan(&sandbox, inputs);
        assert_eq!(plan["n"], n, "{plan}");
        assert_eq!(plan["alphabet"], alphabet, "{plan}");
        assert_eq!(plan["n_is_exact"], exact, "{plan}");
        assert_eq!(plan["levels"][0]["sampler"], "memory");
    }
    sandbox.write("one", b"a");
    assert_eq!(plan(&sandbox, "one --sampler auto")["n"], 1);
    let before = sandbox.snapshot();
    assert_eq!(plan(&sandbox, "input --lcp l --bwt b")["output_bytes"], 1_100_000);
    assert_eq!(sandbox.snapshot(), before);
    sandbox.sufflux("plan -").refuses(FAILED, "--size");
    sandbox.sufflux("plan input --size 5").refuses(USAGE, "--size");
}

#[test]
fn the_slowest_rate_is_the_bottleneck() {
    let sandbox = Sandbox::new();
    let job = "--size 10TB --alphabet 4 --ranks 6144 -m 2G -t 1";
    assert!(plan(&sandbox, job)["seconds"].is_null());
    for slow in ["cpu", "disk", "network"] {
        let rates = ["cpu", "disk", "network"]
            .map(|name| format!("--{name}-rate {}", if name == slow { "1MB/s" } else { "1GB" }));
        let arguments = format!("{job} {}", rates.join(" "));
        let plan = plan(&sandbox, &arguments);
        assert_eq!(plan["bottleneck"], slow, "{plan}");
        assert_eq!(plan["seconds"], plan["seconds_by"][slow], "{plan}");
        assert_eq!(plan["width"], 6, "{plan}");
        assert_eq!(plan["output_bytes"], 60_000_000_000_000u64, "{plan}");
        let table = sandbox.stdout(&format!("plan {arguments}"));
        assert!(table.contains(&format!("the bottleneck is the {slow}")), "{table}");
    }
    let measured = plan(&sandbox, "--size 1G --alphabet 4 -m 64M --measure");
    for name in ["cpu", "disk"] {
        assert!(measured["seconds_by"][name].as_f64() > Some(0.0), "{measured}");
    }
    sandbox.assert_empty("");
}

#[test]
fn a_job_that_cannot_fit_is_refused_with_what_would_do() {
    let sandbox = Sandbox::new();
    File::create(sandbox.path("huge")).unwrap().set_len(1 << 30).unwrap();
    let least =
        |arguments: &str, flag| advised_value(&sandbox.sufflux(arguments).fails(FAILED, flag));
    let memory = least("plan --size 100TB --ranks 6144 -m 8M", "--memory");
    let job = format!("--size 100TB --ranks 6144 -m {memory}");
    let scratch = least(&format!("plan {job} --max-scratch 1G"), "--max-scratch");
    let tightest = plan(&sandbox, &format!("{job} --max-scratch {scratch}"));
    assert!(tightest["levels"][0]["split_buckets"].as_u64() > Some(0));
    assert!(least("build huge --max-scratch 1M", "--max-scratch").ends_with("MiB"));
    // 4G would be enough for two symbols, but a sample shows that there are more.
    let mut file = File::options().write(true).open(sandbox.path("huge")).unwrap();
    file.write_all(&texts::all_bytes()).unwrap();
    let outcome = sandbox.sufflux("build huge --max-scratch 4G -m 64M").finish();
    outcome.assert_ended(FAILED, "--max-scratch");
    outcome.assert_never_says("reading the text");
    sandbox.sufflux("plan --size 1000TB").fails(USAGE, "limit");
}

#[test]
fn plan_and_build_name_one_least_scratch_and_it_works() {
    let sandbox = Sandbox::new();
    // One byte that no sample sees takes the alphabet from two bits to three.
    let mut bases = texts::dna(9_000_000);
    bases[100_000] = b'N';
    sandbox.write("bases", &bases);
    let reads: Vec<_> = bases[..600_000]
        .chunks(4)
        .flat_map(|read| [b">a-read-with-a-long-name-of-its-own\n", read, b"\n"])
        .collect();
    sandbox.write("reads.fa.gz", &compress("gz", &reads.concat()));
    sandbox.write("x.u16", &texts::all_bytes()[..200_000].repeat(9));
    for job in ["bases", "x.u16 --lcp lcp", "reads.fa.gz"] {
        let job = format!("{job} -o array --force -m 40M -t 2");
        let least = |command| {
            let run = sandbox.sufflux(&format!("{command} {job} --max-scratch 1M"));
            advised_value(&run.refuses(FAILED, "of 1MiB"))
        };
        let planned = least("plan");
        let built = least("build");
        assert_eq!(planned, built, "{job}");
        let table = sandbox.stdout(&format!("plan {job}"));
        assert!(table.contains(&format!("as low as {built}\n")), "{table}");
        sandbox.sufflux(&format!("build {job} --max-scratch {built}")).succeeds();
    }
}

#[test]
fn a_plan_for_a_size_counts_the_files_that_a_build_writes() {
    let document = "x".repeat(999);
    let sandbox = Sandbox::with_file(
        "x.jsonl",
        &crate::support::files::json_lines("text", &[&*document; 100]),
    );
    let planned =
        |arguments: &str| plan(&sandbox, arguments)["output_bytes"].as_u64().unwrap() as usize;
    assert_eq!(planned("--size 100000"), 500_000);
    for flags in ["--input-format jsonl", "--field text", "--input-format fasta"] {
        assert_eq!(planned(&format!("--size 100000 {flags}")), 600_000);
    }
    assert_eq!(planned("--size 100000 --input-format u16 --separator 9"), 700_000);
    sandbox.sufflux("build x.jsonl -o index --format infinigram").succeeds();
    for input in ["--size 100000", "x.jsonl"] {
        let planned = planned(&format!("{input} --format infinigram"));
        assert!(planned.abs_diff(sandbox.cat("index").len()) <= 8, "{input}: {planned}");
    }
}

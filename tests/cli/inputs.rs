//! The ways to give a text, and the settings on which the array must not depend.

use crate::support::{Sandbox, oracle, texts};

#[test]
fn several_inputs_are_joined_in_the_order_given() {
    let first = texts::sources();
    let last = texts::dna(50_001);
    let text = [&first[..], &last, &first].concat();
    for flags in ["", "--cover 13"] {
        let sandbox = Sandbox::new();
        sandbox.write("z", &first);
        sandbox.write("empty", b"");
        sandbox.write("a", &last);
        sandbox.sufflux(&format!("build z empty a z {flags}")).succeeds();
        sandbox.assert_array("z.sa5", &text);
        assert!(sandbox.read("z.sa5.text") == text);
        assert_eq!(sandbox.json("z.sa5.json")["text"], "z.sa5.text");
    }
}

#[test]
fn standard_input_is_read_and_kept() {
    let text = texts::all_bytes();
    for flags in ["", "--cover 7"] {
        let sandbox = Sandbox::new();
        sandbox.sufflux(&format!("build - -o array {flags}")).stdin(&text).succeeds();
        sandbox.assert_array("array", &text);
        assert!(sandbox.read("array.text") == text);
    }
}

#[test]
fn one_process_reads_shard_zero_only_when_asked_to() {
    let sandbox = Sandbox::new();
    sandbox.write("shard0", b"mississippi");
    sandbox.write("shard1", b"for another rank");
    sandbox.sufflux("build shard{rank} -o array").refuses(crate::support::USAGE, "shard1");
    sandbox.sufflux("build shard{rank} -o array --alone").succeeds();
    sandbox.assert_array("array", b"mississippi");
}

#[test]
fn settings_do_not_change_the_array() {
    let text = texts::versions(3_000_000);
    let rows = oracle::suffix_array(&text);
    for flags in [
        "--compress none --seed 0 -t 1",
        "--compress zstd --seed 7 -t 2",
        "--compress tight --seed 1 -t 2",
        "--compress auto --seed 18446744073709551615 -t 3",
    ] {
        let sandbox = Sandbox::with_input(&text);
        sandbox
            .sufflux(&format!("build input -m 32MiB --cover 21 --stats stats {flags}"))
            .env("SUFFLUX_METHOD", "spill")
            .succeeds();
        oracle::assert_rows(&sandbox.read("input.sa5"), &rows, 5, flags);
        let spilled = sandbox.json("stats")["levels"][0]["spilled_bytes"].as_u64().unwrap();
        assert!(spilled > 0 || cfg!(not(feature = "failpoints")), "{flags}: scratch went unused");
    }
}

#[test]
fn every_scratch_folder_is_made_and_emptied() {
    let text = texts::versions(3_000_000);
    let sandbox = Sandbox::with_input(&text);
    sandbox
        .sufflux("build input -m 32MiB --cover 21 --scratch left --scratch right{rank}")
        .succeeds();
    sandbox.assert_array("input.sa5", &text);
    for name in ["left", "right0"] {
        sandbox.assert_empty(name);
    }
}

#[test]
fn memory_takes_every_spelling_of_a_size() {
    for size in ["64MiB", "64M", "64mi", "64mib", "1.5G", "2GB", "67108864"] {
        let sandbox = Sandbox::with_input(b"banana");
        sandbox.sufflux(&format!("build input --memory {size}")).succeeds();
        sandbox.assert_array("input.sa5", b"banana");
    }
}

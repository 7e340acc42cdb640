//! What only happens under a launcher: shards, slices, and failures of one rank among several.

use crate::support::{FAILED, Sandbox, USAGE, oracle, texts};

#[test]
fn uneven_shards_join_in_rank_order() {
    let shards = [texts::sources(), Vec::new(), b"x".to_vec(), texts::dna(70_001)];
    for flags in ["", "--cover 13"] {
        let sandbox = Sandbox::new();
        for (rank, shard) in shards.iter().enumerate() {
            sandbox.write(&format!("shard{rank}"), shard);
        }
        sandbox.sufflux(&format!("build shard{{rank}} -o array {flags}")).ranks(4).succeeds();
        sandbox.assert_array("array", &shards.concat());
    }
}

#[test]
fn sixteen_ranks_exchange_in_two_levels() {
    let text = texts::versions(400_000);
    let sandbox = Sandbox::with_input(&text);
    // With the tests' tiny budget, messages are small enough for records to go through relays too.
    let build = sandbox.sufflux("build input -o array --lcp lcp --sampler auto -t 1 -m 48M");
    build.env("SUFFLUX_BUFFERS", "330000").ranks(16).succeeds();
    sandbox.assert_array("array", &text);
    let lcp = oracle::kasai(&text, &oracle::suffix_array(&text));
    oracle::assert_rows(&sandbox.read("lcp"), &lcp, 5, "lcp");
}

#[test]
fn standard_input_and_files_are_joined() {
    let file = texts::sources();
    let piped = texts::dna(30_000);
    let sandbox = Sandbox::with_input(&file);
    sandbox.sufflux("build input - -o array --cover 7").stdin(&piped).ranks(3).succeeds();
    let text = [file, piped].concat();
    sandbox.assert_array("array", &text);
    assert!(sandbox.read("array.text") == text);
}

#[test]
fn parts_join_to_the_array() {
    let text = texts::versions(3_000_000);
    let sandbox = Sandbox::with_input(&text);
    let folders = ["scratch0", "scratch1", "scratch2"];
    for name in folders {
        sandbox.mkdir(name);
    }
    let build = "build input -o array --parts -m 48MiB --cover 21 --scratch scratch{rank}";
    sandbox.sufflux(build).ranks(3).succeeds();
    oracle::assert_rows(&sandbox.cat("array"), &oracle::suffix_array(&text), 5, build);
    assert!(sandbox.list("array").len() >= 3, "each rank writes slices of its own");
    for name in folders {
        sandbox.assert_empty(name);
    }
}

#[test]
fn the_description_does_not_depend_on_the_ranks() {
    let sandbox = Sandbox::with_input(&texts::sources());
    sandbox.sufflux("build input -o alone").succeeds();
    sandbox.sufflux("build input -o together --cover 7").ranks(3).succeeds();
    let alone = sandbox.json("alone.json");
    let together = sandbox.json("together.json");
    for key in ["n", "width", "text", "text_checksum", "primary_row"] {
        assert!(!alone[key].is_null() && alone[key] == together[key], "{alone} {together}");
    }
}

#[test]
fn verify_says_yes_and_no() {
    let text = texts::fibonacci();
    let sandbox = Sandbox::with_input(&text);
    let mut rows = oracle::suffix_array(&text);
    sandbox.write("candidate", &oracle::encode(&rows, 6));
    sandbox.sufflux("verify input candidate").ranks(3).succeeds();

    // Where the first rank's share of the rows ends.
    rows.swap(text.len() / 3 - 1, text.len() / 3);
    sandbox.write("candidate", &oracle::encode(&rows, 6));
    sandbox.sufflux("verify input candidate").ranks(3).refuses(FAILED, "candidate");
}

#[test]
fn an_error_on_every_rank_is_printed_once() {
    let sandbox = Sandbox::with_input(b"banana");
    sandbox.sufflux("build absent").ranks(3).refuses(FAILED, "absent");
    sandbox.sufflux("build input -m 1MiB").ranks(3).refuses(FAILED, "--memory");
    sandbox.sufflux("build input --width 9").ranks(3).refuses(USAGE, "--width");
}

#[test]
fn one_missing_shard_ends_all_ranks() {
    let sandbox = Sandbox::new();
    sandbox.write("shard0", b"bana");
    sandbox.write("shard2", b"na");
    let outcome = sandbox.sufflux("build shard{rank} -o array").ranks(3).refuses(FAILED, "shard1");
    outcome.assert_says("rank 1");
}

#[test]
fn one_unusable_scratch_folder_ends_all_ranks() {
    let sandbox = Sandbox::with_input(&texts::sources());
    sandbox.mkdir("scratch0");
    sandbox.write("scratch1", b"");
    let build = sandbox.sufflux("build input --cover 7 --scratch scratch{rank}");
    build.ranks(2).refuses(FAILED, "scratch1");
}

#[test]
fn one_failed_write_in_the_middle_ends_all_ranks() {
    // 8 MiB: room for MPI's shared memory, but not for this rank's slices of a 30 MB array.
    let limit_rank_1 = r#"
        if [ "${OMPI_COMM_WORLD_RANK:-$PMI_RANK}" = 1 ]; then trap '' XFSZ; ulimit -f 16384; fi
        exec "$0" "$@""#;
    let sandbox = Sandbox::with_input(&texts::versions(6_000_000));
    let build = sandbox.sufflux("build input -o array -m 48MiB --cover 21");
    let outcome = build.wrapped(&["sh", "-c", limit_rank_1]).ranks(3).fails(FAILED, "ulimit -f");
    outcome.assert_says("rank 1");
    assert!(!sandbox.path("array").exists() && !sandbox.path("array.json").exists());
}

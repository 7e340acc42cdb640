//! `verify` says yes to the suffix array, whoever made it, and no to anything else.

use crate::support::{
    FAILED, MIB, Sandbox, USAGE,
    files::{compress, json_lines, u16s},
    oracle, python, texts,
};

const VERIFY: &str = "verify input candidate -m 32MiB";

fn assert_rejected(damage: impl Fn(&mut Vec<u64>)) {
    // In the run of one byte, neighbouring rows differ only in their suffixes' lengths.
    for text in [texts::sources(), texts::one_byte()] {
        let sandbox = Sandbox::with_input(&text);
        let mut rows = oracle::suffix_array(&text);
        damage(&mut rows);
        sandbox.write("candidate", &oracle::encode(&rows, 5));
        sandbox.sufflux(VERIFY).refuses(FAILED, "candidate");
    }
}

#[test]
fn accepts_the_oracle_at_every_width() {
    for text in [&b""[..], b"a", b"\0\0", &texts::all_bytes(), &texts::fibonacci()] {
        let sandbox = Sandbox::with_input(text);
        let rows = oracle::suffix_array(text);
        for width in 4..=8 {
            sandbox.write("candidate", &oracle::encode(&rows, width));
            sandbox.sufflux(VERIFY).succeeds();
            assert_eq!(sandbox.list("."), ["candidate", "input"]);
        }
    }
}

#[test]
fn judges_an_array_larger_than_its_memory() {
    let text = texts::versions(8_000_000);
    let sandbox = Sandbox::with_input(&text);
    let mut rows = oracle::suffix_array(&text);
    sandbox.write("candidate", &oracle::encode(&rows, 5));
    sandbox.sufflux(VERIFY).measured().succeeds();
    sandbox.assert_peaks_within(1, 32 * MIB);

    rows.swap(7_000_000, 7_000_001);
    sandbox.write("candidate", &oracle::encode(&rows, 5));
    sandbox.sufflux(VERIFY).refuses(FAILED, "candidate");
}

#[test]
fn rejects_swapped_rows() {
    assert_rejected(|rows| rows.swap(0, 1));
    assert_rejected(|rows| rows.swap(9000, 9001));
    assert_rejected(|rows| rows.swap(10, 15_000));
}

#[test]
fn rejects_a_duplicate() {
    assert_rejected(|rows| rows[500] = rows[501]);
}

#[test]
fn rejects_an_entry_out_of_range() {
    assert_rejected(|rows| rows[500] = rows.len() as u64);
    assert_rejected(|rows| rows[500] += 1 << 32);
}

#[test]
fn rejects_a_wrong_size() {
    assert_rejected(|rows| rows.truncate(rows.len() - 1));
    assert_rejected(|rows| rows.push(0));
    assert_rejected(Vec::clear);
}

#[test]
fn names_a_missing_file() {
    let sandbox = Sandbox::with_input(b"banana");
    sandbox.sufflux("verify input absent").refuses(FAILED, "absent");
    sandbox.sufflux("verify absent input").refuses(FAILED, "absent");
}

#[test]
fn takes_any_index_of_ours_and_still_rejects_a_wrong_one() {
    let tokens: Vec<u16> = texts::dna(3000).into_iter().map(|base| u16::from(base) * 700).collect();
    let fasta = [b">one\n", &texts::dna(3000)[..], b"\n>two\nacgt\n"].concat();
    for (name, file, flags, array_file) in [
        ("x.fa.gz", compress("gz", &fasta), "", "array"),
        // This input is as long as its text.
        ("x", b"to\r\nbe".to_vec(), "--input-format lines", "array"),
        ("x", fasta.clone(), "--input-format lines --format dedup", "array"),
        (
            "x.jsonl",
            json_lines("q", &["banana", "ban"]),
            "--field q --format infinigram",
            "array/table.0",
        ),
        ("x", texts::dna(3000), "--format npy --input-format raw", "array"),
        ("x.bin", u16s(&tokens), "--input-format u16", "array"),
        ("x.bin", u16s(&tokens), "--input-format u16 --format infinigram", "array/table.0"),
        ("x.u16", u16s(&tokens), "--separator 45500 --format npy", "array"),
        ("x", texts::dna(3000), "--parts", "array/00000000000000000000.part"),
        ("x.fa", fasta.clone(), "--parts", "array/00000000000000000000.part"),
    ] {
        let sandbox = Sandbox::with_file(name, &file);
        sandbox.sufflux(&format!("build {name} -o array -m 64M {flags}")).succeeds();
        let text = sandbox.json("array.json")["text"].as_str().unwrap().to_owned();
        let verify = |text| sandbox.sufflux(&format!("verify {text} array -m 64M"));
        for text in ["", name, &text] {
            verify(text).succeeds();
        }
        verify(name).ranks_if_mpi(3).succeeds();

        let reversed: Vec<_> = file.iter().rev().copied().collect();
        sandbox.write("other", &reversed[2..]);
        assert_eq!(verify("other").finish().status, Some(FAILED), "{flags}");
        let mut array = sandbox.read(array_file);
        *array.iter_mut().rev().find(|byte| **byte > 1).unwrap() ^= 1;
        sandbox.write(array_file, &array);
        for text in ["", name] {
            verify(text).fails(FAILED, "not the suffix array");
        }
    }
}

#[test]
fn takes_an_array_of_numpy_with_no_description() {
    let sandbox = Sandbox::with_input(b"banana");
    python(&sandbox, "import numpy; numpy.save('array', numpy.array([5, 3, 1, 0, 4, 2]))", "");
    sandbox.sufflux("verify input array.npy").succeeds();
    sandbox.sufflux("verify array.npy").refuses(USAGE, "TEXT");
}

#[test]
fn damage_to_any_file_of_an_index_is_named() {
    let sandbox = Sandbox::with_file("x.fa", b">one\nGATTACA\n>two\nTTAC\n");
    sandbox.sufflux("build x.fa -o array --format npy --lcp lcp --bwt bwt").succeeds();
    sandbox.write("copy", &sandbox.read("array.text"));
    let commands = ["verify array", "verify x.fa array", "verify copy array"];
    for name in ["array", "array.text", "array.docs", "array.sources", "lcp", "bwt"] {
        let sound = sandbox.read(name);
        let mut flipped = sound.clone();
        flipped[12] ^= 1;
        for damaged in [flipped, [&sound[..], &[0; 8]].concat()] {
            sandbox.write(name, &damaged);
            for command in commands {
                sandbox.sufflux(command).fails(FAILED, name);
            }
        }
        sandbox.write(name, &sound);
    }
    let description = String::from_utf8(sandbox.read("array.json")).unwrap();
    for (sound, damaged) in
        [("\"primary_row\": 8", "\"primary_row\": 7"), ("\"count\": 2", "\"count\": 1")]
    {
        assert!(description.contains(sound), "{description}");
        sandbox.write("array.json", description.replace(sound, damaged).as_bytes());
        sandbox.sufflux("verify array").fails(FAILED, "array.");
    }
    sandbox.write("array.json", description.as_bytes());
    for command in commands {
        sandbox.sufflux(command).succeeds();
    }
    std::fs::remove_file(sandbox.path("lcp")).unwrap();
    sandbox.sufflux("verify array").fails(FAILED, "lcp is missing");
}

#[cfg(all(feature = "mpi", feature = "failpoints"))]
#[test]
fn takes_parts_that_lie_on_several_nodes_in_any_order() {
    let sandbox = Sandbox::with_input(&texts::versions(200_000));
    let nodes = ["node0", "node1", "node2"];
    nodes.iter().for_each(|node| sandbox.mkdir(node));
    let on_nodes = |command: &str, ranks, node: &str| {
        let rank = "${OMPI_COMM_WORLD_RANK:-$PMI_RANK}";
        let run = sandbox.sufflux(command).env("SUFFLUX_BUFFERS", "1000000").ranks(ranks);
        run.after(&format!("rank={rank}; cd node$(({node}))"))
    };
    let build = "build ../input -o array --parts --lcp lcp --bwt bwt --sampler auto -t 1";
    on_nodes(build, 3, "rank").succeeds();
    assert!(sandbox.list("node1/array").len() > 1, "the build had one wave");
    for (ranks, node) in [(3, "rank"), (3, "2 - rank"), (4, "rank % 3")] {
        on_nodes("verify array -t 1", ranks, node).succeeds();
    }
    for (name, culprit) in [("lcp", "lcp"), ("array", "not the suffix array")] {
        let part = format!("node2/{name}/{}", sandbox.list(&format!("node2/{name}"))[1]);
        let mut bytes = sandbox.read(&part);
        bytes[0] ^= 1;
        sandbox.write(&part, &bytes);
        on_nodes("verify array -t 1", 3, "rank").fails(FAILED, culprit);
    }
}

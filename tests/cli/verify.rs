//! `verify` says yes to the suffix array, whoever made it, and no to anything else.

use crate::support::{FAILED, Sandbox, oracle, texts};

const VERIFY: &str = "verify input candidate -m 32MiB";

fn assert_rejected(spoil: impl Fn(&mut Vec<u64>)) {
    // In the run of one byte, neighbouring rows differ only in their suffixes' lengths.
    for text in [texts::sources(), texts::one_byte()] {
        let sandbox = Sandbox::with_input(&text);
        let mut rows = oracle::suffix_array(&text);
        spoil(&mut rows);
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
    sandbox.sufflux(VERIFY).wrapped(&["/usr/bin/time", "-o", "peak", "-f", "%M"]).succeeds();
    let kib: u64 = String::from_utf8(sandbox.read("peak")).unwrap().trim().parse().unwrap();
    assert!(kib <= 32 << 10, "took {kib} KiB");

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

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
        // As long as its text.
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

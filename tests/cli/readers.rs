//! Other tools read what a build writes. `scripts/test` installs them, and names their Python.

use crate::support::{FAILED, Sandbox, USAGE, oracle, python, texts};

const COMPARE: &str = "
import numpy as np, pydivsufsort
text = np.fromfile('input', np.uint8)
ours, theirs = np.load('array.npy', mmap_mode='r'), pydivsufsort.divsufsort(text)
assert np.array_equal(ours, theirs)
# pydivsufsort's LCP array compares each row with the next row.
lcp = np.fromfile('lcp', ours.dtype)
assert lcp[0] == 0 and np.array_equal(lcp[1:], pydivsufsort.kasai(text, theirs)[:-1])
# pydivsufsort's BWT has the last symbol in front, and no row for position 0.
primary, transform = pydivsufsort.bw_transform(text)
bwt = np.fromfile('bwt', np.uint8)
assert bwt[primary - 1] == 0 and transform[0] == text[-1]
assert np.array_equal(np.delete(bwt, primary - 1), transform[1:])
print(ours.dtype, primary - 1)
";

fn compare(sandbox: &Sandbox, dtype: &str) {
    let primary = &sandbox.json("array.npy.json")["primary_row"];
    assert_eq!(python(sandbox, COMPARE, ""), format!("{dtype} {primary}\n"));
}

#[test]
fn numpy_and_pydivsufsort_agree() {
    let sandbox = Sandbox::with_input(&texts::versions(300_000));
    let build = "build input -o array.npy --format npy --bwt bwt --lcp lcp --force -m 64M";
    sandbox.sufflux(build).succeeds();
    compare(&sandbox, "uint32");
    sandbox.sufflux(&format!("{build} --width 8 --sampler auto")).ranks_if_mpi(3).succeeds();
    compare(&sandbox, "uint64");
}

#[test]
fn the_lcp_array_of_a_real_text_is_kasais() {
    let text = texts::sources();
    let sandbox = Sandbox::with_input(&text);
    let expected = oracle::kasai(&text, &oracle::suffix_array(&text));
    let most_ranks = if cfg!(feature = "mpi") { 5 } else { 1 };
    for ranks in 1..=most_ranks {
        let build = sandbox.sufflux("build input --lcp lcp --sampler auto -m 48M --force");
        build.ranks_if_mpi(ranks).succeeds();
        oracle::assert_rows(&sandbox.read("lcp"), &expected, 5, &format!("{ranks} ranks"));
    }
}

#[test]
fn a_dedup_table_has_the_least_width() {
    for (n, width) in [(256, 1), (257, 2), (70_000, 3)] {
        let text = texts::dna(n);
        let sandbox = Sandbox::with_input(&text);
        sandbox.sufflux("build input -o input.table.bin --format dedup").succeeds();
        let rows = oracle::suffix_array(&text);
        oracle::assert_rows(&sandbox.read("input.table.bin"), &rows, width, "the table");
    }
}

#[test]
fn formats_refuse_what_their_readers_cannot_take() {
    let sandbox = Sandbox::with_input(b"banana");
    sandbox.sufflux("build input --format npy --width 5").refuses(USAGE, "--width");
    sandbox.sufflux("build input --format dedup --width 4").refuses(USAGE, "--width");
    sandbox.sufflux("build input -o array --bwt array").refuses(USAGE, "array");
    sandbox.sufflux("build input --bwt input --force").refuses(FAILED, "input");
}

#[test]
fn an_array_named_npy_is_numpys_by_default() {
    let sandbox = Sandbox::with_input(b"banana");
    sandbox.sufflux("build input -o x.npy").succeeds().assert_no_warning();
    let load = "import numpy; print(numpy.load('x.npy').tolist())";
    assert_eq!(python(&sandbox, load, ""), "[5, 3, 1, 0, 4, 2]\n");
    sandbox.sufflux("build input -o bare.npy --format sa").succeeds().assert_no_warning();
    sandbox.assert_array("bare.npy", b"banana");
}

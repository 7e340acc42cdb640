use super::{Avx2, Avx512, Simd, quicksort};
use crate::{
    cpu::{InstructionSet, report_skipped},
    words::tests::agrees_with_plain_sort,
};

fn check(simd: Option<impl Simd>, set: InstructionSet) {
    let Some(simd) = simd else { return report_skipped(set) };
    agrees_with_plain_sort(|words| simd.sort(words));
    // No ordinary input reaches the bound on depth.
    agrees_with_plain_sort(|words| quicksort::sort_to_depth(simd, words, 1));
}

#[test]
fn avx512_agrees_with_plain_sort() {
    check(Avx512::detect(), InstructionSet::Avx512);
}

#[test]
fn avx2_agrees_with_plain_sort() {
    check(Avx2::detect(), InstructionSet::Avx2);
}

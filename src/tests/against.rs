//! What a text shares with a benchmark, compared with a brute-force search.

use std::{collections::HashSet, ops::Range};

use super::{
    dups::{cut, in_text, search, writing},
    *,
};
use crate::{
    InputFormat, OutputFormat,
    dups::{DupsOptions, References},
};

/// For each document, the union of its windows of `len` symbols that occur in any of the `others`.
fn shared(documents: &[&[u32]], others: &[&[u32]], len: usize) -> Vec<Vec<Range<usize>>> {
    let sought: HashSet<_> = others.iter().flat_map(|other| other.windows(len)).collect();
    let of_one = |document: &&[u32]| {
        let mut ranges: Vec<Range<usize>> = Vec::new();
        for (start, _) in document.windows(len).enumerate().filter(|(_, one)| sought.contains(one))
        {
            match ranges.last_mut() {
                Some(last) if last.end >= start => last.end = start + len,
                _ => ranges.push(start..start + len),
            }
        }
        ranges
    };
    documents.iter().map(of_one).collect()
}

proptest! {
    #![proptest_config(seeded(30))]

    #[test]
    fn lines_and_tokens_in_any_format(
        (ranks, len) in (1..=4usize, prop_oneof![1..12usize, 1..100usize, 100..600usize]),
        (n, symbols, longest, pieces) in (1..20_000usize, 1..30u8, 1..2000usize, 1..40usize),
        format in prop::sample::select(vec![OutputFormat::Sa, OutputFormat::Npy, OutputFormat::Infinigram]),
        (each, input_format) in prop::sample::select(vec![(1, InputFormat::Lines), (2, InputFormat::U16), (4, InputFormat::U32)]),
        (parts, seed) in any::<(bool, u64)>(),
    ) {
        // The tokens share bytes, and their numeric order differs from their bytewise order.
        let token = |&symbol: &u8| u32::from_le_bytes(if each == 1 { [b'A' + symbol; 4] } else { [symbol % 5, symbol / 5, 1, 1] });
        let all: Vec<u32> = repetitive(n + n / 2, &Vec::from_iter(0..symbols), longest, seed).iter().map(token).collect();
        let [documents, benchmark] = [&all[..n], &all[n..]].map(|text| cut(text, pieces, seed));
        let file = |documents: &[&[u32]]| {
            let tokens = documents.iter().flat_map(|document| document.iter().copied().chain([b'\n'.into()]));
            tokens.flat_map(|token| token.to_le_bytes().into_iter().take(each)).collect::<Vec<_>>()
        };
        let folder = tempfile::tempdir().unwrap();
        let mut built = options(folder.path(), None);
        let path = folder.path().join("benchmark");
        fs::write(&path, file(&benchmark)).unwrap();
        fs::write(&built.request.inputs[0], file(&documents)).unwrap();
        built.request.reading.format = input_format;
        built.request.reading.separator = (each > 1).then_some(b'\n'.into());
        built.request.output.format = format;
        built.request.output.parts = parts && format == OutputFormat::Sa;
        build(2, &built).unwrap();

        let references = Some(References { paths: vec![path.clone()], format: input_format, ..References::default() });
        let options = DupsOptions { references, write: None, ..writing(&built, len as u64, &path) };
        let (summary, ranges) = search(ranks, &options);
        let lead = usize::from(format == OutputFormat::Infinigram);
        prop_assert_eq!(ranges, in_text(&documents, &shared(&documents, &benchmark, len), lead));
        prop_assert_eq!(summary.symbols_in, n as u64);
        let counts = summary.benchmark.unwrap();
        let found = shared(&benchmark, &documents, len).iter().filter(|ranges| !ranges.is_empty()).count();
        let too_short = benchmark.iter().filter(|document| document.len() < len).count();
        prop_assert_eq!([counts.documents, counts.found, counts.too_short], [pieces, found, too_short].map(|count| count as u64));
    }
}

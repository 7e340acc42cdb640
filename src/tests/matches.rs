//! Maximal matches, compared with a brute-force search.

use std::ops::Range;

use sufflux_corpus::Reading;

use super::{dups::cut, *};
use crate::{
    Index, InputFormat, MaximalMatch, OutputFormat,
    matching::{MatchOptions, MatchSummary, find_matches},
};

const SEPARATOR: u32 = b'\n' as u32;
/// The most occurrences that a match lists.
const LIMIT: usize = 7;

#[derive(Debug, PartialEq)]
struct Expected {
    range: Range<usize>,
    count: usize,
    /// The first positions, each with whether it is on the reverse strand.
    occurrences: Vec<(u64, bool)>,
}

impl From<MaximalMatch> for Expected {
    fn from(found: MaximalMatch) -> Self {
        Self {
            range: found.range.start as usize..found.range.end as usize,
            count: found.count as usize,
            occurrences: found
                .occurrences
                .iter()
                .map(|one| (one.position(), one.is_reverse()))
                .collect(),
        }
    }
}

struct Collection<'a> {
    documents: &'a [&'a [u32]],
    /// The position of the first document.
    lead: usize,
    both_strands: bool,
}

impl Collection<'_> {
    fn occurrences(&self, stretch: &[u32]) -> Vec<(u64, bool)> {
        let complement =
            |base: &u32| b"TGCAN"[b"ACGTN".iter().position(|&b| *base == u32::from(b)).unwrap()];
        let mut strands = vec![stretch.to_vec()];
        if self.both_strands && !stretch.contains(&SEPARATOR) {
            strands.push(stretch.iter().rev().map(|base| complement(base).into()).collect());
        }
        let mut found = Vec::new();
        let mut start = self.lead;
        for document in self.documents {
            for (at, window) in (start as u64..).zip(document.windows(stretch.len())) {
                let is_there = |(symbols, _): &(&Vec<u32>, bool)| {
                    symbols[0] == window[0] && *symbols == window
                };
                found.extend(
                    strands
                        .iter()
                        .zip([false, true])
                        .filter(is_there)
                        .map(|(_, strand)| (at, strand)),
                );
            }
            start += document.len() + 1;
        }
        found
    }

    fn matches(&self, query: &[u32], min_length: usize) -> Vec<Expected> {
        let mut matches = Vec::new();
        // The furthest end of a match with an earlier start. A match that ends no later is not maximal.
        let mut reach = 0;
        for start in 0..query.len() {
            let mut end = reach.max(start);
            while end < query.len() && !self.occurrences(&query[start..=end]).is_empty() {
                end += 1;
            }
            if end > reach && end - start >= min_length {
                let mut occurrences = self.occurrences(&query[start..end]);
                let count = occurrences.len();
                occurrences.truncate(LIMIT);
                matches.push(Expected { range: start..end, count, occurrences });
            }
            reach = end;
        }
        matches
    }
}

/// Runs `match` with segments of a few symbols. The index is mapped only if it fits `memory`.
fn run(options: &MatchOptions, memory: usize) -> (Vec<(u64, Expected)>, MatchSummary, u64) {
    let mut found = Vec::new();
    let mut bytes_read = 0;
    let tuning = &Tuning { buffers: Some(memory), ..TINY };
    let summary = find_matches(options, tuning, &Watch::default(), &mut |matched| {
        bytes_read = matched.index.inner.bytes_read();
        found.push((matched.number, matched.found.into()));
        Ok(())
    });
    (found, summary.unwrap(), bytes_read)
}

fn matching(built: &BuildOptions, queries: &Path, min_length: usize) -> MatchOptions {
    MatchOptions {
        array: built.output().into(),
        queries: vec![queries.into()],
        min_length: min_length as u64,
        memory: 1 << 30,
        threads: Some(3),
        scratch: queries.parent().map(Into::into),
        ..MatchOptions::default()
    }
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn bases_and_tokens_in_any_format(
        (n, symbols, longest, pieces) in (1..1500usize, 1..=5usize, 1..400usize, 1..8usize),
        min_length in prop_oneof![1..8usize, 1..30usize, 1..200usize],
        format in prop::sample::select(vec![OutputFormat::Sa, OutputFormat::Npy, OutputFormat::Infinigram]),
        each in prop::sample::select(vec![1, 1, 2, 4]),
        (parts, both_strands, is_mapped, seed) in any::<(bool, bool, bool, u64)>(),
    ) {
        let both_strands = both_strands && each == 1;
        // The tokens share bytes, and their numeric order differs from their bytewise order.
        let token = |&base: &u8| match each {
            1 => base.into(),
            _ => u32::from_le_bytes([base % 3, base / 3, 0, 0]) << (8 * (each - 2)),
        };
        let mut all = repetitive(n + 700, &b"ATCGN"[..symbols], longest, seed);
        if both_strands {
            all[n + 350..].reverse();
            all[n + 350..].iter_mut().for_each(|base| *base = b"TAGCN"[b"ATCGN".iter().position(|b| b == base).unwrap()]);
        }
        let mut all = Vec::from_iter(all.iter().map(token));
        // A query may hold the index's separator.
        all[n + seed as usize % 700] = SEPARATOR;
        let [documents, queries] = [&all[..n], &all[n..]].map(|text| cut(text, pieces, seed));
        let bytes = |tokens: &[u32]| Vec::from_iter(tokens.iter().flat_map(|token| token.to_le_bytes().into_iter().take(each)));

        let folder = tempfile::tempdir().unwrap();
        let mut built = options(folder.path(), None);
        let input_format = [InputFormat::Lines, InputFormat::U16, InputFormat::U32][each / 2];
        fs::write(&built.request.inputs[0], bytes(&[documents.join(&SEPARATOR), vec![SEPARATOR]].concat())).unwrap();
        built.request.reading.format = input_format;
        built.request.reading.separator = (each > 1).then_some(SEPARATOR);
        built.request.output.format = format;
        built.request.output.parts = parts && format == OutputFormat::Sa;
        build(1 + usize::from(parts), &built).unwrap();

        let lead = usize::from(format == OutputFormat::Infinigram);
        let collection = Collection { documents: &documents, lead, both_strands };
        let index = Index::open(built.output()).unwrap();
        let asker = index.query().both_strands(both_strands).limit(LIMIT);
        let mut expected = Vec::new();
        let (mut matched_queries, mut matched_symbols) = (0, 0);
        for (number, query) in (0..).zip(&queries) {
            let matches = collection.matches(query, min_length);
            let found = asker.matches(&bytes(query), min_length as u64).unwrap();
            prop_assert_eq!(&Vec::from_iter(found.into_iter().map(Expected::from)), &matches);
            matched_queries += u64::from(!matches.is_empty());
            matched_symbols += (0..query.len()).filter(|at| matches.iter().any(|one| one.range.contains(at))).count();
            expected.extend(matches.into_iter().map(|one| (number, one)));
        }

        let path = folder.path().join("queries");
        let end = if each == 1 { 0xFF } else { 77 };
        let format = if each == 1 { InputFormat::Files } else { input_format };
        fs::create_dir(&path).unwrap();
        for (number, query) in queries.iter().enumerate() {
            let tokens = if each == 1 { query.to_vec() } else { [query, &[end][..]].concat() };
            fs::write(path.join(number.to_string()), bytes(&tokens)).unwrap();
        }
        let reading = Reading { format, separator: (each > 1).then_some(end), ..Reading::default() };
        let options = MatchOptions { reading, both_strands, limit: LIMIT, ..matching(&built, &path, min_length) };
        let (found, summary, _) = run(&options, if is_mapped { 1 << 20 } else { 1000 });
        prop_assert_eq!(found, expected);
        prop_assert_eq!([summary.queries, summary.symbols], [pieces as u64, 700]);
        prop_assert_eq!([summary.matched_queries, summary.matched_symbols], [matched_queries, matched_symbols as u64]);
    }
}

/// Work is measured by what is read of the index. Comparing each match anew would read over 10,000 bytes
/// for each byte of the query.
#[test]
fn copies_runs_and_periods_take_linear_work() {
    const LEN: usize = 60_000;
    let random = repetitive(LEN, b"ACGT", 1, 1);
    let periodic = |unit: &[u8], len| Vec::from_iter(unit.iter().copied().cycle().take(len));
    let cases = [
        (random.clone(), random.repeat(2), 2),
        (periodic(b"A", LEN), periodic(b"A", 2 * LEN), LEN + 1),
        (periodic(b"A", LEN), periodic(b"T", 2 * LEN), LEN + 1),
        (periodic(b"AAC", LEN), periodic(b"AAC", 2 * LEN), LEN / 3 + 1),
    ];
    for (text, query, matches) in cases {
        let folder = tempfile::tempdir().unwrap();
        let built = options(folder.path(), None);
        let path = folder.path().join("query");
        fs::write(&built.request.inputs[0], [b"G", &text[..], b"G"].concat()).unwrap();
        fs::write(&path, &query).unwrap();
        build(1, &built).unwrap();
        let options = MatchOptions { both_strands: true, ..matching(&built, &path, 50) };
        let (found, summary, bytes_read) = run(&options, 100_000);
        assert_eq!((found.len(), summary.matched_symbols), (matches, query.len() as u64));
        assert!(found.iter().all(|(_, one)| one.range.len() >= LEN && one.count == 1));
        assert!((LEN..2000 * query.len()).contains(&(bytes_read as usize)), "{bytes_read}");
    }
}

/// Reading all rows of each match would read the array hundreds of times.
#[test]
fn the_first_occurrences_in_runs_cost_their_number() {
    const LENGTHS: Range<usize> = 30..530;
    let mut rng = fastrand::Rng::with_seed(1);
    let run_of = |_| [vec![rng.choice(*b"AT").unwrap(); rng.usize(..3000)], vec![b'C']].concat();
    let text = Vec::from_iter((0..600).flat_map(run_of));
    let query = Vec::from_iter(LENGTHS.flat_map(|len| [vec![b'A'; len], vec![b'N']].concat()));
    let folder = tempfile::tempdir().unwrap();
    let built = options(folder.path(), None);
    let path = folder.path().join("query");
    fs::write(&built.request.inputs[0], &text).unwrap();
    fs::write(&path, &query).unwrap();
    crate::Build::new(&built.request.inputs, &built.request.output.path).run().unwrap();

    let options = MatchOptions { both_strands: true, limit: LIMIT, ..matching(&built, &path, 30) };
    let (found, _, bytes_read) = run(&options, 100_000);
    assert_eq!(found.len(), LENGTHS.len());
    for ((_, found), len) in found.iter().zip(LENGTHS) {
        let is_run =
            |window: &[u8]| window[0] != b'C' && window.iter().all(|&base| base == window[0]);
        let runs = (0..).zip(text.windows(len)).filter(|(_, window)| is_run(window));
        let first = runs.take(LIMIT).map(|(position, window)| (position, window[0] == b'T'));
        assert_eq!(found.occurrences, Vec::from_iter(first), "{len}");
    }
    let (_, _, for_the_search) = run(&MatchOptions { limit: 0, ..options }, 100_000);
    let arrays = (bytes_read - for_the_search) as f64 / (5 * text.len()) as f64;
    assert!((0.5..10.0).contains(&arrays), "{arrays}");
}

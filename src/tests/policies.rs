//! Every policy of `dups`, on files and on indexes, compared with its plain definition.

use std::{
    collections::{BTreeSet, HashMap},
    ops::Range,
    path::PathBuf,
};

use serde_json::{Value, json};

use super::{
    dups::{cut, search, writing},
    *,
};
use crate::dups::{Corpus, Dropping, DupsOptions, Keep, References, Role};

/// What the documents are made of: each unit, its normal form, and whether it joins its like in a word.
const UNITS: [(&str, &str, bool); 19] = [
    ("a", "a", true),
    (" ", " ", false),
    ("b", "b", true),
    ("A", "a", true),
    (".", "", false),
    ("é", "é", true),
    ("\n", " ", false),
    ("e\u{301}", "é", true),
    ("É", "é", true),
    ("è", "è", true),
    ("“", "", false),
    ("Ａ", "a", true),
    ("\u{a0}", " ", false),
    ("ﬁ", "fi", true),
    ("ß", "ss", true),
    ("_", "", true),
    ("東", "東", false),
    ("😀", "😀", false),
    ("\u{200b}", "", false),
];

/// A document as indices into `UNITS`.
type Units<'a> = &'a [u8];

fn spelled(units: Units) -> String {
    units.iter().map(|&unit| UNITS[unit as usize].0).collect()
}

/// What is searched of a document, and for each stretch of the original that counts, the symbols that it became.
struct Form {
    symbols: Vec<u8>,
    pieces: Vec<(Range<usize>, Range<usize>)>,
    len: usize,
}

impl Form {
    fn of(units: Units, normalize: bool) -> Self {
        let len = spelled(units).len();
        if !normalize {
            return Self {
                symbols: spelled(units).into(),
                pieces: (0..len).map(|at| (at..at + 1, at..at + 1)).collect(),
                len,
            };
        }
        let mut form = Self { symbols: Vec::new(), pieces: Vec::new(), len };
        let mut spaces = Vec::<Range<usize>>::new();
        let mut at = 0;
        for &unit in units {
            let (original, normal, _) = UNITS[unit as usize];
            let source = at..at + original.len();
            at = source.end;
            match normal {
                "" => {}
                " " => spaces.push(source),
                _ => {
                    if !spaces.is_empty() && !form.symbols.is_empty() {
                        form.push(spaces[0].start..spaces[spaces.len() - 1].end, " ");
                    }
                    spaces.clear();
                    form.push(source, normal);
                }
            }
        }
        form
    }

    fn push(&mut self, source: Range<usize>, normal: &str) {
        self.pieces.push((source, self.symbols.len()..self.symbols.len() + normal.len()));
        self.symbols.extend(normal.bytes());
    }

    /// For each byte of the original, whether it lies in one of the windows that begin where `goes` holds.
    fn covered(&self, window: usize, goes: impl Fn(usize, &[u8]) -> bool) -> Vec<bool> {
        let mut symbols = vec![false; self.symbols.len()];
        for (start, _) in
            self.symbols.windows(window).enumerate().filter(|(start, one)| goes(*start, one))
        {
            symbols[start..start + window].fill(true);
        }
        let is_whole =
            |(_, normal): &(Range<usize>, Range<usize>)| !symbols[normal.clone()].contains(&false);
        let mut covered = vec![false; self.len];
        for (index, piece) in self.pieces.iter().enumerate().filter(|(_, piece)| is_whole(piece)) {
            let start = if index == 0 { 0 } else { piece.0.start };
            let next = self.pieces.get(index + 1);
            let end = next
                .map_or(self.len, |next| if is_whole(next) { next.0.start } else { piece.0.end });
            covered[start..end].fill(true);
        }
        covered
    }
}

/// Uncovers each character, and each word if `whole_words`, that is not covered whole.
fn shrink(units: Units, covered: &mut [bool], whole_words: bool) {
    let text = spelled(units);
    let mut wholes = Vec::from_iter(text.char_indices().map(|(at, one)| at..at + one.len_utf8()));
    let is_in_word = |unit: &u8| UNITS[*unit as usize].2;
    let mut at = 0;
    for run in units.chunk_by(|a, b| is_in_word(a) == is_in_word(b)) {
        let span = at..at + spelled(run).len();
        at = span.end;
        wholes.extend((whole_words && is_in_word(&run[0])).then_some(span));
    }
    for whole in wholes {
        if covered[whole.clone()].contains(&false) {
            covered[whole].fill(false);
        }
    }
}

#[derive(Clone, Copy, Debug)]
struct Policies {
    window: usize,
    keep: Keep,
    role: Option<Role>,
    normalize: bool,
    whole_words: bool,
    ignore_over: Option<u64>,
    dropping: Dropping,
}

#[derive(Debug, Default, PartialEq)]
struct Outcome {
    ranges: Vec<Range<u64>>,
    written: Vec<String>,
    /// By `--drop-empty`, `--drop-over` and `--min-remaining`.
    dropped: [u64; 3],
    report: Vec<Value>,
}

fn by_definition(corpus: &[Units], others: &[Units], policies: Policies) -> Outcome {
    let Policies { window, keep, role, normalize, whole_words, ignore_over, dropping } = policies;
    let forms = |all: &[Units]| Vec::from_iter(all.iter().map(|units| Form::of(units, normalize)));
    let (own_forms, other_forms) = (forms(corpus), forms(others));
    let mut copies = HashMap::<&[u8], Vec<(usize, usize)>>::new();
    for (number, form) in own_forms.iter().enumerate() {
        form.symbols
            .windows(window)
            .enumerate()
            .for_each(|(at, one)| copies.entry(one).or_default().push((number, at)));
    }
    let of_others =
        BTreeSet::from_iter(other_forms.iter().flat_map(|form| form.symbols.windows(window)));
    let counts = |one: &[u8]| {
        copies.get(one).is_some_and(|all| ignore_over.is_none_or(|most| all.len() as u64 <= most))
    };

    let mut outcome = Outcome::default();
    let mut position = 0;
    for (number, (units, form)) in corpus.iter().zip(&own_forms).enumerate() {
        let mut covered = form.covered(window, |at, one| match (role, keep, &copies[one][..]) {
            (Some(Role::Benchmark), ..) => of_others.contains(one) && counts(one),
            _ if of_others.contains(one) => true,
            (_, Keep::First, [first, ..]) | (_, Keep::Last, [.., first]) => *first != (number, at),
            (.., all) => all.len() > 1,
        });
        shrink(units, &mut covered, whole_words);
        for run in covered.chunk_by(|a, b| a == b) {
            outcome.ranges.extend(run[0].then_some(position..position + run.len() as u64));
            position += run.len() as u64;
        }
        position += 1;

        let left = Vec::from_iter(
            spelled(units).bytes().zip(&covered).filter(|(_, goes)| !**goes).map(|(byte, _)| byte),
        );
        let gone = covered.len() - left.len();
        let policies = [
            dropping.empty && left.is_empty(),
            dropping.over.is_some_and(|share| gone as f64 > share * covered.len() as f64),
            dropping.min_remaining.is_some_and(|least| gone > 0 && (left.len() as u64) < least),
        ];
        match policies.iter().position(|&drops| drops) {
            Some(policy) => outcome.dropped[policy] += 1,
            None => outcome.written.push(record("d", number, &String::from_utf8(left).unwrap())),
        }
    }
    for (number, form) in other_forms.iter().enumerate().filter(|_| role == Some(Role::Benchmark)) {
        let found = form
            .covered(window, |_, one| counts(one))
            .into_iter()
            .filter(|&is_found| is_found)
            .count();
        let counted = form.symbols.windows(window).filter(|one| counts(one));
        let documents = BTreeSet::from_iter(
            counted.flat_map(|one| &copies[one]).map(|&(document, _)| document),
        );
        let documents =
            Vec::from_iter(documents.into_iter().take(5).map(|document| format!("d{document}")));
        outcome.report.push(json!({"query": format!("q{number}"), "length": form.len, "found": found, "documents": documents}));
    }
    outcome
}

fn record(prefix: &str, number: usize, text: &str) -> String {
    json!({"id": format!("{prefix}{number}"), "text": text}).to_string()
}

/// Writes documents that are numbered from `first` on. Returns their file, or else an index of that file.
fn store(
    folder: &Path,
    prefix: &str,
    first: usize,
    documents: &[Units],
    is_index: bool,
) -> PathBuf {
    let path = folder.join(format!("{prefix}{first}-{}.jsonl", documents.len()));
    let lines = (first..)
        .zip(documents)
        .map(|(number, units)| record(prefix, number, &spelled(units)) + "\n");
    fs::write(&path, String::from_iter(lines)).unwrap();
    if !is_index {
        return path;
    }
    let mut built = options(folder, None);
    built.request.output.path = path.with_extension("array");
    built.request.output.parts = documents.len() % 2 == 1;
    built.request.inputs = vec![path];
    build(2, &built).unwrap();
    built.request.output.path
}

/// `are_indexes` is for the corpus, and for each half of the other documents.
fn by_dups(
    corpus: &[Units],
    others: &[Units],
    policies: Policies,
    ranks: usize,
    are_indexes: [bool; 3],
) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    let [clean, report] = ["clean.jsonl", "report"].map(|name| folder.path().join(name));
    let path = store(folder.path(), "d", 0, corpus, are_indexes[0]);
    let references = policies.role.map(|role| {
        let (some, more) = others.split_at(others.len() / 2);
        let paths = vec![
            store(folder.path(), "q", 0, some, are_indexes[1]),
            store(folder.path(), "q", some.len(), more, are_indexes[2]),
        ];
        References { role, paths, ..References::default() }
    });
    let options = DupsOptions {
        corpus: match are_indexes[0] {
            true => Corpus::Index(path),
            false => Corpus::Files { paths: vec![path], reading: Box::default(), tokenizer: None },
        },
        keep: policies.keep,
        references,
        normalize: policies.normalize,
        whole_words: policies.whole_words,
        ignore_over: policies.ignore_over,
        report: (policies.role == Some(Role::Benchmark)).then(|| report.clone()),
        dropping: policies.dropping,
        ..writing(&options(folder.path(), None), policies.window as u64, &clean)
    };
    let (summary, ranges) = search(ranks, &options);
    assert_eq!(fs::read_dir(&options.resources.scratch[0]).unwrap().count(), 0);
    let written = Vec::from_iter(fs::read_to_string(clean).unwrap().lines().map(String::from));
    let len = |line: &String| {
        serde_json::from_str::<Value>(line).unwrap()["text"].as_str().unwrap().len() as u64
    };
    assert_eq!(
        (summary.documents_out, summary.symbols_out),
        (Some(written.len() as u64), written.iter().map(len).sum())
    );
    let report = fs::read_to_string(report).unwrap_or_default();
    Outcome {
        ranges,
        written,
        dropped: [
            summary.dropped.drop_empty,
            summary.dropped.drop_over,
            summary.dropped.min_remaining,
        ],
        report: report.lines().map(|line| serde_json::from_str(line).unwrap()).collect(),
    }
}

/// The benchmarks of the property test go into a sieve. The sieve for this one would take more than all buffers.
#[test]
fn a_benchmark_that_memory_cannot_hold_is_found_all_the_same() {
    let mut rng = fastrand::Rng::with_seed(3);
    let units = Vec::from_iter((0..330_000).map(|_| rng.u8(..UNITS.len() as u8)));
    let (corpus, others) = (cut(&units[..30_000], 40, 1), cut(&units[30_000..], 90, 2));
    for (ranks, ignore_over) in [(1, Some(2)), (3, None)] {
        let policies = Policies {
            window: 7,
            keep: Keep::First,
            role: Some(Role::Benchmark),
            normalize: false,
            whole_words: false,
            ignore_over,
            dropping: Dropping::default(),
        };
        let expected = by_definition(&corpus, &others, policies);
        assert!(expected.ranges.len() > 100);
        assert!(by_dups(&corpus, &others, policies, ranks, [false; 3]) == expected);
    }
}

fn policies() -> impl Strategy<Value = Policies> {
    use prop::{option, sample::select};
    let window = prop_oneof![1..12usize, 1..60usize, 50..150usize];
    let keep = select(vec![Keep::First, Keep::Last, Keep::None]);
    let role = select(vec![None, Some(Role::Benchmark), Some(Role::Earlier)]);
    // These shares are exact, so a product and a quotient round alike.
    let over = option::weighted(0.4, select(vec![0.0, 0.25, 0.5, 0.875, 1.0]));
    let dropping = (any::<bool>(), over, option::weighted(0.4, 0..100u64));
    (window, keep, role, any::<(bool, bool)>(), option::of(1..5u64), dropping).prop_map(
        |(
            window,
            keep,
            role,
            (normalize, whole_words),
            ignore_over,
            (empty, over, min_remaining),
        )| Policies {
            window,
            keep,
            role,
            normalize,
            whole_words,
            ignore_over: ignore_over.filter(|_| role == Some(Role::Benchmark)),
            dropping: Dropping { empty, over, min_remaining },
        },
    )
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn each_policy_does_what_its_definition_says(
        policies in policies(),
        (ranks, are_indexes) in (1..=4usize, [prop::bool::weighted(0.25); 3]),
        (n, kinds, longest, pieces, seed) in (0..14_000usize, 1..=UNITS.len() as u8, 1..400usize, 1..80usize, any::<u64>()),
    ) {
        let mut units = repetitive(n + n / 2, &Vec::from_iter(0..kinds), longest, seed);
        // Some copies differ only in what `--normalize` disregards.
        let mut rng = fastrand::Rng::with_seed(seed);
        for unit in &mut units {
            let alike = (0..kinds).filter(|&other| UNITS[other as usize].1 == UNITS[*unit as usize].1);
            if rng.u8(..50) == 0 {
                *unit = rng.choice(Vec::from_iter(alike)).unwrap();
            }
        }
        let corpus = cut(&units[..n], pieces, seed);
        let others = if policies.role.is_some() { cut(&units[n..], pieces + 1, seed) } else { Vec::new() };
        let [found, expected] = [by_dups(&corpus, &others, policies, ranks, are_indexes), by_definition(&corpus, &others, policies)];
        prop_assert_eq!(found.ranges, expected.ranges);
        prop_assert_eq!(found.report, expected.report);
        prop_assert_eq!(found.dropped, expected.dropped);
        prop_assert_eq!(found.written, expected.written);
    }

    /// A raw text is one document, so the tasks of all threads and ranks meet within that document.
    #[test]
    fn a_raw_text_is_normalized_and_shrunk_across_tasks(
        (window, normalize, whole_words, ranks) in (1..80usize, any::<bool>(), any::<bool>(), 1..=4usize),
        (kinds, longest, seed) in (prop::collection::vec(0..UNITS.len() as u8, 1..6), 1..9000usize, any::<u64>()),
    ) {
        let units = repetitive(30_000, &kinds, longest, seed);
        let folder = tempfile::tempdir().unwrap();
        let built = options(folder.path(), None);
        fs::write(&built.request.inputs[0], spelled(&units)).unwrap();
        let corpus = Corpus::Files { paths: built.request.inputs.clone(), reading: Box::default(), tokenizer: None };
        let options = DupsOptions { corpus, normalize, whole_words, ..writing(&built, window as u64, &folder.path().join("clean")) };
        let dropping = Dropping::default();
        let policies = Policies { window, keep: Keep::First, role: None, normalize, whole_words, ignore_over: None, dropping };
        let expected = by_definition(&[&units], &[], policies);
        prop_assert_eq!(search(ranks, &options).1, expected.ranges);
        let written = record("d", 0, &fs::read_to_string(folder.path().join("clean")).unwrap());
        prop_assert!([written] == expected.written[..]);
    }
}

//! The repeats that `dups` finds, compared with a brute-force search.

use std::{collections::HashMap, ops::Range};

use sufflux_em::comm::Comm;

use super::*;
use crate::{
    InputFormat, OutputFormat,
    dups::{Corpus, Dropping, Duplicate, DupsOptions, Keep, Showing, Summary, Target, dups},
};

/// What a search needs beyond the `TINY` buffers, for each symbol of its minimum length.
const BUFFERS_PER_SYMBOL: usize = 128;

/// The ranges of each document, before any range shrinks to whole characters.
fn brute_force<S: std::hash::Hash + Eq>(
    documents: &[&[S]],
    len: usize,
    keep: Keep,
) -> Vec<Vec<Range<usize>>> {
    let mut copies = HashMap::<_, usize>::new();
    let mut seen = HashMap::<_, usize>::new();
    documents
        .iter()
        .flat_map(|document| document.windows(len))
        .for_each(|window| *copies.entry(window).or_default() += 1);
    let mut all = Vec::new();
    for document in documents {
        let mut ranges: Vec<Range<usize>> = Vec::new();
        for (start, window) in document.windows(len).enumerate() {
            let seen = seen.entry(window).or_default();
            *seen += 1;
            let stays = match keep {
                Keep::First => *seen == 1,
                Keep::Last => *seen == copies[window],
                _ => copies[window] == 1,
            };
            match ranges.last_mut() {
                _ if stays => {}
                Some(last) if last.end >= start => last.end = start + len,
                _ => ranges.push(start..start + len),
            }
        }
        all.push(ranges);
    }
    all
}

/// The documents' `ranges` as ranges of the text, whose first document begins at `start`.
pub fn in_text<S>(
    documents: &[&[S]],
    ranges: &[Vec<Range<usize>>],
    mut start: usize,
) -> Vec<Range<u64>> {
    let mut all = Vec::new();
    for (document, ranges) in documents.iter().zip(ranges) {
        all.extend(
            ranges.iter().map(|range| (start + range.start) as u64..(start + range.end) as u64),
        );
        start += document.len() + 1;
    }
    all
}

fn without<S: Copy>(document: &[S], ranges: &[Range<usize>]) -> Vec<S> {
    let stays = |(at, _): &(usize, &S)| {
        ranges
            .get(ranges.partition_point(|range| range.end <= *at))
            .is_none_or(|range| range.start > *at)
    };
    document.iter().enumerate().filter(stays).map(|(_, &symbol)| symbol).collect()
}

struct Outcome {
    ranges: Vec<Range<u64>>,
    written: Vec<u8>,
    summary: Summary,
    stats: serde_json::Value,
}

impl Outcome {
    fn stat(&self, key: &str) -> u64 {
        self.stats[key].as_u64().unwrap()
    }

    fn io_bytes(&self) -> u64 {
        self.stat("io_read_bytes") + self.stat("io_written_bytes")
    }
}

/// How many ranks build the index and how many search it, and what they search for.
#[derive(Clone, Copy, Debug)]
struct Case {
    builders: usize,
    ranks: usize,
    min_length: usize,
    keep: Keep,
}

impl Case {
    fn on(ranks: usize, min_length: usize, keep: Keep) -> Self {
        Self { builders: 1, ranks, min_length, keep }
    }
}

/// The options of a search in the index that was `built`, which writes to `path`.
pub fn writing(built: &BuildOptions, min_length: u64, path: &Path) -> DupsOptions {
    DupsOptions {
        corpus: Corpus::Index(built.request.output.path.clone()),
        min_length,
        keep: Keep::First,
        references: None,
        normalize: false,
        whole_words: false,
        ignore_over: None,
        report: None,
        write: Some(Target::new(&Comm::solo(), path.into()).unwrap()),
        annotate: None,
        separator: None,
        no_separator: true,
        dropping: Dropping::default(),
        force: false,
        resources: built.request.resources.clone(),
        checkpoint: None,
        restart: false,
        stats: None,
        showing: Showing::default(),
    }
}

/// Runs a search, and returns its summary and the ranges that it shows.
pub fn search(ranks: usize, options: &DupsOptions) -> (Summary, Vec<Range<u64>>) {
    let buffers =
        TINY.buffers.map(|bytes| bytes + BUFFERS_PER_SYMBOL * options.min_length as usize);
    let tuning = Tuning { buffers, ..TINY };
    in_process(ranks, |comm| {
        let mut ranges = Vec::new();
        let show = &mut |found: Duplicate| {
            ranges.push(found.range);
            Ok(())
        };
        (dups(comm, options, &tuning, &Watch::default(), show).unwrap(), ranges)
    })
    .remove(0)
}

fn run(
    input: &[u8],
    Case { builders, ranks, min_length, keep }: Case,
    adjust: impl Fn(&mut BuildOptions),
) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    let mut built = options(folder.path(), None);
    fs::write(&built.request.inputs[0], input).unwrap();
    adjust(&mut built);
    build(builders, &built).unwrap();
    let options = DupsOptions {
        keep,
        stats: Some(folder.path().join("stats")),
        ..writing(&built, min_length as u64, &folder.path().join("clean"))
    };
    let (summary, ranges) = search(ranks, &options);
    assert_eq!(fs::read_dir(&options.resources.scratch[0]).unwrap().count(), 0);
    let stats: serde_json::Value =
        serde_json::from_slice(&fs::read(folder.path().join("stats")).unwrap()).unwrap();
    Outcome { ranges, written: fs::read(folder.path().join("clean")).unwrap(), summary, stats }
}

/// Cuts a text at random, into pieces that may be empty.
pub fn cut<S>(text: &[S], pieces: usize, seed: u64) -> Vec<&[S]> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut edges: Vec<_> =
        (1..pieces).map(|_| rng.usize(..=text.len())).chain([0, text.len()]).collect();
    edges.sort_unstable();
    edges.windows(2).map(|pair| &text[pair[0]..pair[1]]).collect()
}

#[test]
fn one_huge_group_keeps_its_first_copy() {
    let header = "This header is in every document.";
    let input: String = (0..20_000).map(|_| format!("{header}\n")).collect();
    for ranks in [1, 3, 4] {
        let outcome = run(input.as_bytes(), Case::on(ranks, 20, Keep::First), |options| {
            options.request.reading.format = InputFormat::Lines;
        });
        let io_bytes = outcome.io_bytes();
        let Outcome { written, summary, .. } = outcome;
        assert!(written == [header.as_bytes(), &[b'\n'; 20_000]].concat());
        assert!(io_bytes < 400 * input.len() as u64, "{io_bytes} bytes are more than linear");
        let [repeat] = &summary.costliest[..] else { panic!("{summary:?}") };
        assert_eq!(
            (&repeat.beginning[..], repeat.ranges, summary.emptied),
            (header.as_bytes(), 19_999, 19_999)
        );
    }
}

/// Searches `lines` with each policy, and compares with the oracle.
fn exact_in_lines(lines: &[String], ranks: usize, min_length: usize) -> [Outcome; 3] {
    let documents = Vec::from_iter(lines.iter().map(String::as_bytes));
    let input = lines.join("\n") + "\n";
    [Keep::First, Keep::Last, Keep::None].map(|keep| {
        let outcome = run(input.as_bytes(), Case::on(ranks, min_length, keep), |options| {
            options.request.reading.format = InputFormat::Lines;
        });
        let expected = in_text(&documents, &brute_force(&documents, min_length, keep), 0);
        assert!(outcome.ranges == expected, "{keep:?} on {ranks} ranks");
        outcome
    })
}

#[test]
fn a_passage_in_many_surroundings_is_cut_again_before_it_is_sent_and_after() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut words = |count| {
        Vec::from_iter((0..count).map(|_| String::from_iter((0..12).map(|_| rng.lowercase()))))
    };
    let (before, after) = (words(2000), words(2000));
    let passage = "THE SAME PASSAGE LIES IN EVERY LINE.";
    let line =
        |_| format!("{}{passage}{}", rng.choice(&before).unwrap(), rng.choice(&after).unwrap());
    let lines = Vec::from_iter((0..6000).map(line));
    for ranks in [1, 3] {
        for outcome in exact_in_lines(&lines, ranks, 40) {
            assert!(
                outcome.stat("frequent_keys") > 0 && outcome.stat("split_keys") > 0,
                "{}",
                outcome.stats
            );
        }
    }
}

#[test]
fn near_copies_move_less_than_distant_copies() {
    let mut rng = fastrand::Rng::with_seed(2);
    let line = |_| String::from_iter((0..100).map(|_| rng.alphanumeric()));
    let different = Vec::from_iter((0..400).map(line));
    const COPIES: usize = 10;
    let near = Vec::from_iter(different.iter().flat_map(|line| vec![line.clone(); COPIES]));
    let distant = vec![different; COPIES].concat();
    let text_bytes = near.concat().len() as u64;
    for (near, distant) in exact_in_lines(&near, 2, 30).iter().zip(exact_in_lines(&distant, 2, 30))
    {
        assert!(
            near.io_bytes() + 2 * text_bytes < distant.io_bytes(),
            "{} {}",
            near.stats,
            distant.stats
        );
    }
}

#[test]
fn raw_bytes_keep_whole_characters_only_if_all_are_utf8() {
    // The last byte of é is that of ©, and the first is that of è.
    for (text, expected) in
        [("éabcé-©abcè".as_bytes(), 10..13), (b"\xC3\xA9abc\xC3\xA9\xFF\xC2\xA9abc\xC3\xA8", 9..14)]
    {
        assert_eq!(run(text, Case::on(1, 4, Keep::First), |_| ()).ranges, [expected]);
    }
    assert_eq!(run(b"", Case::on(2, 1, Keep::None), |_| ()).ranges, []);
}

fn cases() -> impl Strategy<Value = Case> {
    let lengths = prop_oneof![1..12usize, 1..200usize, 100..1500usize];
    let keeps = prop::sample::select(vec![Keep::First, Keep::Last, Keep::None]);
    (1..=3usize, 1..=5usize, lengths, keeps).prop_map(|(builders, ranks, min_length, keep)| Case {
        builders,
        ranks,
        min_length,
        keep,
    })
}

proptest! {
    #![proptest_config(seeded(50))]

    #[test]
    fn json_lines(
        case in cases(),
        (n, symbols, longest, pieces) in (0..12_000usize, 1..9u8, 1..2000usize, 1..60usize),
        (parts, seed) in any::<(bool, u64)>(),
    ) {
        let characters = ['a', 'é', 'è', '©', '€', '"', '\n', '😀'];
        let text: Vec<char> = repetitive(n, &Vec::from_iter(0..symbols), longest, seed).iter().map(|&at| characters[at as usize]).collect();
        let strings: Vec<String> = cut(&text, pieces, seed).into_iter().map(String::from_iter).collect();
        let documents: Vec<_> = strings.iter().map(String::as_bytes).collect();
        let record = |text: &str| format!("{{\"z\": [1.50], \"text\": {} , \"a\":null}}\n", serde_json::json!(text));

        let mut ranges = brute_force(&documents, case.min_length, case.keep);
        for (string, ranges) in strings.iter().zip(&mut ranges) {
            for range in ranges.iter_mut() {
                let whole: Vec<_> = (range.start..=range.end).filter(|&at| string.is_char_boundary(at)).collect();
                *range = whole.first().map_or(0..0, |&first| first..whole[whole.len() - 1]);
            }
            ranges.retain(|range| !range.is_empty());
        }
        let input: String = strings.iter().map(|string| record(string)).collect();
        let outcome = run(input.as_bytes(), case, |options| {
            options.request.reading.format = InputFormat::Jsonl;
            options.request.output.parts = parts;
        });
        prop_assert_eq!(outcome.ranges, in_text(&documents, &ranges, 0));
        let left: Vec<_> = documents.iter().zip(&ranges).map(|(document, ranges)| String::from_utf8(without(document, ranges)).unwrap()).collect();
        prop_assert_eq!(String::from_utf8(outcome.written).unwrap(), left.iter().map(|text| record(text)).collect::<String>());
        prop_assert_eq!(outcome.summary.symbols_out, left.concat().len() as u64);
    }

    #[test]
    fn raw_bytes_and_tokens_in_any_format(
        case in cases(),
        (n, symbols, longest, pieces) in (1..20_000usize, 1..100u8, 1..2000usize, 1..20usize),
        format in prop::sample::select(vec![OutputFormat::Sa, OutputFormat::Npy, OutputFormat::Dedup, OutputFormat::Infinigram]),
        (each, input_format) in prop::sample::select(vec![(1, InputFormat::Raw), (2, InputFormat::U16), (4, InputFormat::U32)]),
        seed in any::<u64>(),
    ) {
        // Tokens share bytes, so that a match of bytes could begin within one.
        let token = |&symbol: &u8| u32::from_le_bytes(if each == 1 { [symbol; 4] } else { [symbol % 10, symbol / 10, 1, 1] });
        let text: Vec<u32> = repetitive(n, &Vec::from_iter(0..symbols), longest, seed).iter().map(token).collect();
        let separated = format == OutputFormat::Infinigram;
        let documents = cut(&text, if separated { pieces } else { 1 }, seed);
        let file = |documents: &mut dyn Iterator<Item = Vec<u32>>| {
            let tokens = documents.flat_map(|document| separated.then_some(u32::MAX).into_iter().chain(document));
            tokens.flat_map(|token| token.to_le_bytes().into_iter().take(each)).collect::<Vec<_>>()
        };
        let ranges = brute_force(&documents, case.min_length, case.keep);
        let outcome = run(&file(&mut documents.iter().map(|document| document.to_vec())), case, |options| {
            options.request.reading.format = input_format;
            options.request.output.format = format;
        });
        prop_assert_eq!(outcome.ranges, in_text(&documents, &ranges, separated.into()));
        prop_assert!(outcome.written == file(&mut documents.iter().zip(&ranges).map(|(document, ranges)| without(document, ranges))));
    }
}

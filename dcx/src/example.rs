//! Checks the small text and the records that `docs/architecture.md` shows, against the code that
//! samples, discards, walks, compares and lays out records.

use std::collections::BTreeMap;

use sufflux_em::comm::ProcessRank;

use crate::{
    induce::{
        item::index_of,
        walk::{self, Walk},
    },
    level::Level,
    name::{discard::Classes, naming::FlaggedName},
    plan::{planner::Planner, tuning::Tuning},
    record::{
        GroupFormat,
        endings::ENDING_BITS,
        format::{SampleFormat, SuffixFormat},
        phrase::{Form, Phrase},
    },
    sample::{
        Minimizer, Novelty, Triggers,
        cover::Cover,
        scheme::{Sample, Scheme},
    },
    sort_io::sink::SinkWants,
    text::{Alphabet, Chunk, Chunks, Encoding, Text, bits},
};

const PAGE: &str = include_str!("../../docs/architecture.md");
const TEXT: &str = "abracadabra";

/// Fails unless the page has a line of `title` and `cells`, ignoring bars, blanks and backticks.
#[track_caller]
fn assert_line(title: &str, cells: impl IntoIterator<Item = impl ToString>) {
    fn cells_of(line: &str) -> Vec<&str> {
        line.split([' ', '|', '`']).filter(|word| !word.is_empty()).collect()
    }
    let cells: Vec<_> = cells.into_iter().map(|cell| cell.to_string()).collect();
    let expected = format!("{title} {}", cells.join(" "));
    assert!(PAGE.lines().any(|line| cells_of(line) == cells_of(&expected)), "no line: {expected}");
}

/// Up to `len` symbols of the text, from `position` on.
fn key(position: usize, len: usize) -> &'static str {
    &TEXT[position..TEXT.len().min(position + len)]
}

fn level(n: u64, symbol_bits: usize, sample: impl Fn(&Text) -> Sample) -> Level {
    let text = Text::top(Chunks::new(n, 1, 16, 0), symbol_bits);
    Level { depth: 0, text, sample: sample(&text), owner: ProcessRank::ROOT }
}

/// The name of the sample at each position.
fn name_samples(level: &Level, samples: &[usize]) -> BTreeMap<usize, usize> {
    let keys: Vec<_> = samples.iter().map(|&at| key(at, level.sample.reach() + 1)).collect();
    let names: Vec<_> =
        keys.iter().map(|key| keys.iter().filter(|other| *other < key).count()).collect();
    assert_line("sample", samples);
    assert_line("key", keys);
    assert_line("name", &names);
    samples.iter().copied().zip(names).collect()
}

/// The positions of the samples that are kept, class after class.
fn discard(level: &Level, names: &BTreeMap<usize, usize>) -> Vec<usize> {
    let samples: Vec<_> = names.keys().copied().collect();
    let flagged = |index: usize| {
        let name = names[&samples[index]];
        FlaggedName::new(name as u64, names.values().filter(|&&other| other == name).count() == 1)
    };
    let mut kept = Vec::new();
    for class in 0..level.sample.classes() {
        Classes::new(level, 0).walk(class, samples.len(), flagged, |index, _, is_kept| {
            kept.extend(is_kept.then_some(samples[index]));
        });
    }
    kept
}

/// The rank of the sample at each position.
fn rank_samples(names: &BTreeMap<usize, usize>, kept: &[usize]) -> BTreeMap<usize, usize> {
    let reduced: Vec<_> = kept.iter().map(|sample| names[sample]).collect();
    let mut order: Vec<_> = (0..reduced.len()).collect();
    order.sort_by_key(|&at| &reduced[at..]);
    let sorted: Vec<_> = order.iter().map(|&at| kept[at]).collect();
    assert_line("kept sample", kept);
    assert_line("reduced text", &reduced);
    assert_line("by their suffixes", &sorted);

    let rank = |(&sample, &name): (&usize, &usize)| {
        let mut with_same_name = sorted.iter().filter(|other| names[other] == name);
        (sample, name + 1 + with_same_name.position(|&other| other == sample).unwrap_or(0))
    };
    let ranks: BTreeMap<_, _> = names.iter().map(rank).collect();
    assert_line("rank", ranks.values());
    ranks
}

#[test]
fn the_small_text_has_the_numbers_that_the_page_gives() {
    let cover = Cover::of(3);
    let level = &level(TEXT.len() as u64, 3, |text| Sample::of_cover(text, cover));
    let mut bitmap = [0];
    cover.mark(0, TEXT.len(), &mut bitmap);
    let mut samples = Vec::new();
    bits::each_one(&bitmap, |position| samples.push(position));
    let names = name_samples(level, &samples);
    let ranks = rank_samples(&names, &discard(level, &names));

    let key = |position: usize| key(position, level.sample.reach());
    let carried = |position: usize, index: usize| {
        ranks.range(position..).nth(index).map_or(0, |(_, &rank)| rank)
    };
    let compared_ranks = |a: usize, b: usize| {
        let [of_a, of_b] = cover.compared_ranks(a % cover.period, b % cover.period);
        [carried(a, of_a), carried(b, of_b)]
    };
    let mut array: Vec<_> = (0..TEXT.len()).collect();
    array.sort_by(|&a, &b| {
        key(a).cmp(key(b)).then_with(|| compared_ranks(a, b)[0].cmp(&compared_ranks(a, b)[1]))
    });
    assert_line("position", &array);
    assert_line("key", array.iter().map(|&at| key(at)));
    assert_line("ranks", array.iter().map(|&at| format!("{},{}", carried(at, 0), carried(at, 1))));
    for pair in array.windows(2).filter(|pair| key(pair[0]) == key(pair[1])) {
        let is_sample = |position: usize| cover.members.contains(&(position % cover.period));
        let shift =
            (0..).find(|shift| is_sample(pair[0] + shift) && is_sample(pair[1] + shift)).unwrap();
        let [first, second] = compared_ranks(pair[0], pair[1]);
        let samples = format!("{} and {}", pair[0] + shift, pair[1] + shift);
        assert_line(
            key(pair[0]),
            [format!("{} and {} {shift} {samples} {first} < {second}", pair[0], pair[1])],
        );
    }

    assert!(array.is_sorted_by_key(|&position| &TEXT[position..]));
}

#[test]
fn the_small_text_has_the_groups_that_the_page_gives() {
    // The walk reads a word before each phrase, so the text lies further on in its buffer.
    const MARGIN_WORDS: usize = 1;
    let alphabet = Alphabet::new(b"abcdr".map(u32::from).into(), Encoding::numeric(1));
    let symbol_bits = alphabet.bits();
    let mut symbols = [0; 64];
    alphabet.pack(format!("a{TEXT}").as_bytes(), &mut symbols[MARGIN_WORDS..]);
    let mut minimizer = Minimizer {
        window: 3,
        gram: 1,
        far: 0,
        narrow: None,
        triggers: Triggers::default(),
        has_single_triggers: false,
    };
    let class_of_a = minimizer.hasher(symbol_bits).class(0);
    minimizer.triggers.insert(class_of_a.into());
    let level =
        &level(TEXT.len() as u64, symbol_bits, |_| Sample::new(Scheme::Minimizer(minimizer), 5, 5));
    let mut marks = [0];
    minimizer.mark(
        &level.text,
        &Chunk::loose(0..TEXT.len() as u64, &symbols[MARGIN_WORDS..]),
        &mut [0; 2],
        &mut marks,
    );
    let mut samples = Vec::new();
    bits::each_one(&marks, |position| samples.push(position));

    let first_of = |sample: usize| {
        samples.iter().rfind(|&&other| other < sample).map_or(0, |before| before + 1)
    };
    let mut by_rank = samples.clone();
    by_rank.sort_by_key(|&sample| &TEXT[sample..]);
    assert_line("sample, by rank", &by_rank);
    assert_line("its phrase", by_rank.iter().map(|&sample| &TEXT[first_of(sample)..=sample]));

    let phrase = |(rank, &sample): (u32, &usize)| Phrase {
        label: sample as u64,
        class: (sample - first_of(sample)) as u32,
        form: Form::new(0, 1, None, false),
        sample_at: (64 * MARGIN_WORDS + (sample + 1) * symbol_bits) as u32,
        rank,
    };
    let mut phrases: Vec<_> = (0..).zip(&by_rank).map(phrase).collect();
    let mut lists: Vec<_> = (0..walk::list_words(phrases.len()) as u64).collect();
    let format = &GroupFormat::new(level, minimizer, 0);
    let mut walk = Walk::begin(format, 1, &mut phrases, &symbols, &mut lists, by_rank.len());
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    while !walk.items().is_empty() {
        let mut cells = Vec::new();
        for phrase in walk.items().iter().map(|&item| &walk.phrases[index_of(item)]) {
            let mut record = [0; 2];
            format.put_key(walk.symbols, phrase, walk.depth, &mut record);
            let position = phrase.label as usize - walk.depth;
            let group = groups.entry(record).or_default();
            cells.extend(group.is_empty().then(|| format!("{}:", key(position, walk.depth + 1))));
            cells.push(position.to_string());
            group.push(position);
        }
        assert_line(&format!("depth {}", walk.depth), cells);
        walk.step();
    }
    let array = groups.into_values().flatten().collect::<Vec<_>>();
    assert_line("the array", &array);
    assert!(array.len() == TEXT.len() && array.is_sorted_by_key(|&position| &TEXT[position..]));
}

#[test]
fn records_have_the_bits_that_the_page_gives() {
    const N: u64 = 1 << 28;
    let planner = Planner {
        narrow: None,
        sampler: None,
        ranks: 1,
        share: 0,
        threads: 1,
        tuning: Tuning::default(),
        seed: 0,
        n: N,
        symbol_bits: 8,
    };
    let by_minimizers = &level(N, 8, |text| {
        let like_proteins = Novelty { long: 1.0, short: 1.0 };
        let candidate = planner.candidate(text, like_proteins, SinkWants::default(), 0);
        let scheme = Scheme::Minimizer(candidate.minimizer);
        Sample::new(scheme, N / 5, text.chunks.size() / 2)
    });
    let by_cover = &level(N, 8, |text| planner.cover_sample(text));
    assert_eq!(by_cover.sample.describe(), "dc21");

    let format = SampleFormat::new(by_minimizers);
    let key = 8 * format.key_symbols;
    let address = usize::from(format.label.bits);
    let unused = 64 * format.width - key - ENDING_BITS - address;
    assert_line(&format!("{} bits:", 64 * format.width), [key, unused, ENDING_BITS, address]);

    for level in [by_minimizers, by_cover] {
        let format = SuffixFormat::new(level);
        let key = 8 * format.key_symbols;
        let mut fields =
            vec![key, format.ranks_start - key, level.sample.classes() * format.rank_bits];
        fields.extend(level.sample.cover().map(|_| usize::from(format.residue().bits)));
        fields.extend([format.label.bits, format.preceding.bits].map(usize::from));
        assert_line(&format!("{} bits:", 64 * format.width), fields);
    }
}

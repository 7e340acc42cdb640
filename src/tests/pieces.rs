//! Inputs that are read in pieces, against one thread that reads them in turn.

use std::{io::Write, path::PathBuf, sync::Mutex};

use fastrand::Rng;
use sufflux_corpus::{
    Decoding, Element, Notes, Part, Reading, Sink, UNLIMITED_MEMORY, numpy_header,
};
use sufflux_em::{Event, clock::Clock, journal::Journal, scratch::Traffic};
use sufflux_index::documents::{NameTable, TableEntry, TableHeader};

use super::*;
use crate::{
    InputFormat,
    dups::DupsOptions,
    ingest::{Ingest, InputSearch, Shards, stamps::InputGuard},
    sys::budget,
};

/// Pieces of 2 KiB, and room for several threads with a window each.
const SMALL_PIECES: Tuning = Tuning { buffers: Some(24 << 20), chunk_bits: 8, ..TINY };

#[derive(Debug, Default, PartialEq)]
struct Read {
    text: Vec<u8>,
    docs: Vec<u8>,
    warnings: Vec<String>,
}

#[derive(Default)]
struct Collector {
    text: Vec<u8>,
    start: usize,
    documents: Vec<(usize, Vec<u8>)>,
}

impl Sink for Collector {
    fn begin(&mut self, part: Part) -> Result<()> {
        self.start = if part == Part::Record { self.text.len() } else { self.start };
        Ok(())
    }

    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        self.text.extend(bytes);
        Ok(())
    }

    fn retract(&mut self) -> Result<()> {
        self.text.truncate(self.start);
        Ok(())
    }

    fn document(&mut self, name: &[u8]) -> Result<()> {
        self.documents.push((self.start, name.into()));
        Ok(())
    }
}

fn in_turn(paths: &[PathBuf], reading: &Reading) -> Result<Read> {
    let watch = &Watch::default();
    let search = InputSearch { reading, shards: Shards::All(1), memory: UNLIMITED_MEMORY, watch };
    let inputs = search.find(paths)?;
    let traffic = &Traffic::default();
    let decoding = Decoding { reading, traffic, check: &|| Ok(()), memory: UNLIMITED_MEMORY };
    let mut all = Collector::default();
    let mut notes = Notes::default();
    for input in inputs.all() {
        notes.append(input.decode(decoding, &|_| (), &mut all)?.1);
    }
    let mut docs =
        bytemuck::bytes_of(&TableHeader::new(NameTable::Documents, all.documents.len() as u64))
            .to_vec();
    let mut name_end = 0;
    for (start, name) in &all.documents {
        name_end += name.len() as u64;
        let start = (start / inputs.format().symbol_bytes()) as u64;
        docs.extend(bytemuck::bytes_of(&TableEntry { start, name_end }));
    }
    docs.extend(all.documents.iter().flat_map(|(_, name)| name));
    let docs = if inputs.separator(reading).is_some() { docs } else { Vec::new() };
    Ok(Read { text: all.text, docs, warnings: notes.warnings().collect() })
}

fn in_pieces(paths: &[PathBuf], reading: &Reading, ranks: usize, threads: usize) -> Result<Read> {
    let folder = tempfile::tempdir().unwrap();
    let mut request = options(folder.path(), None).request;
    request.resources.threads = threads;
    let warnings = Mutex::new(Vec::new());
    let watch = &Watch::new(|event| {
        if let Event::Warning(text) = event {
            warnings.lock().unwrap().push(text.to_owned());
        }
    });
    let read = |comm: &sufflux_em::comm::Comm| {
        let state = &folder.path().join(comm.rank().to_string());
        fs::create_dir(state).unwrap();
        let search =
            InputSearch { reading, shards: Shards::own(comm), memory: UNLIMITED_MEMORY, watch };
        let inputs = search.find_together(comm, paths)?;
        let tuning = &SMALL_PIECES;
        let folders = std::slice::from_ref(state);
        let outputs = request.outputs(&inputs, reading);
        Ingest {
            purpose: crate::ingest::Purpose::Index,
            ctx: &budget::context(
                comm,
                watch,
                &request.resources,
                tuning,
                0,
                Some(state),
                folders,
            )?,
            journal: &Journal::blank(false, Vec::new()),
            clock: &Clock::new(1.0),
            request: &request,
            inputs: &inputs,
            reading,
            outputs: &outputs,
            tuning,
            guard: InputGuard::default(),
        }
        .run()?;
        Ok(outputs)
    };
    let outputs = in_process(ranks, |comm| comm.agree(read(comm))).remove(0)?;
    let [text, docs] = [outputs.text, outputs.docs]
        .map(|staged| staged.map_or(Vec::new(), |staged| fs::read(staged.temporary).unwrap()));
    let mut warnings = warnings.lock().unwrap().clone();
    warnings.retain(|warning| !warning.contains("never occurs"));
    Ok(Read { text, docs, warnings })
}

fn letters(rng: &mut Rng, alphabet: &[u8], len: usize) -> String {
    (0..len).map(|_| alphabet[rng.usize(..alphabet.len())] as char).collect()
}

/// A random length: mostly short, and now and then many pieces long.
fn length(rng: &mut Rng) -> usize {
    if rng.u8(..60) == 0 { rng.usize(..90_000) } else { rng.usize(..200) }
}

fn wrapped(rng: &mut Rng, text: &str, end: &str) -> String {
    let width = if rng.bool() { 60 } else { usize::MAX };
    text.as_bytes().chunks(width).map(|line| format!("{}{end}", line.escape_ascii())).collect()
}

/// A random record, which is broken with a chance of about one in `odds`.
fn record(rng: &mut Rng, format: InputFormat, end: &str, odds: u32) -> String {
    let is_bad = rng.u32(..odds) == 0;
    let len = length(rng);
    let bases = letters(rng, if is_bad { b"AC?" } else { b"ACGTn" }, len);
    let blank = ["", "", "", end][rng.usize(..4)];
    match format {
        InputFormat::Lines if rng.u8(..40) == 0 => format!("{bases}\r.{end}"),
        InputFormat::Lines => format!("{bases}{end}"),
        InputFormat::Jsonl => {
            let id = ["", "", r#""id": "a name", "#][rng.usize(..3)];
            let escape = ["", "\\n", "\\u00e9", "\\ud800"][rng.usize(..70).saturating_sub(66)];
            let close = if is_bad { "" } else { "}" };
            format!(r#"{blank} {{{id}"text": "{bases}{escape}"{close}{end}"#)
        }
        InputFormat::Fasta => {
            let comment = if rng.u8(..9) == 0 { format!(";>{end}") } else { String::new() };
            format!(">{len} x{end}{}{comment}{blank}", wrapped(rng, &bases, end))
        }
        // Qualities that look like headers and + lines mislead a guess.
        _ if rng.u8(..5) == 0 => {
            let qualities = letters(rng, b"@+A", len);
            let [bases, qualities] = [bases, qualities].map(|text| wrapped(rng, &text, end));
            format!("@{len}{end}{bases}+{end}{qualities}")
        }
        _ => format!("@{len}{end}{bases}{end}+{end}{}{end}{blank}", letters(rng, b"@+A", len)),
    }
}

fn content(rng: &mut Rng, format: InputFormat, odds: u32) -> Vec<u8> {
    let count = rng.usize(1..400);
    if format == InputFormat::U16 {
        let tokens: Vec<_> =
            (0..count).flat_map(|_| vec![rng.u32(..3) * 256; length(rng) / 4]).collect();
        let tokens: Vec<_> =
            tokens.iter().map(|&token| if rng.u8(..50) == 0 { 1 } else { token }).collect();
        let element = Element::try_from(["<u2", ">u2", "<i8"][rng.usize(..3)].to_owned()).unwrap();
        let mut bytes = numpy_header(element, tokens.len() as u64);
        tokens.iter().for_each(|&token| element.write(token, &mut bytes));
        bytes.truncate(bytes.len() - usize::from(rng.u32(..odds / 100) == 0));
        return bytes;
    }
    let end = ["\n", "\r\n"][rng.usize(..2)];
    let text: String = (0..count).map(|_| record(rng, format, end, odds)).collect();
    if rng.bool() { text.into() } else { text.trim_end().into() }
}

/// Compresses `bytes` in a random way. Returns the extension for that codec, and the file.
fn compress(rng: &mut Rng, mut bytes: &[u8]) -> (&'static str, Vec<u8>) {
    let gzip = |bytes: &[u8]| {
        let mut writer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        writer.write_all(bytes).unwrap();
        writer.finish().unwrap()
    };
    let kind = rng.u8(..6);
    let mut blocks = Vec::new();
    while !bytes.is_empty() {
        let most = if rng.u8(..30) == 0 { 30_000 } else { 1500 };
        blocks.push(bytes.split_off(..rng.usize(..most).min(bytes.len())).unwrap());
    }
    match kind {
        0 | 1 => ("", blocks.concat()),
        2 => (".gz", gzip(&blocks.concat())),
        3 if blocks.len() % 2 == 0 => {
            let mut writer = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
            writer.write_all(&blocks.concat()).unwrap();
            (".bz2", writer.finish().unwrap())
        }
        3 => (".zst", zstd::encode_all(&blocks.concat()[..], 1).unwrap()),
        4 => {
            let mut writer = noodles_bgzf::io::Writer::new(Vec::new());
            for block in blocks {
                writer.write_all(block).unwrap();
                writer.flush().unwrap();
            }
            let mut file = writer.finish().unwrap();
            // Some files lack their end block, and some have other bytes after it.
            file.resize(file.len() + [0, 0, 28, 40][rng.usize(..4)] - 28, b'x');
            (".gz", file)
        }
        _ => {
            // Skippable frames, with what looks like a frame in them.
            let decoy = zstd::bulk::compress(b"\n>x\nAC\n{\"text\": \"\"}\n", 1).unwrap();
            let skipped =
                [b"\x50\x2A\x4D\x18", &(decoy.len() as u32).to_le_bytes(), &decoy[..]].concat();
            let frame = |block: &&[u8]| {
                let before = if rng.u8(..9) == 0 { &skipped[..] } else { &[] };
                [before, &zstd::bulk::compress(block, 1).unwrap()].concat()
            };
            (".zst", blocks.iter().flat_map(frame).collect())
        }
    }
}

/// Set `SUFFLUX_FUZZ` to a number of cases for a long run.
#[test]
fn text_names_warnings_and_errors_are_those_of_one_thread() {
    use InputFormat::{Auto, Fasta, Fastq, Jsonl, Lines, U16};
    let cases = std::env::var("SUFFLUX_FUZZ").map_or(72, |cases| cases.parse().unwrap());
    let mut errors = 0;
    let mut warnings = 0;
    for seed in 0..cases {
        let rng = &mut Rng::with_seed(seed);
        let folder = tempfile::tempdir().unwrap();
        let format = [Jsonl, Fasta, Fastq, Lines, U16, Auto][seed as usize % 6];
        let skip_bad = rng.bool();
        let separator = (format == U16 && rng.bool()).then_some(1);
        let reading = &Reading { format, skip_bad, separator, ..Reading::default() };
        let files = if format == Auto { 2 } else { [1, 1, 3][rng.usize(..3)] };
        let write = |number: usize| {
            // Without --skip-bad, ranks may find the errors of different files in any order.
            let odds = if skip_bad && format != U16 {
                30
            } else if number == 0 {
                400
            } else {
                u32::MAX
            };
            let content = content(rng, if format == Auto { Lines } else { format }, odds);
            let (extension, bytes) = compress(rng, &content);
            let path = folder.path().join(format!("{number}{extension}"));
            fs::write(&path, bytes).unwrap();
            path
        };
        let paths: &Vec<_> = &(0..files).map(write).collect();
        let expected = in_turn(paths, reading);
        for (ranks, threads) in [(1, 3), (rng.usize(2..7), rng.usize(1..3))] {
            let case = format!("seed {seed} on {ranks} ranks of {threads}");
            match (&expected, in_pieces(paths, reading, ranks, threads)) {
                (Ok(expected), Ok(read)) => {
                    assert_eq!(read.warnings, expected.warnings, "{case}");
                    assert!(read == *expected, "{case}");
                }
                (Err(expected), Err(error)) => {
                    assert!(error.to_string().ends_with(&expected.to_string()), "{case}: {error}");
                }
                (expected, read) => {
                    panic!("{case}: {:?} for {:?}", read.err(), expected.as_ref().err())
                }
            }
        }
        errors += u64::from(expected.is_err());
        warnings += u64::from(expected.is_ok_and(|read| !read.warnings.is_empty()));
    }
    assert!(
        (cases / 20..cases / 2).contains(&errors) && warnings > cases / 5,
        "{errors} {warnings}"
    );
}

#[test]
fn dups_writes_in_pieces_what_it_writes_in_one() {
    use InputFormat::{Fasta, Fastq, Jsonl, Lines, U16};
    let cases = std::env::var("SUFFLUX_FUZZ").map_or(15, |cases| cases.parse().unwrap());
    for seed in 0..cases {
        let rng = &mut Rng::with_seed(seed);
        let folder = tempfile::tempdir().unwrap();
        let format = [Jsonl, Fasta, Fastq, Lines, U16][seed as usize % 5];
        let write = |number: usize| {
            let content = content(rng, format, if format == U16 { u32::MAX } else { 30 });
            let (extension, bytes) = compress(rng, &content);
            let path = folder.path().join(format!("{number}{extension}"));
            fs::write(&path, bytes).unwrap();
            path
        };
        let mut built = options(folder.path(), None);
        built.request.inputs = (0..1 + seed as usize % 2).map(write).collect();
        let separator = (format == U16).then_some(1);
        built.request.reading = Reading { format, skip_bad: true, separator, ..Reading::default() };
        let one_piece = Tuning { chunk_bits: 16, ..SMALL_PIECES };
        build_tuned(1, &built, one_piece).unwrap();

        let drop_empty = rng.bool();
        let written = |ranks: usize, tuning: &Tuning| {
            let path = folder.path().join("clean");
            let options = DupsOptions {
                dropping: crate::dups::Dropping { empty: drop_empty, ..Default::default() },
                force: true,
                ..dups::writing(&built, 9, &path)
            };
            let watch = &Watch::default();
            let search =
                |comm: &_| crate::dups::dups(comm, &options, tuning, watch, &mut |_| Ok(()));
            in_process(ranks, search).remove(0).unwrap();
            fs::read(path).unwrap()
        };
        assert!(written(rng.usize(1..5), &SMALL_PIECES) == written(1, &one_piece), "seed {seed}");
    }
}

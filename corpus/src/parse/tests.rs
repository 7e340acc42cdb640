//! The parsers against other crates and plain models, through buffers that end anywhere.

use std::io::{self, Read};

use serde_json::{Value, json};

use super::*;
use crate::{
    element::Element,
    file::Input,
    header::TokenFile,
    identify::Unopened,
    lookahead::Lookahead,
    piece::{Fit, Start, UNBOUNDED},
    signature::sniff::HEAD_BYTES,
};

/// For a record, and for a decompressor's window.
const MEMORY: u64 = 1 << 24;

#[derive(Debug, Default, PartialEq)]
struct Found {
    text: Vec<u8>,
    names: Vec<Vec<u8>>,
    /// Where the last document ended.
    end: usize,
}

impl Sink for Found {
    fn text(&mut self, bytes: &[u8]) -> Result<()> {
        self.text.extend(bytes);
        Ok(())
    }

    fn document(&mut self, name: &[u8]) -> Result<()> {
        self.names.push(name.to_vec());
        self.end = self.text.len();
        Ok(())
    }

    fn retract(&mut self) -> Result<()> {
        self.text.truncate(self.end);
        Ok(())
    }
}

#[derive(Debug)]
struct Parsed {
    found: Found,
    warnings: Vec<String>,
}

struct ShortReads<'a> {
    bytes: &'a [u8],
    read_len: usize,
}

impl Read for ShortReads<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = into.len().min(self.read_len);
        self.bytes.read(&mut into[..len])
    }
}

fn parse_as(reading: &Reading, name: &str, bytes: &[u8], read_len: usize) -> Result<Parsed> {
    let notes = RefCell::<Notes>::default();
    let source = ShortReads { bytes, read_len };
    let input = Input::named(name);
    let opened = Unopened::of(&input, reading).open(source, MEMORY, &notes)?;
    let mut found = Found::default();
    super::parse(opened, reading, &mut found, &notes)?;
    Ok(Parsed { found, warnings: notes.borrow().warnings().collect() })
}

fn parse(name: &str, bytes: &[u8]) -> Result<Parsed> {
    parse_as(&Reading::default(), name, bytes, 1)
}

/// The head is buffered at once, so blank lines take the content past it, to where the buffer ends
/// every `read_len` bytes. With 0, the content stays in the head.
fn parse_in_reads_of(name: &str, bytes: &[u8], read_len: usize) -> Result<Parsed> {
    if read_len == 0 {
        return parse(name, bytes);
    }
    let padded = [&[b'\n'; HEAD_BYTES], bytes].concat();
    parse_as(&Reading::default(), name, &padded, read_len)
}

fn random_string(rng: &mut fastrand::Rng) -> String {
    let characters: Vec<_> = "ab \"\\/\n\t\u{1}\u{7f}é€😀".chars().collect();
    (0..rng.usize(..12)).map(|_| characters[rng.usize(..characters.len())]).collect()
}

fn random_value(rng: &mut fastrand::Rng, depth: usize) -> Value {
    match rng.u8(..if depth == 0 { 4 } else { 6 }) {
        0 => json!([null, true, false])[rng.usize(..3)].clone(),
        1 => json!(rng.i32(..)),
        2 => json!(rng.f64() * 1e-7),
        3 => json!(random_string(rng)),
        4 => (0..rng.usize(..3)).map(|_| random_value(rng, depth - 1)).collect(),
        _ => (0..rng.usize(..3))
            .map(|at| (["text", "id"][at], random_value(rng, depth - 1)))
            .collect(),
    }
}

/// Set `SUFFLUX_FUZZ` to a number of cases for a long run.
fn cases() -> u64 {
    std::env::var("SUFFLUX_FUZZ").map_or(5000, |cases| cases.parse().unwrap())
}

/// Changes, adds or removes one byte, or cuts the end off. A new byte is one of `pool`.
fn mutate(rng: &mut fastrand::Rng, bytes: &mut Vec<u8>, pool: &[u8]) {
    let at = rng.usize(..bytes.len());
    let byte = pool[rng.usize(..pool.len())];
    match rng.u8(..4) {
        0 => bytes[at] = byte,
        1 => bytes.insert(at, byte),
        2 => drop(bytes.remove(at)),
        _ => bytes.truncate(at + 1),
    }
}

/// sufflux is more lenient with lone surrogates and huge numbers, and stricter with a key that is there twice.
fn may_differ(error: &serde_json::Error) -> bool {
    let message = error.to_string();
    ["surrogate", "hex escape", "range"].iter().any(|word| message.contains(word))
}

#[test]
fn json_lines_agree_with_serde_json_also_when_damaged() {
    let mut refused = 0;
    for case in 0..cases() {
        let rng = &mut fastrand::Rng::with_seed(case);
        let mut line =
            json!({"a": random_value(rng, 3), "text": random_string(rng), "z": random_value(rng, 3)}).to_string();
        if rng.bool() {
            line = line.replace('é', "\\u00E9").replace('😀', "\\ud83d\\ude00");
        }
        let mut line = line.into_bytes();
        if rng.bool() {
            mutate(rng, &mut line, b"{}[]\",:\\ 0-.eu\x01\xC3\xFF");
        }
        let ours = parse_in_reads_of("x.jsonl", &line, rng.usize(1..9)).ok();
        let theirs = serde_json::from_slice::<Value>(&line);
        if theirs.as_ref().is_err_and(may_differ) {
            continue;
        }
        let record = theirs.unwrap_or_default();
        let expected = record["text"].as_str().map(|text| [text.as_bytes(), &[0xFF]].concat());
        refused += u64::from(expected.is_none());
        assert_eq!(ours.map(|parsed| parsed.found.text), expected, "{}", line.escape_ascii());
    }
    assert!(refused > cases() / 10);
}

#[test]
fn lone_surrogates_are_replaced_and_counted() {
    let Parsed { found, warnings } =
        parse("x.jsonl", br#"{"id": 7, "text": "\ud800\ud83d\ude00a\udc00\ud800"}"#).unwrap();
    assert_eq!(found.text, ["\u{FFFD}😀a\u{FFFD}\u{FFFD}".as_bytes(), &[0xFF]].concat());
    assert_eq!(found.names, [b"7"]);
    assert!(warnings[0].starts_with("read 3 lone"), "{warnings:?}");
}

fn random_sequences(rng: &mut fastrand::Rng, is_fastq: bool) -> Vec<u8> {
    let end = ["\n", "\r\n"][rng.usize(..2)];
    let mut file = String::new();
    for record in 0..rng.usize(1..4) {
        let bases: Vec<_> =
            (0..rng.usize(1..40)).map(|_| b"ACGTNacgtRy"[rng.usize(..11)]).collect();
        let width = if is_fastq { 40 } else { rng.usize(1..20) };
        let lines: String =
            bases.chunks(width).map(|line| format!("{}{end}", line.escape_ascii())).collect();
        if is_fastq {
            let qualities = "@".repeat(bases.len());
            file += &format!("@r{record} more{end}{lines}+{end}{qualities}{end}");
        } else {
            file += &format!(">r{record} more{end}{lines}");
        }
    }
    file.into_bytes()
}

fn found_by_needletail(file: &[u8]) -> Found {
    let mut found = Found::default();
    let mut reader = needletail::parse_fastx_reader(file).unwrap();
    while let Some(record) = reader.next() {
        let record = record.unwrap();
        found.text.extend(record.seq().to_ascii_uppercase());
        found.text.push(b'\n');
        let name = record.id().split(|&byte| byte == b' ').next().unwrap();
        found.document(name).unwrap();
    }
    found
}

#[test]
fn sequences_agree_with_needletail_and_survive_damage() {
    for case in 0..cases() {
        let rng = &mut fastrand::Rng::with_seed(case);
        let is_fastq = rng.bool();
        let name = if is_fastq { "x.FQ" } else { "x.fa" };
        let mut file = random_sequences(rng, is_fastq);
        let ours = parse_in_reads_of(name, &file, rng.usize(..9)).unwrap();
        assert_eq!(ours.found, found_by_needletail(&file));

        mutate(rng, &mut file, b">@+\n\r \0\xFF");
        match parse_in_reads_of(name, &file, rng.usize(..9)) {
            Ok(Parsed { found, .. }) => {
                let separators = found.text.iter().filter(|byte| !byte.is_ascii_graphic());
                assert_eq!(separators.count(), found.names.len());
            }
            Err(error) => {
                assert!(error.to_string().starts_with(&format!("{name}, line ")), "{error}")
            }
        }
    }
}

#[test]
fn broken_input_names_its_line_and_cause() {
    let long = format!(">{}\nA\n", "n".repeat(LONGEST_NAME + 1));
    for (name, bytes, expected) in [
        ("x.fa", &b"ACGT\n"[..], "line 1: a FASTA record must begin with >"),
        ("x.fa", b">a\nAC>b\nGT\n", "line 2: a sequence cannot hold '>'"),
        ("x.fa", b">a\nAC7GT\n", "line 2: a sequence cannot hold '7'"),
        ("x.fa", b">a\nAC 7 GT\n", "line 2: a sequence cannot hold digits"),
        ("x.fa", b">a\n40 38 12\n", "line 2: a sequence cannot hold"),
        ("x.fa", b">a\nACGT\n//\n", "line 3: a sequence cannot hold '/'"),
        ("x.fa", b">a\rACGT\r", "line 1: a line ends in CR alone"),
        ("x.fa", b"\xFF\xFE>\0a\0", "UTF-16"),
        ("x.fa", long.as_bytes(), "limit of 65536"),
        ("x.fq", b"@a\nACGT\n+\nII", "line 4: the file ends after 2 of 4"),
        ("x.fq", b"@a\nACGT\n+\nII\n@b b\n", "line 5: the qualities do not match"),
        (
            "x.jsonl",
            b"{\"text\":\"a\"}\n\n{\"body\":\"a\"}\n",
            "line 3: there is no field \"text\"",
        ),
        ("x.jsonl", b"{\"text\":null}\n", "is not a string"),
        ("x.jsonl", b"{\"text\":\"a\",\"text\":\"b\"}\n", "twice"),
        ("x.jsonl", b"{\"text\":\"a\",\"b\":\"\xE9\"}\n", "line 1: a string is not UTF-8"),
        ("x.jsonl", b"{\"text\":\"a\"}\n{\"text\":\"a\n", "line 2: broken JSON: the record ends"),
        ("x.jsonl", b"{\"text\":\"a\"}\r{\"text\":\"a\"}\r", "line 1: a line ends in CR alone"),
        ("x.json", b"[{\"text\":\"a\"},\n{\n\"text\" 1}]", "line 3: record 2: broken JSON"),
        (
            "x.json",
            b"[{\"text\":\"a\"},\n{\"text\":\"a\"}\n",
            "line 3: the file ends before the array",
        ),
        ("x.json", b"[{\"text\":\"a\"},]", "a comma follows the last record"),
        ("x.json", b"[{\"text\":\"a\"}]\n[]", "line 2: broken JSON: more follows"),
        (
            "x.csv",
            b"id,text\n1,\"a\nb\"\n2,c,d\n",
            "line 4: the header has 2 cells, and this row 3",
        ),
        ("x.csv", b"id,text\n1,a\n2,\"b\n3,c\n", "line 3: a quote is never closed"),
        ("x.csv", b"id,text\n1,\"a\n2,\"b\"\n", "line 2: a quoted cell goes on"),
        ("x.csv", b"id,text\n1,caf\xE9\n", "line 2: it is not UTF-8, but perhaps Windows-1252"),
        ("x.csv", b"\xFF\xFEi\0d\0,\0", "UTF-16"),
        ("x.csv", b"id,text\r1,a\r", "line 1: a line ends in CR alone"),
        ("x.csv", b"\nid,body\n1,a\n", "line 2: there is no column \"text\" in the header id,body"),
        ("x.csv", b"text,text\n1,a\n", "twice"),
        (
            "x.wet",
            b"WARC/1.0\r\nWARC-Type: conversion\r\n\r\n",
            "line 1: the record has no valid Content-Length",
        ),
        (
            "x.wet",
            b"WARC/1.0\nWARC-Type: conversion\nContent-Length: 1\n\nabc\n\n",
            "line 1: the record does not end where",
        ),
        (
            "x.wet",
            b"WARC/1.0\nWARC-Type: conversion\nContent-Length: 99\n\nabc",
            "line 1: the file ends before",
        ),
        ("x.fa.gz", b">a\nACGTACGTACGT\n", "is not gzip"),
    ] {
        let error = parse(name, bytes).unwrap_err().to_string();
        assert!(error.starts_with(name) && error.contains(expected), "{error}");
    }
}

#[test]
fn what_python_writes_is_read_in_any_field() {
    let deep = "[{\"a\":".repeat(10_000) + "1" + &"}]".repeat(10_000);
    let line = format!(
        r#"{{"\udc00":[NaN,-Infinity,"\\ud800\ud800"],"deep":{deep},"text":"\\ud800\ufffd","id":{}}}"#,
        u128::MAX
    );
    let Parsed { found, warnings } = parse("x.jsonl", line.as_bytes()).unwrap();
    assert_eq!(found.text, ["\\ud800\u{FFFD}".as_bytes(), &[0xFF]].concat());
    assert_eq!(found.names, [u128::MAX.to_string().as_bytes()]);
    assert!(warnings.is_empty(), "{warnings:?}");
}

/// A file of each format that is parsed whole, with the `texts` as its documents.
fn files_of(texts: &[String], rng: &mut fastrand::Rng) -> [(&'static str, String); 4] {
    let end = ["\n", "\r\n"][rng.usize(..2)];
    let objects = texts.iter().map(|text| json!({"a": random_value(rng, 2), "text": text}));
    let array = Value::from_iter(objects);
    let table = |delimiter: &str| {
        let row = |text: &String| format!("\"{}\"{delimiter}1{end}", text.replace('"', "\"\""));
        format!("text{delimiter}n{end}{}", String::from_iter(texts.iter().map(row)))
    };
    let warc = |text: &String| {
        let length = text.len();
        format!(
            "WARC/1.0\r\nWARC-Type: conversion\r\nContent-Length: {length}\r\n\r\n{text}\r\n\r\n"
        )
    };
    [
        ("x.json", if rng.bool() { format!("{array}") } else { format!("{array:#}{end}") }),
        ("x.csv", table([",", ";"][rng.usize(..2)])),
        ("x.tsv", table("\t")),
        ("x.wet", texts.iter().map(warc).collect()),
    ]
}

#[test]
fn whole_records_give_their_texts_and_survive_damage() {
    let skipping = Reading { skip_bad: true, ..Reading::default() };
    for case in 0..cases() / 20 {
        let rng = &mut fastrand::Rng::with_seed(case);
        let texts: Vec<_> = (0..rng.usize(1..150)).map(|_| random_string(rng)).collect();
        let expected = Vec::from_iter(texts.iter().flat_map(|text| text.bytes().chain([0xFF])));
        for (name, file) in files_of(&texts, rng) {
            let ours = parse_as(&Reading::default(), name, file.as_bytes(), rng.usize(1..99));
            assert_eq!(ours.unwrap().found.text, expected, "{file}");

            let mut file = file.into_bytes();
            mutate(rng, &mut file, b"{}[]\",;\t\r\n\\9\xFF");
            match parse_as(&skipping, name, &file, rng.usize(1..99)) {
                Ok(Parsed { found, .. }) => {
                    let separators = found.text.iter().filter(|&&byte| byte == 0xFF).count();
                    assert!(separators == found.names.len() || found.text == file);
                }
                Err(error) => assert!(error.to_string().starts_with(name), "{error}"),
            }
        }
    }
}

/// Parses the piece of `file` that begins at `start` and ends at the offset `end`.
fn parse_piece(name: &str, file: &[u8], start: Start, end: u64) -> Result<(Covered, Found)> {
    let (reading, input, notes) = (Reading::default(), Input::named(name), RefCell::default());
    let offset = start.place().offset();
    let edge = &Edge::between(offset, end);
    let opened = Unopened::of(&input, &reading).open(file, MEMORY, &notes)?;
    let opened = Opened { bytes: Lookahead::new(&file[offset as usize..]), ..opened };
    let mut found = Found::default();
    let covered = parse_within(opened, Bounds { start, edge }, &reading, &mut found, &notes)?;
    Ok((covered, found))
}

#[test]
fn a_piece_usually_guesses_its_first_record() {
    let rng = &mut fastrand::Rng::with_seed(0);
    let mut line = |_| random_string(rng) + ["\n", ",1\n", ", and so\n", "\t1\n"][rng.usize(..4)];
    let texts: Vec<String> = (0..200).map(|text| (0..text % 9).map(&mut line).collect()).collect();
    let expected = Vec::from_iter(texts.iter().flat_map(|text| text.bytes().chain([0xFF])));
    for (name, file) in &files_of(&texts, rng)[1..] {
        let file = file.as_bytes();
        let mut right = 0;
        for _ in 0..200 {
            let cut = rng.u64(20..file.len() as u64 - 500);
            let (first, before) = parse_piece(name, file, Piece::WHOLE.start, cut).unwrap();
            let place = Place::default().after(&first).unwrap();
            if let Ok((second, after)) = parse_piece(name, file, Start::Guessed(cut), UNBOUNDED)
                && matches!(place.fit(&second), Fit::Starts)
            {
                assert_eq!([before.text, after.text].concat(), expected);
                right += 1;
            }
        }
        assert!(right >= 180, "{name}: {right} of 200");
    }
}

#[test]
fn a_long_record_is_measured_to_its_end() {
    let texts = ["short".into(), "x".repeat(3 << 20)];
    let lines = ("x.jsonl", format!("{{\"text\":\"short\"}}\n{}\n", json!({"text": texts[1]})));
    for (name, file) in
        files_of(&texts, &mut fastrand::Rng::with_seed(0)).into_iter().chain([lines])
    {
        let error = parse_as(&Reading::default(), name, file.as_bytes(), 1 << 16).unwrap_err();
        assert_eq!(error.kind(), sufflux_em::ErrorKind::Memory);
        let expected = format!("{name} needs 31MiB of memory for the record in line ");
        assert!(error.to_string().starts_with(&expected), "{error}");
    }
    let unclosed = format!("text\n\"{}\n", texts[1]);
    let error = parse_as(&Reading::default(), "x.csv", unclosed.as_bytes(), 1 << 16).unwrap_err();
    assert_eq!(error.to_string(), "x.csv, line 2: a quote is never closed");
}

/// A damaged record stands between two sound records, which must keep their text.
#[test]
fn a_bad_record_costs_only_itself() {
    let reading = Reading { skip_bad: true, ..Reading::default() };
    let mut skipped = 0;
    for case in 0..cases() {
        let rng = &mut fastrand::Rng::with_seed(case);
        let (name, record, separator) = [
            ("x.jsonl", "{\"id\":1,\"text\":\"GATTACA\",\"z\":[1]}\n", 0xFF),
            ("x.fa", ">a b\nGATT\nACA\n", b'\n'),
            ("x.fq", "@a\nGATTACA\n+\nIIIIIII\n", b'\n'),
        ][rng.usize(..3)];
        let mut middle = record.as_bytes().to_vec();
        mutate(rng, &mut middle, b"{}[]\",:\\ 0/\x01\xFF");
        let file = [record.as_bytes(), &middle, b"\n", record.as_bytes()].concat();
        let Parsed { found, warnings } = parse_as(&reading, name, &file, rng.usize(1..99)).unwrap();
        let whole = [b"GATTACA", &[separator][..]].concat();
        let is_bad = warnings.iter().any(|warning| warning.contains("bad record"));
        // FASTA that loses its > runs on in the record before.
        let keeps_first = found.text.starts_with(&whole) || name == "x.fa" && middle[0] != b'>';
        assert!(keeps_first && found.text.ends_with(&whole), "{}", file.escape_ascii());
        let is_refused = parse_as(&Reading::default(), name, &file, 99).is_err();
        assert_eq!(is_bad, is_refused, "{}", file.escape_ascii());
        skipped += u64::from(is_bad);
    }
    assert!(skipped > cases() / 4);
}

#[test]
fn a_damaged_header_is_read_or_refused() {
    let mut refused = 0;
    for case in 0..cases() {
        let rng = &mut fastrand::Rng::with_seed(case);
        // Only the bytes before the padding are damaged.
        let (name, form, padding_start) = [
            ("x.npy", TokenFile::NumPy(Element::unsigned(2)), 72),
            ("x.bin", TokenFile::LlmC16(1), 12),
        ][rng.usize(..2)];
        let tokens = [1, 0, 2, 1, 3, 2];
        let mut header = form.header(3).unwrap();
        let padding = header.split_off(padding_start);
        mutate(rng, &mut header, b"\0\x01\x02\xFF(),' 9L<>iuf");
        let file = [&header[..], &padding, &tokens].concat();
        match parse_as(&Reading::default(), name, &file, 99) {
            // It may have become no header at all, or that of another type.
            Ok(Parsed { found, warnings }) => {
                let is_raw = found.text.len() > padding.len();
                assert!(is_raw || found.text.len() <= 2 * tokens.len(), "{warnings:?}");
            }
            Err(error) => {
                assert!(error.to_string().starts_with(name), "{error}");
                refused += 1;
            }
        }
    }
    assert!(refused > cases() / 10);
}

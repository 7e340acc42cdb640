//! The parsers against crates that hold whole records, through buffers that end anywhere.

use std::io::{self, Read};

use serde_json::{Value, json};

use super::*;
use crate::input::identify::Unopened;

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

/// Gives a few bytes at a time.
struct Trickle<'a>(&'a [u8], usize);

impl Read for Trickle<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = into.len().min(self.1);
        self.0.read(&mut into[..len])
    }
}

/// The first 4 KiB are read at once, so blank lines take the content past them.
fn parse(name: &str, bytes: &[u8], buffer: usize) -> Result<(Found, Vec<String>)> {
    let padded = [&vec![b'\n'; if buffer > 0 { 4096 } else { 0 }][..], bytes].concat();
    parse_as(&Reading::default(), name, &padded, buffer.max(1))
}

/// Also returns the warnings.
fn parse_as(
    reading: &Reading,
    name: &str,
    bytes: &[u8],
    buffer: usize,
) -> Result<(Found, Vec<String>)> {
    let (notes, mut found) = (RefCell::<Notes>::default(), Found::default());
    let unopened = Unopened::file(Path::new(name), reading);
    let opened = unopened.open(Trickle(bytes, buffer), 1 << 24, &notes)?;
    super::parse(opened, reading, &mut found, None, &notes)?;
    Ok((found, notes.borrow().warnings().collect()))
}

fn string(rng: &mut fastrand::Rng) -> String {
    let characters: Vec<_> = "ab \"\\/\n\t\u{1}\u{7f}é€😀".chars().collect();
    (0..rng.usize(..12)).map(|_| characters[rng.usize(..characters.len())]).collect()
}

fn value(rng: &mut fastrand::Rng, depth: usize) -> Value {
    match rng.u8(..if depth == 0 { 4 } else { 6 }) {
        0 => json!([null, true, false])[rng.usize(..3)].clone(),
        1 => json!(rng.i32(..)),
        2 => json!(rng.f64() * 1e-7),
        3 => json!(string(rng)),
        4 => (0..rng.usize(..3)).map(|_| value(rng, depth - 1)).collect(),
        _ => (0..rng.usize(..3)).map(|at| (["text", "id"][at], value(rng, depth - 1))).collect(),
    }
}

/// Set `SUFFLUX_FUZZ` to a number of cases for a long run.
fn cases() -> u64 {
    std::env::var("SUFFLUX_FUZZ").map_or(5000, |cases| cases.parse().unwrap())
}

fn mutate(rng: &mut fastrand::Rng, bytes: &mut Vec<u8>, pool: &[u8]) {
    let (at, byte) = (rng.usize(..bytes.len()), pool[rng.usize(..pool.len())]);
    match rng.u8(..4) {
        0 => bytes[at] = byte,
        1 => bytes.insert(at, byte),
        2 => drop(bytes.remove(at)),
        _ => bytes.truncate(at + 1),
    }
}

#[test]
fn json_lines_agree_with_serde_json_also_when_damaged() {
    let mut refused = 0;
    for case in 0..cases() {
        let rng = &mut fastrand::Rng::with_seed(case);
        let mut line =
            json!({"a": value(rng, 3), "text": string(rng), "z": value(rng, 3)}).to_string();
        if rng.bool() {
            line = line.replace('é', "\\u00E9").replace('😀', "\\ud83d\\ude00");
        }
        let mut line = line.into_bytes();
        if rng.bool() {
            mutate(rng, &mut line, b"{}[]\",:\\ 0-.eu\x01\xC3\xFF");
        }
        let ours = parse("x.jsonl", &line, rng.usize(1..9)).ok();
        match serde_json::from_slice::<Value>(&line) {
            // We are more lenient with lone surrogates and huge numbers, and stricter with doubles.
            Err(error)
                if ["surrogate", "hex escape", "range"]
                    .iter()
                    .any(|word| error.to_string().contains(word)) => {}
            theirs => {
                let theirs = theirs.ok().and_then(|record| {
                    Some([record["text"].as_str()?.as_bytes(), &[0xFF]].concat())
                });
                refused += u64::from(theirs.is_none());
                assert_eq!(ours.map(|(found, _)| found.text), theirs, "{}", line.escape_ascii());
            }
        }
    }
    assert!(refused > cases() / 10);
}

#[test]
fn lone_surrogates_are_replaced_and_counted() {
    let (found, warnings) =
        parse("x.jsonl", br#"{"id": 7, "text": "\ud800\ud83d\ude00a\udc00\ud800"}"#, 0).unwrap();
    assert_eq!(found.text, ["\u{FFFD}😀a\u{FFFD}\u{FFFD}".as_bytes(), &[0xFF]].concat());
    assert_eq!(found.names, [b"7"]);
    assert!(warnings[0].starts_with("read 3 lone"), "{warnings:?}");
}

#[test]
fn sequences_agree_with_needletail_and_survive_damage() {
    for case in 0..cases() {
        let rng = &mut fastrand::Rng::with_seed(case);
        let (fastq, end, mut file) = (rng.bool(), ["\n", "\r\n"][rng.usize(..2)], String::new());
        for record in 0..rng.usize(1..4) {
            let bases: Vec<_> =
                (0..rng.usize(1..40)).map(|_| b"ACGTNacgtRy"[rng.usize(..11)]).collect();
            let lines = bases.chunks(if fastq { 40 } else { rng.usize(1..20) });
            let lines: String = lines.map(|line| format!("{}{end}", line.escape_ascii())).collect();
            file += &match fastq {
                true => {
                    format!("@r{record} more{end}{lines}+{end}{}{end}", "@".repeat(bases.len()))
                }
                false => format!(">r{record} more{end}{lines}"),
            };
        }
        let (mut theirs, mut reader) =
            (Found::default(), needletail::parse_fastx_reader(file.as_bytes()).unwrap());
        while let Some(record) = reader.next() {
            let record = record.unwrap();
            theirs.text.extend(record.seq().to_ascii_uppercase().into_iter().chain([b'\n']));
            theirs.document(record.id().split(|&byte| byte == b' ').next().unwrap()).unwrap();
        }
        drop(reader);
        let (name, mut file) = (if fastq { "x.FQ" } else { "x.fa" }, file.into_bytes());
        assert_eq!(parse(name, &file, rng.usize(..9)).unwrap().0, theirs);

        mutate(rng, &mut file, b">@+\n\r \0\xFF");
        match parse(name, &file, rng.usize(..9)) {
            Ok((found, _)) => assert_eq!(
                found.text.iter().filter(|byte| !byte.is_ascii_graphic()).count(),
                found.names.len()
            ),
            Err(error) => {
                assert!(error.to_string().starts_with(&format!("{name}, line ")), "{error}")
            }
        }
    }
}

#[test]
fn broken_input_names_its_line_and_cause() {
    let deep = format!("{{\"a\":{}", "[".repeat(20_000));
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
        ("x.jsonl", deep.as_bytes(), "limit of 10000"),
        ("x.fa.gz", b">a\nACGTACGTACGT\n", "is not gzip"),
    ] {
        let error = parse(name, bytes, 0).unwrap_err().to_string();
        assert!(error.starts_with(name) && error.contains(expected), "{error}");
    }
}

#[test]
fn a_number_is_checked_to_its_end_or_refused() {
    let line = |zeros, end| format!(r#"{{"text":"a","n":0.{}{end}}}"#, "0".repeat(zeros));
    assert!(parse("x.jsonl", line(LONGEST_NAME - 4, "e1").as_bytes(), 0).is_ok());
    let error = parse("x.jsonl", line(LONGEST_NAME, "x").as_bytes(), 0).unwrap_err();
    assert!(error.to_string().contains("limit of 65536 bytes"), "{error}");
}

/// Records that are whole, each with its text, around one that `mutate` has had.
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
        let (found, warnings) = parse_as(&reading, name, &file, rng.usize(1..99)).unwrap();
        let whole = [b"GATTACA", &[separator][..]].concat();
        let is_bad = warnings.iter().any(|warning| warning.contains("bad record"));
        // FASTA that loses its > runs on in the record before.
        let keeps_first = found.text.starts_with(&whole) || name == "x.fa" && middle[0] != b'>';
        assert!(keeps_first && found.text.ends_with(&whole), "{}", file.escape_ascii());
        assert_eq!(
            is_bad,
            parse_as(&Reading::default(), name, &file, 99).is_err(),
            "{}",
            file.escape_ascii()
        );
        skipped += u64::from(is_bad);
    }
    assert!(skipped > cases() / 4);
}

#[test]
fn a_damaged_header_is_read_or_refused() {
    use crate::input::{Element, TokenFile};
    let mut refused = 0;
    for case in 0..cases() {
        let rng = &mut fastrand::Rng::with_seed(case);
        let (name, form) =
            [("x.npy", TokenFile::NumPy(Element::unsigned(2))), ("x.bin", TokenFile::LlmC16(1))]
                [rng.usize(..2)];
        let tokens = [1, 0, 2, 1, 3, 2];
        let mut header = form.header(3).unwrap();
        let padding = header.split_off(if name == "x.npy" { 72 } else { 12 });
        mutate(rng, &mut header, b"\0\x01\x02\xFF(),' 9L<>iuf");
        match parse_as(&Reading::default(), name, &[&header[..], &padding, &tokens].concat(), 99) {
            // It may have become no header at all, or that of another type.
            Ok((found, warnings)) => {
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

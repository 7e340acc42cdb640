//! The compression of what `dups --write` writes.

use std::io::Read;

use crate::support::{
    MIB, Run, Sandbox,
    files::{COMPRESSIONS, compress, json_lines, u16s},
    texts,
};

/// Longer than any document, so that nothing is removed.
const DUPS: &str = "dups array -l 9999";

/// Random records, which make several pieces even when they are compressed.
fn records(bytes: usize) -> Vec<u8> {
    let text = String::from_utf8(texts::dna(bytes)).unwrap();
    json_lines("text", &Vec::from_iter((0..bytes).step_by(500).map(|at| &text[at..at + 500])))
}

/// A run in which threads and ranks share even a small file.
fn in_pieces<'a>(sandbox: &'a Sandbox, flags: &str) -> Run<'a> {
    let dups = sandbox.sufflux(&format!("{DUPS} -t 2 {flags}"));
    dups.env("SUFFLUX_BUFFERS", "40000000").ranks_if_mpi(2)
}

/// Decodes the first member, frame or stream, and moves `file` past it.
fn decode_first(extension: &str, file: &mut &[u8]) -> Vec<u8> {
    let mut decoder: Box<dyn Read> = match extension {
        "gz" => Box::new(flate2::bufread::GzDecoder::new(file)),
        "zst" => Box::new(zstd::Decoder::with_buffer(file).unwrap().single_frame()),
        "xz" => Box::new(liblzma::bufread::XzDecoder::new(file)),
        _ => Box::new(bzip2::bufread::BzDecoder::new(file)),
    };
    let mut content = Vec::new();
    decoder.read_to_end(&mut content).unwrap();
    content
}

/// The content of a file that must be one member, frame or stream.
#[track_caller]
fn decode_only(sandbox: &Sandbox, name: &str) -> Vec<u8> {
    let file = sandbox.read(name);
    let mut rest = &file[..];
    let content = decode_first(name.rsplit('.').next().unwrap(), &mut rest);
    assert!(rest.is_empty(), "{name} goes on for {} bytes", rest.len());
    content
}

#[test]
fn one_frame_stays_one_and_a_named_file_gets_one() {
    let records = records(60_000);
    for extension in COMPRESSIONS {
        let name = format!("x.jsonl.{extension}");
        let sandbox = Sandbox::with_file(&name, &compress(extension, &records));
        sandbox.sufflux(&format!("build {name} -o array")).succeeds();
        in_pieces(&sandbox, "--write clean/").succeeds();
        assert!(decode_only(&sandbox, &format!("clean/{name}")) == records, "{name}");

        sandbox.write("plain.jsonl", &records);
        sandbox.sufflux(&format!("build plain.jsonl {name} -o array --force")).succeeds();
        in_pieces(&sandbox, &format!("--write all.{extension}")).succeeds();
        assert!(decode_only(&sandbox, &format!("all.{extension}")) == records.repeat(2), "{name}");
    }
}

#[test]
fn an_input_of_many_frames_is_compressed_in_parts() {
    let records = records(100_000);
    let frames = Vec::from_iter(records.chunks(5000).flat_map(|chunk| compress("zst", chunk)));
    let sandbox = Sandbox::with_file("x.jsonl.zst", &frames);
    sandbox.sufflux("build x.jsonl.zst -o array").succeeds();
    in_pieces(&sandbox, "--write clean/").succeeds();
    let written = sandbox.read("clean/x.jsonl.zst");
    assert!(decode_first("zst", &mut &written[..]).len() < records.len());
    assert!(zstd::decode_all(&written[..]).unwrap() == records);
}

#[test]
fn a_header_is_compressed_with_its_tokens_and_no_content_is_still_a_file() {
    let tokens = u16s(&Vec::from_iter(0..9000));
    let mut header = [20240520u32, 1, 9000].map(u32::to_le_bytes).concat();
    header.resize(1024, 0);
    let file = [header, tokens].concat();
    for (name, content) in [("x.bin", &file[..]), ("empty", b"")] {
        let sandbox = Sandbox::with_file(name, content);
        sandbox.sufflux(&format!("build {name} -o array")).succeeds();
        for extension in COMPRESSIONS {
            in_pieces(&sandbox, &format!("--separator none --write y.{extension}")).succeeds();
            assert!(decode_only(&sandbox, &format!("y.{extension}")) == content, "{extension}");
        }
    }
}

#[test]
fn each_codec_has_its_usual_level() {
    let text = texts::versions(50_000);
    let sandbox = Sandbox::with_input(&text);
    sandbox.sufflux("build input -o array").succeeds();
    let written = |extension: &str| {
        let dups = format!("dups array -l 99999 -m 256M --write y.{extension}");
        sandbox.sufflux(&dups).succeeds().assert_never_says("level");
        sandbox.read(&format!("y.{extension}"))
    };
    assert!(written("xz") == liblzma::encode_all(&text[..], 6).unwrap());
    assert!(written("bz2") == compress("bz2", &text));

    // These two differ from the library's own files by a checksum, or by an empty block.
    let mut gzip = Vec::new();
    let mut encoder = flate2::read::GzEncoder::new(&text[..], flate2::Compression::new(6));
    encoder.read_to_end(&mut gzip).unwrap();
    for (extension, usual) in [("gz", gzip), ("zst", zstd::encode_all(&text[..], 3).unwrap())] {
        assert!(written(extension).len().abs_diff(usual.len()) < 20, "{extension}");
    }
}

#[test]
fn xz_takes_a_level_that_fits_and_says_so() {
    let records = records(1_000_000);
    let sandbox = Sandbox::with_file("x.jsonl", &records);
    sandbox.sufflux("build x.jsonl -o array").succeeds();
    let dups = |mebibytes: u64| {
        sandbox.sufflux(&format!("{DUPS} -t 2 -m {mebibytes}M --write y.xz --force")).measured()
    };
    let outcome = dups(48).succeeds();
    outcome.assert_says("xz is written at level");
    sandbox.assert_peaks_within(1, 48 * MIB);
    assert!(decode_only(&sandbox, "y.xz") == records);

    let advice = outcome.stderr.split_once("raise --memory by ").unwrap().1;
    let advised = 48 + advice.split_once("MiB").unwrap().0.parse::<u64>().unwrap();
    dups(advised).succeeds().assert_never_says("level");
    sandbox.assert_peaks_within(1, advised * MIB);
}

/// Whether several threads wrote an xz file. Only they put a block's sizes into its header.
fn has_block_sizes(xz: &[u8]) -> bool {
    const FIRST_BLOCK_FLAGS: usize = 13;
    const BOTH_SIZES: u8 = 0xC0;
    xz[FIRST_BLOCK_FLAGS] & BOTH_SIZES == BOTH_SIZES
}

#[test]
fn threads_share_one_frame_or_stream_if_they_fit() {
    // The records make two blocks of xz, and the index stays small.
    let record = |number| format!("{{\"text\":\"{number}\",\"more\":\"{}\"}}\n", "~".repeat(5000));
    let records = String::from_iter((0..5200).map(record)).into_bytes();
    let sandbox = Sandbox::with_file("x.jsonl", &records);
    sandbox.sufflux("build x.jsonl -o array").succeeds();
    let written = |name: &str, threads: u32, mebibytes: u64| {
        let flags = format!("-t {threads} -m {mebibytes}M --write {name} --force");
        sandbox.sufflux(&format!("{DUPS} {flags}")).measured().succeeds();
        sandbox.assert_peaks_within(1, mebibytes * MIB);
        assert!(decode_only(&sandbox, name) == records, "{flags}");
        sandbox.read(name)
    };
    assert!(has_block_sizes(&written("y.xz", 2, 400)));
    assert!(!has_block_sizes(&written("y.xz", 2, 200)));
    // zstd's threads end their blocks at other places.
    let alone = written("y.zst", 1, 160);
    assert!(written("y.zst", 2, 160) != alone);
    assert!(written("y.zst", 2, 64) == alone);
}

#[cfg(feature = "failpoints")]
#[test]
fn a_compressor_that_does_not_fit_is_refused_before_the_search() {
    let sandbox = Sandbox::with_input(b"to be or not to be");
    sandbox.sufflux("build input -o array").succeeds();
    let dups = sandbox.sufflux("dups array -l 5 --write y.zst").env("SUFFLUX_BUFFERS", "4000000");
    let outcome = dups.refuses(crate::support::FAILED, "y.zst");
    outcome.assert_says("raise --memory by");
    assert_eq!(outcome.stdout, "");
}

#[test]
fn wet_keeps_a_gzip_member_for_each_record() {
    let record = |number: usize| {
        let text = format!("Page {number} quotes a header:\r\n\r\nWARC/1.0\r\n{}", "~".repeat(400));
        let headers = format!("WARC-Type: conversion\r\nWARC-Target-URI: http://{number}.example/");
        format!("WARC/1.0\r\n{headers}\r\nContent-Length: {}\r\n\r\n{text}\r\n\r\n", text.len())
    };
    let records = Vec::from_iter((0..100).map(record));
    let members =
        Vec::from_iter(records.iter().flat_map(|record| compress("gz", record.as_bytes())));
    let sandbox = Sandbox::with_file("x.warc.wet.gz", &members);
    sandbox.sufflux("build x.warc.wet.gz -o array").succeeds();
    for (target, name) in [("clean/", "clean/x.warc.wet.gz"), ("y.wet.gz", "y.wet.gz")] {
        in_pieces(&sandbox, &format!("--write {target}")).succeeds();
        let written = sandbox.read(name);
        let mut rest = &written[..];
        for record in &records {
            assert_eq!(&String::from_utf8(decode_first("gz", &mut rest)).unwrap(), record);
        }
        assert!(rest.is_empty());
    }
}

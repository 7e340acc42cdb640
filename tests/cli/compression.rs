//! Compressed files: their members, their ends, and the memory for their windows.

use std::io::{self, Write};

use flate2::read::GzDecoder;

use crate::{
    documents::{FASTA, TEXT},
    support::{
        FAILED, Sandbox, assert_text,
        files::{COMPRESSIONS, compress, zstd_with_window_of_64_mib},
        texts,
    },
};

/// The empty block with which BGZF ends.
const BGZF_END_BYTES: usize = 28;

fn bgzf(bytes: &[u8]) -> Vec<u8> {
    let mut writer = noodles_bgzf::io::Writer::new(Vec::new());
    writer.write_all(bytes).unwrap();
    writer.finish().unwrap()
}

#[test]
fn archives_of_many_members_are_read_whole_and_cut_ones_refused() {
    for extension in COMPRESSIONS {
        let file = [compress(extension, &FASTA[..13]), compress(extension, &FASTA[13..])].concat();
        let name = format!("x.fa.{extension}");
        assert_text(&name, &file, "", TEXT);
        let plain = [compress(extension, b"ba"), compress(extension, b"nana")].concat();
        assert_text(&format!("x.{extension}"), &plain, "", b"banana");
        let sandbox = Sandbox::new();
        sandbox.sufflux("build - -o piped --input-format fasta").stdin(&file).succeeds();
        sandbox.assert_array("piped", TEXT);
        sandbox.write(&name, &file);
        sandbox.sufflux(&format!("build {name} -o raw --input-format raw")).succeeds();
        sandbox.assert_array("raw", &file);
        sandbox.write(&name, &file[..file.len() - 3]);
        let outcome = sandbox.sufflux(&format!("build {name}")).refuses(FAILED, &name);
        outcome.assert_says("archive is");
    }
}

#[test]
fn a_window_too_large_is_refused_with_the_memory_that_it_needs() {
    let sandbox = Sandbox::with_file("x.fa.zst", &zstd_with_window_of_64_mib(FASTA));
    let outcome = sandbox.sufflux("build x.fa.zst -m 32M").refuses(FAILED, "x.fa.zst");
    outcome.assert_says("needs 65MiB");
    // Two such windows do not fit, so the files are decoded in turn.
    sandbox.sufflux("build x.fa.zst x.fa.zst -o array -m 96M -t 2").succeeds();
    sandbox.assert_array("array", &TEXT.repeat(2));
}

#[test]
fn padding_after_gzip_is_ignored_with_a_warning() {
    let packed = compress("gz", FASTA);
    for trailer in [&[0; 512][..], b"\n", b"RAZF\x01\x0F index"] {
        assert_text("x.fa.gz", &[&packed, trailer].concat(), "", TEXT)
            .assert_warns(&["x.fa.gz", "trailing"]);
    }

    let sandbox = Sandbox::with_file("x.fa.gz", &[&packed[..], b"junk", &packed].concat());
    sandbox.sufflux("build x.fa.gz").refuses(FAILED, "between two of its members");
}

#[test]
fn data_that_was_appended_to_gzip_is_refused_unless_bad_input_is_skipped() {
    let page = "<html>The server has gone away in the middle of the download.</html>";
    for appended in [FASTA, &compress("zst", FASTA), page.as_bytes()] {
        let file = [&compress("gz", FASTA), appended].concat();
        let sandbox = Sandbox::with_file("x.fa.gz", &file);
        sandbox.sufflux("build x.fa.gz").refuses(FAILED, "other data after the end");
        assert_text("x.fa.gz", &file, "--skip-bad", TEXT).assert_warns(&["trailing"]);
    }
}

#[test]
fn a_bgz_that_is_written_has_the_blocks_of_bgzf() {
    let fasta = [b">one\n", &texts::dna(200_000)[..], b"\n"].concat();
    let sandbox = Sandbox::with_file("x.fa", &fasta);
    sandbox.sufflux("build x.fa -o array").succeeds();
    sandbox.sufflux("dups array -l 99 --write clean.fa.bgz").succeeds();
    let file = sandbox.read("clean.fa.bgz");
    let mut unpacked = Vec::new();
    let mut lengths = Vec::new();
    let mut rest = &file[..];
    while !rest.is_empty() {
        // Each block is a member of gzip, whose extra field BC holds its length less one.
        assert_eq!(&rest[..4], b"\x1F\x8B\x08\x04");
        assert_eq!(&rest[12..16], b"BC\x02\0");
        let block_len = usize::from(u16::from_le_bytes([rest[16], rest[17]])) + 1;
        let (block, later) = rest.split_at(block_len);
        lengths.push(io::copy(&mut GzDecoder::new(block), &mut unpacked).unwrap());
        rest = later;
    }
    assert!(unpacked == fasta);
    assert!(matches!(lengths[..], [_, _, _, _, 0]), "{lengths:?}");
}

#[test]
fn a_window_too_large_is_found_by_every_command_before_its_work() {
    let zstd = zstd_with_window_of_64_mib(FASTA);
    let mut xz = liblzma::write::XzEncoder::new(Vec::new(), 9);
    xz.write_all(FASTA).unwrap();
    for (name, file) in [("z.fa.zst", zstd), ("z.fa.xz", xz.finish().unwrap())] {
        let sandbox = Sandbox::new();
        sandbox.write("a.fa.zst", &compress("zst", FASTA));
        sandbox.write(name, &file);
        sandbox.sufflux(&format!("plan a.fa.zst {name} -m 32M")).refuses(FAILED, name);
        sandbox.sufflux(&format!("build a.fa.zst {name} -o array -m 96M")).succeeds();
        let outcome = sandbox.sufflux("dups array -l 5 --write clean -m 32M").refuses(FAILED, name);
        assert_eq!(outcome.stdout, "");
        outcome.assert_says("needs 65MiB");
    }
}

#[test]
fn bgzf_with_no_end_block_is_refused_unless_bad_input_is_skipped() {
    let cut = |bytes: &[u8]| {
        let blocks = bgzf(bytes);
        blocks[..blocks.len() - BGZF_END_BYTES].to_vec()
    };
    assert_text("x.fa.bgz", &bgzf(FASTA), "", TEXT).assert_no_warning();
    assert_text("x.fa.gz", &cut(FASTA), "--skip-bad", TEXT).assert_warns(&["x.fa.gz", "truncated"]);
    assert_text("x.gz", &cut(b"banana"), "--skip-bad", b"banana").assert_never_says("no effect");

    let sandbox = Sandbox::with_file("small.fa.gz", &cut(FASTA));
    sandbox.write("large.fa.gz", &cut(&[b">x\n", &texts::dna(1_000_000)[..]].concat()));
    sandbox.write("x.fa", FASTA);
    sandbox.sufflux("build x.fa -o array").succeeds();
    for command in [
        "build small.fa.gz",
        "build - -o piped --input-format fasta",
        "match array small.fa.gz -l 4",
        "count array -f small.fa.gz",
        "dups array -l 4 --against small.fa.gz",
    ] {
        sandbox.sufflux(command).stdin(&cut(FASTA)).fails(FAILED, "no end block");
    }
    let in_pieces = sandbox.sufflux("build large.fa.gz -t 2").env("SUFFLUX_BUFFERS", "8000000");
    in_pieces.ranks_if_mpi(2).fails(FAILED, "no end block");
}

#[test]
fn bgzf_that_was_cut_short_is_refused_before_any_work() {
    let whole = bgzf(&[b">x\n", &texts::dna(1_000_000)[..], b"\n"].concat());
    let sandbox = Sandbox::with_file("a.fa.gz", &whole);
    for (lost, cause) in [(BGZF_END_BYTES, "no end block"), (1000, "truncated"), (3, "truncated")] {
        sandbox.write("z.fa.gz", &whole[..whole.len() - lost]);
        for command in ["plan", "build -o array"] {
            let run = sandbox.sufflux(&format!("{command} a.fa.gz z.fa.gz"));
            run.refuses(FAILED, "z.fa.gz").assert_says(cause);
        }
    }
    for after_the_end in [vec![0; 512], compress("gz", FASTA)] {
        sandbox.write("z.fa.gz", &[whole.clone(), after_the_end].concat());
        sandbox.sufflux("build z.fa.gz -o array --force").succeeds();
    }
}

#[test]
fn many_threads_read_bgzf_within_the_memory() {
    const READ_BASES: usize = 150;
    let bases = texts::dna(45_000_000);
    let record = |read: &[u8]| [b"@r\n", read, b"\n+\n", &[b'I'; READ_BASES][..], b"\n"].concat();
    let reads: Vec<u8> = bases.chunks(READ_BASES).flat_map(record).collect();
    let builder = noodles_bgzf::io::writer::Builder::default();
    let fastest = noodles_bgzf::io::writer::CompressionLevel::FAST;
    let mut writer = builder.set_compression_level(fastest).build_from_writer(Vec::new());
    writer.write_all(&reads).unwrap();
    let sandbox = Sandbox::with_file("x.fq.gz", &writer.finish().unwrap());
    sandbox.sufflux("build x.fq.gz -o array -m 128M -t 64").measured().succeeds();
    sandbox.assert_peaks_within(1, 128 << 20);
}

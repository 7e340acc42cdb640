//! A kill while the inputs are read loses no more than the pieces in hand.

use std::{fs, io::Write};

use rustix::process::Signal;

use super::{
    STOPPED, corrupt,
    job::Job,
    process,
    search::{documents, json_lines},
};
use crate::support::{FAILED, files};

/// Enough for decompressors on two threads.
const BUFFERS: &str = "16000000";

fn job(ranks: usize, name: &'static str, pack: impl Fn(&[u8]) -> Vec<u8>) -> Job {
    let documents = [documents(), documents(), documents()].concat();
    let separated = documents.iter().flat_map(|document| [document.as_bytes(), b"\xFF"]);
    let text = separated.flatten().copied().collect();
    let job = Job { inputs: name, text, buffers: BUFFERS, ..Job::new(ranks) };
    job.sandbox.write(name, &pack(&json_lines(&documents)));
    job
}

fn plain(ranks: usize) -> Job {
    job(ranks, "x.jsonl", <[u8]>::to_vec)
}

fn zstd_frames(bytes: &[u8]) -> Vec<u8> {
    bytes.chunks(3000).flat_map(|frame| zstd::bulk::compress(frame, 1).unwrap()).collect()
}

fn bgzf(bytes: &[u8]) -> Vec<u8> {
    let mut writer = noodles_bgzf::io::Writer::new(Vec::new());
    for block in bytes.chunks(3000) {
        writer.write_all(block).unwrap();
        writer.flush().unwrap();
    }
    writer.finish().unwrap()
}

/// Kills every run before it has read half of the pieces, so reading ends only if it is kept.
#[track_caller]
fn crash_until_read(job: &Job, pieces: usize) {
    let kills = (0..20).take_while(|_| job.try_crash("piece-accepted", pieces)).count();
    assert!((1..20).contains(&kills), "{kills} kills for {}", job.inputs);
    job.assert_done();
}

#[test]
fn every_kind_of_file_goes_on_where_it_was() {
    crash_until_read(&plain(1), 12);
    crash_until_read(&job(1, "x.jsonl.zst", zstd_frames), 12);
    crash_until_read(&job(1, "x.jsonl.gz", bgzf), 12);
    crash_until_read(&job(1, "x.jsonl.gz", |bytes| files::compress("gz", bytes)), 12);
    crash_until_read(&job(1, "x.jsonl.bz2", |bytes| files::compress("bz2", bytes)), 12);
}

#[test]
fn a_file_that_is_decompressed_again_is_checked_to_its_end() {
    // The checksum of gzip stands before its length, and that of bzip2 at its very end.
    for (name, extension, crc_back) in [("x.jsonl.gz", "gz", 5), ("x.jsonl.bz2", "bz2", 1)] {
        let job = job(1, name, |bytes| {
            let mut file = files::compress(extension, bytes);
            *file.iter_mut().nth_back(crc_back).unwrap() ^= 1;
            file
        });
        job.crash("piece-accepted", 12);
        job.run().fails(FAILED, "archive is damaged");
    }
}

#[cfg(feature = "mpi")]
#[test]
fn ranks_go_on_where_they_were() {
    crash_until_read(&plain(2), 12);
    crash_until_read(&job(2, "x.jsonl.gz", bgzf), 12);
}

#[test]
fn standard_input_goes_on_only_if_it_is_the_same() {
    let flags = "--input-format jsonl -t 2";
    let job = Job { inputs: "-", flags, ..plain(1) };
    let mut stream = job.sandbox.read("x.jsonl");
    let killed = job.run_until("piece-accepted", 20, "return").stdin(&stream).finish();
    assert_eq!(killed.status, None);
    stream[20] ^= 1;
    job.run().stdin(&stream).fails(FAILED, "through a pipe has changed");
    stream[20] ^= 1;
    job.resumes(job.run().stdin(&stream));
}

#[test]
fn an_input_that_changed_meanwhile_is_read_anew() {
    let mut job = plain(1);
    job.crash("piece-accepted", 20);
    corrupt::flip_bit_at(&job.sandbox.path("x.jsonl"), r#"{"text":""#.len() as u64);
    job.text[0] ^= 1;
    job.completes(job.run()).assert_says("reading them anew");
}

#[test]
fn a_signal_stops_it_between_pieces() {
    let job = plain(1);
    let running = process::freeze(&job, "piece-accepted", 20);
    process::signal(&running, Signal::TERM);
    process::thaw(running).assert_ended(STOPPED, ".state");
    job.resumes(job.run());
}

#[test]
fn a_link_or_another_mode_does_not_stop_a_job() {
    for (job, point) in [(plain(1), "piece-accepted"), (Job::new(1), "commit-swept")] {
        let running = process::freeze(&job, point, 5);
        fs::hard_link(job.sandbox.path(job.inputs), job.sandbox.path("link")).unwrap();
        job.sandbox.chmod(job.inputs, 0o400);
        let outcome = process::thaw(running);
        assert_eq!(outcome.status, Some(0), "{outcome}");
        job.assert_done();
    }
}

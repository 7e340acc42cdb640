//! Common Crawl's extracted text, in and out.

use crate::support::{FAILED, Sandbox};

const DIGEST: &str = "WARC-Block-Digest: sha1:AAAA\r\n";

fn record(kind: &str, fields: &str, block: &str) -> String {
    let length = block.len();
    format!(
        "WARC/1.0\r\nWARC-Type: {kind}\r\n{fields}content-length: {length}\r\n\r\n{block}\r\n\r\n"
    )
}

fn page(number: u32, digest: &str, text: &str) -> String {
    record(
        "conversion",
        &format!("WARC-Target-URI: https://example.org/{number}\r\n{digest}"),
        text,
    )
}

#[test]
fn texts_are_cut_and_other_records_are_copied() {
    let other = record("metadata", DIGEST, &page(9, "", "a record within a block"));
    let first = record("warcinfo", "", "software: test") + &page(1, DIGEST, "all rights\nreserved");
    let file = [&*first, &page(2, DIGEST, "all rights"), &other, &page(3, DIGEST, "é: all rights")];
    let sandbox = Sandbox::with_file("x.warc.wet", file.concat().as_bytes());
    let text = b"all rights\nreserved\xFFall rights\xFF\xC3\xA9: all rights\xFF";
    sandbox.assert_reads_as("x.warc.wet", "", text).assert_no_warning();
    assert_eq!(sandbox.stdout("locate array :"), "33\thttps://example.org/3\t2\n");

    sandbox.sufflux("dups array -l 10 --write clean/").succeeds();
    let cut = [&*first, &page(2, "", ""), &other, &page(3, "", "é: ")];
    assert_eq!(sandbox.read("clean/x.warc.wet"), cut.concat().as_bytes());
    sandbox.sufflux("dups array -l 10 --write fewer --drop-empty").succeeds();
    assert_eq!(sandbox.read("fewer"), [cut[0], cut[2], cut[3]].concat().as_bytes());
}

#[test]
fn a_record_of_the_wrong_length_costs_only_itself() {
    let wrong = page(2, "", "two").replace("length: 3", "length: 30");
    let file = [page(1, "", "one"), wrong, page(3, "", "three")].concat();
    let sandbox = Sandbox::with_file("x.wet", file.as_bytes());
    sandbox.sufflux("build x.wet").refuses(FAILED, "x.wet, line 8");
    sandbox.assert_reads_as("x.wet", "--skip-bad", b"one\xFF\xFFthree\xFF");
    sandbox.sufflux("dups array -l 10 --write clean").succeeds();
    assert_eq!(sandbox.read("clean"), file.as_bytes());
}

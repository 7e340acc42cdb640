//! A small `dups --write` that goes through everything that a large one does.

use std::{collections::HashSet, process::Command};

use super::job::{failpoint, was_killed};
use crate::support::{Outcome, Run, Sandbox, files, texts};

const MIN_LENGTH: usize = 40;
/// A budget that holds a compressor, and makes every phase commit several times.
const BUFFERS: &str = "16000000";

pub struct Search {
    pub sandbox: Sandbox,
    pub ranks: usize,
    /// The name of the file that it writes, in the folder `out`.
    pub file: &'static str,
    pub flags: &'static str,
    /// What the written file must hold.
    pub cleaned: Vec<u8>,
    /// What the search must print.
    pub listing: String,
}

pub fn documents() -> Vec<String> {
    let text = String::from_utf8(texts::versions(60_000)).unwrap();
    text.as_bytes().chunks(700).map(|bytes| String::from_utf8(bytes.into()).unwrap()).collect()
}

pub fn json_lines(documents: &[String]) -> Vec<u8> {
    files::json_lines("text", &Vec::from_iter(documents.iter().map(String::as_str)))
}

/// The documents without the windows that occurred earlier, and the lines that list what was
/// removed.
pub fn deduplicated(documents: &[String]) -> (Vec<String>, String) {
    let mut seen = HashSet::new();
    let mut goes = Vec::new();
    let mut cleaned = Vec::new();
    for document in documents {
        let start = goes.len();
        goes.resize(start + document.len() + 1, false);
        for (at, window) in (start..).zip(document.as_bytes().windows(MIN_LENGTH)) {
            if !seen.insert(window) {
                goes[at..at + MIN_LENGTH].fill(true);
            }
        }
        let kept = document.chars().zip(&goes[start..]).filter(|(_, goes)| !**goes);
        cleaned.push(kept.map(|(character, _)| character).collect());
    }
    let mut listing = String::new();
    let mut start = 0;
    for run in goes.chunk_by(|a, b| a == b) {
        if run[0] {
            listing += &format!("{start} {}\n", start + run.len());
        }
        start += run.len();
    }
    (cleaned, listing)
}

impl Search {
    /// A search whose file is made from the input's records.
    pub fn of_records(ranks: usize, file: &'static str) -> Self {
        let sandbox = Sandbox::with_file("x.jsonl", &json_lines(&documents()));
        sandbox.sufflux("build x.jsonl -o array").succeeds();
        sandbox.mkdir("out");
        let (cleaned, listing) = deduplicated(&documents());
        Self { sandbox, ranks, file, flags: "", cleaned: json_lines(&cleaned), listing }
    }

    /// Like `of_records`, with a long field beside each text, so that the input is far larger than the index.
    pub fn of_long_records(ranks: usize, file: &'static str) -> Self {
        let records = |documents: &[String]| {
            let more = String::from_utf8(texts::dna(30_000)).unwrap();
            let record = |text| format!("{}\n", serde_json::json!({"more": more, "text": text}));
            documents.iter().map(record).collect::<String>().into_bytes()
        };
        let search = Self::of_records(ranks, file);
        search.sandbox.write("x.jsonl", &records(&documents()));
        search.sandbox.sufflux("build x.jsonl -o array --force").succeeds();
        Self { cleaned: records(&deduplicated(&documents()).0), ..search }
    }

    /// A search whose file is made from the text.
    pub fn of_bytes(ranks: usize, file: &'static str) -> Self {
        let text = documents().concat();
        let sandbox = Sandbox::with_input(text.as_bytes());
        sandbox.sufflux("build input -o array").succeeds();
        sandbox.mkdir("out");
        let (cleaned, listing) = deduplicated(&[text]);
        Self { sandbox, ranks, file, flags: "", cleaned: cleaned.concat().into(), listing }
    }

    pub fn run(&self) -> Run<'_> {
        self.run_with(&format!("--write out/{}", self.file))
    }

    pub fn run_with(&self, more: &str) -> Run<'_> {
        let usual = format!("-l {MIN_LENGTH} -t 2 --scratch scratch/{{rank}} --stats stats");
        let run = self.sandbox.sufflux(&format!("dups array {usual} {} {more}", self.flags));
        let run = run.env("SUFFLUX_BUFFERS", BUFFERS);
        if self.ranks > 1 { run.ranks_if_mpi(self.ranks) } else { run }
    }

    pub fn run_until(&self, point: &str, passes: usize, action: &str) -> Run<'_> {
        self.run().env("FAILPOINTS", &failpoint(point, passes, action))
    }

    #[track_caller]
    pub fn crash(&self, point: &str, passes: usize) {
        let outcome = self.run_until(point, passes, "return").finish();
        assert!(was_killed(&outcome), "{point} is passed only {passes} times or fewer");
    }

    /// Kills every run after `commits` commits, until a run ends. Returns the number of kills.
    #[track_caller]
    pub fn crash_until_done(&self, commits: usize) -> usize {
        for kills in 0..100 {
            let outcome = self.run_until("commit-agreed", commits, "return").finish();
            if !was_killed(&outcome) {
                self.assert_done(&outcome);
                return kills;
            }
            if self.sandbox.path("out").join(self.file).exists() {
                self.assert_file();
            }
        }
        panic!("the runs make no progress");
    }

    /// Runs to the end, from a state that is there and is sound.
    #[track_caller]
    pub fn resumes(&self) {
        let outcome = self.run().succeeds();
        self.assert_done(&outcome);
        outcome.assert_ended(0, "resuming");
        outcome.assert_never_says("damaged");
        assert_eq!(self.sandbox.json("stats")["resumed"], true, "{outcome}");
    }

    /// Asserts that the file and the listing are right, and that nothing else is left.
    #[track_caller]
    pub fn assert_done(&self, outcome: &Outcome) {
        assert!(outcome.stdout == self.listing, "{outcome}");
        self.assert_file();
        assert_eq!(self.sandbox.list("out"), [self.file]);
        for folder in self.sandbox.list("scratch") {
            self.sandbox.assert_empty(&format!("scratch/{folder}"));
        }
    }

    #[track_caller]
    fn assert_file(&self) {
        let path = self.sandbox.path("out").join(self.file);
        let content = match path.extension().and_then(|extension| extension.to_str()) {
            Some("zst") => zstd::decode_all(std::fs::File::open(path).unwrap()).unwrap(),
            Some("gz") => {
                let gunzip = Command::new("gzip").arg("-dc").arg(path).output().unwrap();
                assert!(gunzip.status.success(), "{}", gunzip.stderr.escape_ascii());
                gunzip.stdout
            }
            _ => std::fs::read(path).unwrap(),
        };
        assert!(content == self.cleaned, "{} is wrong", self.file);
    }
}

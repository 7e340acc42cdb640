//! Answering patterns on all cores, with many reads in flight, and printing the answers in order.

use serde_json::json;

use super::{
    Result,
    console::{Output, json_text},
    patterns::{Pattern, PatternArgs},
};
use crate::api::{
    Index, Query,
    command::ordered::{self, Push, Threads},
};

/// A task has at most `MOST_PATTERNS` patterns, and ends once they have `PATTERN_BYTES`.
const MOST_PATTERNS: usize = 1024;
const PATTERN_BYTES: usize = 32 << 10;
/// A task holds about this many bytes of answers. Further answers are left to the thread that
/// prints.
const ANSWER_BYTES: u64 = 128 << 10;

/// Takes a line of output, without its newline.
pub type Emit<'a> = &'a mut dyn FnMut(&str) -> Result<()>;

pub trait Answerer: Sync {
    /// An estimate of the answer's length, for answers that may be long.
    fn expected_bytes(&self, _: &Pattern) -> Result<u64> {
        Ok(0)
    }

    fn answer(&self, pattern: &Pattern, emit: Emit) -> Result<()>;
}

pub struct Counter<'a> {
    pub query: Query<'a>,
    pub json: bool,
}

impl Answerer for Counter<'_> {
    fn answer(&self, Pattern { given, bytes }: &Pattern, emit: Emit) -> Result<()> {
        let count = self.query.count(bytes)?;
        emit(&match self.json {
            true => json_text(&json!({"pattern": String::from_utf8_lossy(given), "count": count})),
            false => count.to_string(),
        })
    }
}

enum Answer {
    /// The answers to consecutive patterns.
    Lines(String),
    /// A pattern that the printing thread must answer, because the answer is long or has failed.
    Left(Pattern),
}

pub fn print_all(
    args: &PatternArgs,
    index: &Index,
    answerer: &dyn Answerer,
    out: &mut Output,
    quiet: bool,
) -> Result<()> {
    let produce = |push: Push<Vec<Pattern>>| {
        let mut task = Vec::new();
        let mut task_bytes = 0;
        let mut so_far = 0;
        let read = args.each(index, quiet, &mut |pattern| {
            so_far += 1;
            task_bytes += pattern.given.len() + pattern.bytes.len();
            task.push(pattern);
            let is_large = task.len() == MOST_PATTERNS || task_bytes >= PATTERN_BYTES;
            if is_large || ordered::is_full(task.len(), so_far) {
                task_bytes = 0;
                push(std::mem::take(&mut task))?;
            }
            Ok(())
        });
        if task.is_empty() { read } else { push(task).and(read) }
    };
    let print = &mut |answers: Vec<Answer>| {
        answers.iter().try_for_each(|answer| match answer {
            Answer::Lines(lines) => write!(out, "{lines}"),
            Answer::Left(pattern) => answerer.answer(pattern, &mut |line| writeln!(out, "{line}")),
        })
    };
    ordered::run(Threads::for_cores(None), produce, &|task| answer_all(answerer, task), print)
}

fn answer_all(answerer: &dyn Answerer, patterns: Vec<Pattern>) -> Vec<Answer> {
    let mut answers = Vec::new();
    let mut lines = String::new();
    let mut room = ANSWER_BYTES;
    for pattern in patterns {
        let earlier = lines.len();
        let fits = answerer.expected_bytes(&pattern).is_ok_and(|bytes| bytes <= room);
        let emit = &mut |line: &str| {
            lines.extend([line, "\n"]);
            Ok(())
        };
        if fits && answerer.answer(&pattern, emit).is_ok() {
            room = room.saturating_sub((lines.len() - earlier) as u64);
        } else {
            lines.truncate(earlier);
            answers.extend([Answer::Lines(std::mem::take(&mut lines)), Answer::Left(pattern)]);
        }
    }
    answers.push(Answer::Lines(lines));
    answers
}

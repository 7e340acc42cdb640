//! The command `match`: its flags, its lines and its summary.

use std::path::PathBuf;

use clap::Args;
use indicatif::HumanCount;
use serde_json::Value;

use super::{
    Result,
    args::with,
    console::{self, Output, escaped, json_text},
    occurrences::{occurrence_in_json, warn_of_missing_sources},
    reading::{ReadingArgs, read_as},
    resources::thread_count,
};
use crate::api::{Event, Match, MatchSummary, Matched, command::size};

#[derive(Debug, Args)]
#[command(mut_arg("keep_case", |flag| flag.hide(true)))]
#[command(mut_arg("tokenizer", |flag| flag.help("For text, if an index of tokens has none of its own")))]
pub struct MatchArgs {
    /// An array that sufflux built, with its side files
    #[arg(value_name = "SA")]
    array: PathBuf,
    /// Files or directories in any input format; a raw file is one document, and `-` is standard input
    #[arg(value_name = "QUERY", required = true)]
    queries: Vec<PathBuf>,
    /// The shortest match that counts, in bytes or tokens
    #[arg(short = 'l', long, value_name = "L", value_parser = clap::value_parser!(u64).range(1..))]
    min_length: u64,
    /// Also match the reverse complement, and count both strands
    #[arg(long)]
    both_strands: bool,
    /// Print a JSON object on each line
    #[arg(long)]
    json: bool,
    /// List the first N occurrences of each match
    #[arg(long, value_name = "N", requires = "json")]
    limit: Option<usize>,
    /// The queries are the ids of tokens, though the index has a tokenizer
    #[arg(long, conflicts_with = "tokenizer")]
    ids: bool,
    /// Peak resident memory of the whole process; an index that fits is mapped, which is faster
    /// [default: three quarters of what the machine allows]
    #[arg(short, long, value_name = "SIZE", value_parser = size::parse)]
    memory: Option<u64>,
    /// The cores to keep busy [default: all]
    #[arg(short, long, value_name = "N", value_parser = thread_count())]
    threads: Option<usize>,
    /// Where a query of over 1 MiB waits [default: TMPDIR, or /tmp]
    #[arg(long, value_name = "DIR")]
    scratch: Option<PathBuf>,
    #[command(flatten)]
    reading: ReadingArgs,
}

pub fn run(args: &MatchArgs, out: &mut Output, quiet: bool) -> Result<()> {
    let warn = |event: Event| match event {
        Event::Warning(text) if !quiet => console::warning(text),
        _ => {}
    };
    if args.reading.keep_case {
        warn(Event::Warning(
            "--keep-case has no effect on queries, which are folded if the index was",
        ));
    }
    let mut job = Match::new(&args.array, &args.queries, args.min_length)
        .both_strands(args.both_strands)
        .ids(args.ids)
        .on_event(warn);
    job = with(job, args.limit, Match::limit);
    job = with(job, args.memory, Match::memory);
    job = with(job, args.threads, Match::threads);
    job = with(job, args.scratch.as_ref(), Match::scratch);
    let mut is_first = true;
    let summary = read_as!(job, &args.reading).run_showing(&mut |matched| {
        if std::mem::take(&mut is_first) && args.limit.is_some() {
            warn_of_missing_sources(matched.index, quiet);
        }
        print(args, out, &matched)
    })?;
    out.finish()?;
    if !quiet {
        console::line(describe(&summary, args.min_length));
    }
    Ok(())
}

fn print(args: &MatchArgs, out: &mut Output, matched: &Matched) -> Result<()> {
    let Matched { query, found, index, .. } = matched;
    let (start, end, count) = (found.range.start, found.range.end, found.count);
    if !args.json {
        return writeln!(out, "{}\t{start}\t{end}\t{count}", escaped(query));
    }
    let name = json_text(&Value::from(String::from_utf8_lossy(query)));
    write!(out, r#"{{"query":{name},"start":{start},"end":{end},"count":{count}"#)?;
    if args.limit.is_some() {
        write!(out, r#","occurrences":["#)?;
        for (number, &occurrence) in found.occurrences.iter().enumerate() {
            let object = occurrence_in_json(index, occurrence, args.both_strands)?;
            write!(out, "{}{}", if number == 0 { "" } else { "," }, json_text(&object))?;
        }
        write!(out, "]")?;
    }
    writeln!(out, "}}")
}

fn describe(summary: &MatchSummary, min_length: u64) -> String {
    let unit = if summary.symbol_bytes == 1 { "bytes" } else { "tokens" };
    let share = 100.0 * summary.matched_symbols as f64 / summary.symbols.max(1) as f64;
    let mut line = format!(
        "matched {} of {} queries, and {share:.1}% of their {} {unit}",
        HumanCount(summary.matched_queries),
        HumanCount(summary.queries),
        HumanCount(summary.symbols),
    );
    if summary.too_short > 0 {
        let too_short = HumanCount(summary.too_short);
        line += &format!("; queries with fewer than {min_length} {unit}: {too_short}");
    }
    line
}

//! The command `match`: its flags, its lines and its summary.

use clap::Args;
use indicatif::HumanCount;
use serde_json::Value;

use super::{
    Result,
    console::{self, Output, escaped, json_text},
    occurrences::{occurrence_in_json, warn_of_missing_sources},
};
use crate::api::{
    Event, MatchSummary, Matched,
    command::{MatchArgs, Runner},
};

#[derive(Debug, Args)]
pub struct MatchCommand {
    #[command(flatten)]
    args: MatchArgs,
    /// Print a JSON object on each line
    #[arg(long)]
    json: bool,
}

pub fn run(command: &MatchCommand, out: &mut Output, quiet: bool) -> Result<()> {
    let args = &command.args;
    let warn = |event: Event| match event {
        Event::Warning(text) if !quiet => console::warning(text),
        _ => {}
    };
    if args.reading.keep_case {
        warn(Event::Warning(
            "--keep-case has no effect on queries, which are folded if the index was",
        ));
    }
    let runner = Runner { on_event: Some(Box::new(warn)), ..Runner::default() };
    let mut is_first = true;
    let summary = args.clone().run(runner, &mut |matched| {
        if std::mem::take(&mut is_first) && args.limit.is_some() {
            warn_of_missing_sources(matched.index, quiet);
        }
        print(command, out, &matched)
    })?;
    out.finish()?;
    if !quiet {
        console::line(describe(&summary, args.min_length));
    }
    Ok(())
}

fn print(
    MatchCommand { args, json }: &MatchCommand,
    out: &mut Output,
    matched: &Matched,
) -> Result<()> {
    let Matched { query, found, index, .. } = matched;
    let (start, end, count) = (found.range.start, found.range.end, found.count);
    if !json {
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

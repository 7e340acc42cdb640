//! The command `dups`: how it prints the ranges and the summary.

use std::{
    io::{self, Write},
    path::Path,
};

use clap::Args;
use indicatif::HumanCount;
use serde_json::json;

use super::{
    Result,
    console::{Output, bed_name, escaped, json_text},
    excerpt::{Excerpt, ids_of},
    screen::Screen,
};
use crate::api::{
    Duplicate, Error, ErrorKind, Repeat, Summary,
    command::{DupsArgs, Ranks, Showing},
};

/// How many of a repeat's first tokens the summary shows. They fit on a line.
const SHOWN_TOKENS: usize = 12;
/// How many characters it shows instead, if a tokenizer has decoded the tokens.
const SHOWN_CHARACTERS: usize = 64;

const SCRATCH_HELP: &str = "Node-local scratch; repeat it to stripe over drives; {rank} is expanded \
    [default: beside the index, or else beside what --write names, or else beside the first input]";
const MAX_SCRATCH_HELP: &str =
    "The most scratch held at once [default: about 4 times the rank's text]";

#[derive(Debug, Args)]
#[command(mut_arg("scratch", |scratch| scratch.help(SCRATCH_HELP)))]
#[command(mut_arg("max_scratch", |most| most.help(MAX_SCRATCH_HELP)))]
pub struct DupsCommand {
    #[command(flatten)]
    job: DupsArgs,
    /// Print a JSON object on each line, with the document and the offsets in it
    #[arg(long, help_heading = None)]
    json: bool,
    /// Print BED: the document's name, and the offsets in it
    #[arg(long, help_heading = None, conflicts_with = "json")]
    bed: bool,
}

/// Returns the lines of the summary. Collective.
pub fn run(command: &DupsCommand, ranks: &Ranks, screen: &Screen) -> Result<Vec<String>> {
    let args = &command.job;
    for (flag, path) in
        [("--write", &args.write), ("--stats", &args.resume.stats), ("--report", &args.report)]
    {
        if path.as_deref() == Some(Path::new("-")) {
            let message = format!("standard output has the ranges; give {flag} a file");
            return Err(Error::new(ErrorKind::Usage, message));
        }
    }
    // A reader such as `head` may have seen enough, which is no reason to leave the inputs unwritten.
    let mut out = Output::new();
    let show = &mut |duplicate: Duplicate| {
        out.while_read(|out| out.write(|out| print(out, &duplicate, command)))
    };
    let showing = Showing { needs_documents: command.bed.then_some("--bed"), may_end_it: false };
    let summary = args.clone().run(ranks, screen.runner(), show, showing)?;
    out.while_read(Output::finish)?;
    Ok(describe(&summary, args))
}

fn print(out: &mut dyn Write, duplicate: &Duplicate, command: &DupsCommand) -> io::Result<()> {
    let std::ops::Range { start, end } = duplicate.range;
    if let Some(document) = duplicate.document.filter(|_| command.bed) {
        let [start, end] = [start, end].map(|position| position - document.start);
        return writeln!(out, "{}\t{start}\t{end}", bed_name(document.name, document.start));
    }
    if !command.json {
        return writeln!(out, "{start} {end}");
    }
    write!(out, r#"{{"start":{start},"end":{end}"#)?;
    if let Some(document) = duplicate.document {
        let name = json_text(&json!(String::from_utf8_lossy(document.name)));
        let offset = start - document.start;
        let end_offset = end - document.start;
        write!(out, r#","document":{name},"offset":{offset},"end_offset":{end_offset}"#)?;
    }
    writeln!(out, "}}")
}

fn describe(summary: &Summary, args: &DupsArgs) -> Vec<String> {
    let unit = if summary.symbol_bytes == 1 { "bytes" } else { "tokens" };
    let amount = |symbols, documents: Option<u64>| {
        let documents = documents.map(|count| format!(" in {} documents", HumanCount(count)));
        format!("{} {unit}{}", HumanCount(symbols), documents.unwrap_or_default())
    };
    let removed = summary.symbols_in_ranges;
    let share = 100.0 * removed as f64 / summary.symbols_in.max(1) as f64;
    let mut repeated = format!(
        "{:<9} {} in {} ranges, {share:.1}%",
        if summary.benchmark.is_some() { "shared:" } else { "repeated:" },
        amount(removed, None),
        HumanCount(summary.ranges)
    );
    if summary.documents_in.is_some() && summary.emptied > 0 {
        repeated +=
            &format!("; documents that lose all their text: {}", HumanCount(summary.emptied));
    }
    let mut out = format!("out:      {}", amount(summary.symbols_out, summary.documents_out));
    if let Some(path) = &args.write {
        out += &match &args.annotate {
            Some(field) => {
                format!(
                    "; the text is written uncut to {}, with the ranges in {field}",
                    path.display()
                )
            }
            None => format!(", written to {}", path.display()),
        };
    }
    let mut lines =
        vec![format!("in:       {}", amount(summary.symbols_in, summary.documents_in)), repeated];
    lines.extend(describe_dropped(summary, args));
    lines.push(out);
    if let Some(benchmark) = summary.benchmark {
        let [found, documents] = [benchmark.found, benchmark.documents].map(HumanCount);
        lines.push(format!("found:    {found} of the benchmark's {documents} documents"));
    }
    if summary.ranges > 0 {
        lines.push(format!("the costliest repeats ({unit}, ranges, beginning):"));
    }
    lines.extend(
        summary.costliest.iter().map(|repeat| describe_repeat(repeat, summary.symbol_bytes)),
    );
    lines
}

/// The documents that each policy has dropped, if any policy is in force.
fn describe_dropped(summary: &Summary, args: &DupsArgs) -> Option<String> {
    let policies = [
        ("--drop-empty", args.drop_empty, summary.dropped.drop_empty),
        ("--drop-over", args.drop_over.is_some(), summary.dropped.drop_over),
        ("--min-remaining", args.min_remaining.is_some(), summary.dropped.min_remaining),
    ];
    let in_force =
        policies.into_iter().filter(|&(_, is_given, _)| is_given && summary.documents_in.is_some());
    let counts = Vec::from_iter(
        in_force.map(|(flag, _, count)| format!("{} documents by {flag}", HumanCount(count))),
    );
    (!counts.is_empty()).then(|| format!("dropped:  {}", counts.join(", ")))
}

fn describe_repeat(repeat: &Repeat, symbol_bytes: usize) -> String {
    let beginning = match &repeat.text {
        Some(text) => escaped(String::from_iter(text.chars().take(SHOWN_CHARACTERS)).as_bytes()),
        None if symbol_bytes == 1 => escaped(&repeat.beginning),
        None => {
            let ids = ids_of(&repeat.beginning, symbol_bytes).into_iter().take(SHOWN_TOKENS);
            Excerpt::Ids(ids.collect()).for_column()
        }
    };
    let [symbols, ranges] =
        [repeat.symbols, repeat.ranges].map(|count| HumanCount(count).to_string());
    format!("{symbols:>14} {ranges:>9}  {beginning}")
}

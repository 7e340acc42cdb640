//! The command `dups`: its flags, its lines and its summary.

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
};

use clap::Args;
use indicatif::HumanCount;
use serde_json::json;

use super::{
    Result,
    args::{one_of, with},
    console::{Output, escaped},
    resources::{ResourceArgs, equip},
    screen::Screen,
};
use crate::api::{Duplicate, Dups, Error, ErrorKind, Keep, Repeat, Summary, command::Ranks};

/// A summary shows so many of the tokens that a repeat begins with, which fit a line.
const SHOWN_TOKENS: usize = 12;

#[derive(Debug, Args)]
pub struct DupsArgs {
    /// An array that sufflux built, with its side files
    #[arg(value_name = "SA")]
    array: PathBuf,
    /// The shortest passage that counts, in bytes or tokens
    #[arg(short = 'l', long, value_name = "L", value_parser = clap::value_parser!(u64).range(1..))]
    min_length: u64,
    /// Which copy of a passage stays
    #[arg(long, value_name = "WHICH", default_value = "first")]
    #[arg(value_parser = one_of(&[("first", Keep::First), ("none", Keep::None)]))]
    keep: Keep,
    /// Write the inputs without the repeats, in their own format; .gz, .bgz, .zst, .xz or .bz2
    /// compresses
    #[arg(long, value_name = "FILE")]
    write: Option<PathBuf>,
    /// Leave out of FILE the documents that have no text left
    #[arg(long, requires = "write")]
    drop_empty: bool,
    /// Replace an existing FILE
    #[arg(long, requires = "write")]
    force: bool,
    /// Print a JSON object on each line, with the document and the offsets in it
    #[arg(long)]
    json: bool,
    /// Write a JSON report of time, memory and I/O
    #[arg(long, value_name = "FILE")]
    stats: Option<PathBuf>,
    /// Keep the state here, on a shared file system, so that the job can resume on other nodes
    /// [default: in the first scratch folder]
    #[arg(long, value_name = "DIR")]
    checkpoint: Option<PathBuf>,
    /// Discard an earlier run's state instead of resuming from it
    #[arg(long)]
    restart: bool,
    #[command(flatten)]
    resources: ResourceArgs,
}

/// Returns the summary. Collective.
pub fn run(args: &DupsArgs, ranks: &Ranks, screen: &Screen) -> Result<String> {
    for (flag, path) in [("--write", &args.write), ("--stats", &args.stats)] {
        if path.as_deref() == Some(Path::new("-")) {
            let message = format!("standard output has the ranges; give {flag} a file");
            return Err(Error::new(ErrorKind::Usage, message));
        }
    }
    let dups = Dups::new(&args.array, args.min_length)
        .keep(args.keep)
        .drop_empty(args.drop_empty)
        .force(args.force)
        .restart(args.restart);
    let dups = with(dups, args.checkpoint.as_ref(), Dups::checkpoint);
    let dups = with(dups, args.stats.as_ref(), Dups::stats);
    let dups = with(dups, args.write.as_ref(), Dups::write);
    let dups = with(dups, screen.ticker(), Dups::on_progress);
    let dups = equip!(dups, &args.resources, screen);
    // A reader such as `head` may have seen enough, which is no reason to leave FILE unwritten.
    let mut out = Output::new();
    let show = &mut |duplicate: Duplicate| {
        out.while_read(|out| out.write(|out| print(out, &duplicate, args.json)))
    };
    let summary = dups.run_on(ranks, show, false)?;
    out.while_read(Output::finish)?;
    Ok(describe(&summary, args))
}

fn print(out: &mut dyn Write, duplicate: &Duplicate, as_json: bool) -> io::Result<()> {
    let std::ops::Range { start, end } = duplicate.range;
    if !as_json {
        return writeln!(out, "{start} {end}");
    }
    write!(out, r#"{{"start":{start},"end":{end}"#)?;
    if let Some(document) = duplicate.document {
        let name = json!(String::from_utf8_lossy(document.name));
        let offset = start - document.start;
        let end_offset = end - document.start;
        write!(out, r#","document":{name},"offset":{offset},"end_offset":{end_offset}"#)?;
    }
    writeln!(out, "}}")
}

fn describe(summary: &Summary, args: &DupsArgs) -> String {
    let unit = if summary.symbol_bytes == 1 { "bytes" } else { "tokens" };
    let amount = |symbols, documents: Option<u64>| {
        let documents = documents.map(|count| format!(" in {} documents", HumanCount(count)));
        format!("{} {unit}{}", HumanCount(symbols), documents.unwrap_or_default())
    };
    let removed = summary.symbols_in - summary.symbols_out;
    let share = 100.0 * removed as f64 / summary.symbols_in.max(1) as f64;
    let mut repeated = format!(
        "repeated: {} in {} ranges, {share:.1}%",
        amount(removed, None),
        HumanCount(summary.ranges)
    );
    if summary.documents_in.is_some() && summary.emptied > 0 {
        repeated +=
            &format!("; documents that lose all their text: {}", HumanCount(summary.emptied));
    }
    let mut out = format!("out:      {}", amount(summary.symbols_out, summary.documents_out));
    if let Some(path) = &args.write {
        out += &format!(", written to {}", path.display());
    }
    let mut lines = vec![
        format!("in:       {}", amount(summary.symbols_in, summary.documents_in)),
        repeated,
        out,
    ];
    if summary.ranges > 0 {
        lines.push(format!("the costliest repeats ({unit}, ranges, beginning):"));
    }
    lines.extend(
        summary.costliest.iter().map(|repeat| describe_repeat(repeat, summary.symbol_bytes)),
    );
    lines.join("\n")
}

fn describe_repeat(repeat: &Repeat, symbol_bytes: usize) -> String {
    let id = |token: &[u8]| {
        token.iter().rev().fold(0, |id, &byte| id << 8 | u32::from(byte)).to_string()
    };
    let beginning = match symbol_bytes {
        1 => escaped(&repeat.beginning),
        _ => Vec::from_iter(repeat.beginning.chunks_exact(symbol_bytes).take(SHOWN_TOKENS).map(id))
            .join(","),
    };
    let [symbols, ranges] =
        [repeat.symbols, repeat.ranges].map(|count| HumanCount(count).to_string());
    format!("{symbols:>14} {ranges:>9}  {beginning}")
}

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
    console::{Output, bed_name, escaped, json_text},
    excerpt::{Excerpt, ids_of},
    resources::{ResourceArgs, equip},
    screen::Screen,
};
use crate::api::{
    Duplicate, Dups, Error, ErrorKind, InputFormat, Keep, Repeat, Summary,
    command::{
        Ranks,
        names::{self, with_separator},
    },
};

/// A summary shows so many of the tokens that a repeat begins with, which fit a line.
const SHOWN_TOKENS: usize = 12;
/// Or so much of the text that they stand for.
const SHOWN_CHARACTERS: usize = 64;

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
    #[arg(value_parser = one_of(names::KEPT_COPIES))]
    keep: Keep,
    /// Find what the text shares with the documents of these files, instead of what it repeats
    #[arg(long, value_name = "FILE", num_args = 1..)]
    against: Vec<PathBuf>,
    /// The field that holds those documents [default: text]
    #[arg(long, value_name = "NAME", requires = "against")]
    against_field: Option<String>,
    /// What those files hold, as for --input-format [default: auto]
    #[arg(long, value_name = "FORMAT", requires = "against", hide_possible_values = true)]
    #[arg(value_parser = one_of(names::INPUT_FORMATS))]
    against_format: Option<InputFormat>,
    /// Write the inputs without the repeats, in their own format: a twin of each into DIR/, or all
    /// into FILE, which .gz, .bgz, .zst, .xz or .bz2 compresses
    #[arg(long, value_name = "FILE|DIR/")]
    write: Option<PathBuf>,
    /// Write the text whole, and add this field with each document's ranges
    #[arg(long, value_name = "FIELD", requires = "write")]
    annotate: Option<String>,
    /// Leave out the documents that have no text left
    #[arg(long, requires = "write")]
    drop_empty: bool,
    /// For --write: none if the tokens have no documents and may be cut anywhere, or the token that ends
    /// Megatron's documents [default: as the build had it]
    #[arg(long, value_name = "ID|none")]
    separator: Option<names::Separator>,
    /// Replace the files that exist
    #[arg(long, requires = "write")]
    force: bool,
    /// Print a JSON object on each line, with the document and the offsets in it
    #[arg(long)]
    json: bool,
    /// Print BED: the document's name, and the offsets in it
    #[arg(long, conflicts_with = "json")]
    bed: bool,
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

/// Returns the lines of the summary. Collective.
pub fn run(args: &DupsArgs, ranks: &Ranks, screen: &Screen) -> Result<Vec<String>> {
    for (flag, path) in [("--write", &args.write), ("--stats", &args.stats)] {
        if path.as_deref() == Some(Path::new("-")) {
            let message = format!("standard output has the ranges; give {flag} a file");
            return Err(Error::new(ErrorKind::Usage, message));
        }
    }
    if args.bed && !ranks.has_documents(&args.array)? {
        let message = format!("--bed needs documents, and {} has none", args.array.display());
        return Err(Error::new(ErrorKind::Usage, message));
    }
    let dups = Dups::new(&args.array, args.min_length)
        .keep(args.keep)
        .against(&args.against)
        .drop_empty(args.drop_empty)
        .force(args.force)
        .restart(args.restart);
    let dups = with(dups, args.separator, |dups, separator| with_separator!(dups, separator));
    let dups = with(dups, args.checkpoint.as_ref(), Dups::checkpoint);
    let dups = with(dups, args.stats.as_ref(), Dups::stats);
    let dups = with(dups, args.write.as_ref(), Dups::write);
    let dups = with(dups, args.annotate.as_ref(), Dups::annotate);
    let dups = with(dups, args.against_field.as_ref(), Dups::against_field);
    let dups = with(dups, args.against_format, Dups::against_format);
    let dups = with(dups, screen.ticker(), Dups::on_progress);
    let dups = equip!(dups, &args.resources, screen);
    // A reader such as `head` may have seen enough, which is no reason to leave the inputs unwritten.
    let mut out = Output::new();
    let show = &mut |duplicate: Duplicate| {
        out.while_read(|out| out.write(|out| print(out, &duplicate, args)))
    };
    let summary = dups.run_on(ranks, show, false)?;
    out.while_read(Output::finish)?;
    Ok(describe(&summary, args))
}

fn print(out: &mut dyn Write, duplicate: &Duplicate, args: &DupsArgs) -> io::Result<()> {
    let std::ops::Range { start, end } = duplicate.range;
    if let Some(document) = duplicate.document.filter(|_| args.bed) {
        let [start, end] = [start, end].map(|position| position - document.start);
        return writeln!(out, "{}\t{start}\t{end}", bed_name(document.name, document.start));
    }
    if !args.json {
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
    let removed = summary.symbols_in - summary.symbols_out;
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
                format!("; all is written to {}, with the ranges in {field}", path.display())
            }
            None => format!(", written to {}", path.display()),
        };
    }
    let mut lines = vec![
        format!("in:       {}", amount(summary.symbols_in, summary.documents_in)),
        repeated,
        out,
    ];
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

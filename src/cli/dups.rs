//! The command `dups`: its flags, its lines and its summary.

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
};

use clap::Args;
use indicatif::HumanCount;
use serde_json::json;
use sufflux_em::{Error, ErrorKind, Result, comm::Comm};

use super::{
    args::{ResourceArgs, one_of},
    console::{Output, escaped},
    progress::Progress,
};
use crate::{
    dups::{self, Found, Summary},
    sys::Resources, options::{DupsOptions, Keep,  }, sys::Tuning,
    text::Encoding,
};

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
    #[command(flatten)]
    pub resources: ResourceArgs,
}

/// Returns the summary. Collective.
pub fn run(
    args: &DupsArgs,
    resources: Resources,
    comm: &Comm,
    progress: &Progress,
) -> Result<String> {
    let DupsArgs { min_length, keep, drop_empty, force, .. } = *args;
    if args.write.as_deref() == Some(Path::new("-")) {
        return comm.on_root(|| {
            Err(Error::new(ErrorKind::Usage, "standard output has the ranges; give --write a file"))
        });
    }
    let (array, write) = (args.array.clone(), args.write.clone());
    let options = DupsOptions { array, min_length, keep, write, drop_empty, force, resources };
    // A reader such as `head` may have seen enough, which is no reason to leave FILE unwritten.
    let mut out = Output::new();
    let show =
        &mut |found: Found| out.while_read(|out| out.write(|out| print(out, &found, args.json)));
    let summary =
        progress.during(|watch| dups::dups(comm, &options, &Tuning::default(), watch, show))?;
    out.while_read(Output::finish)?;
    Ok(summary.map(|summary| describe(&summary, args)).unwrap_or_default())
}

fn print(out: &mut dyn Write, found: &Found, as_json: bool) -> io::Result<()> {
    let (start, end) = (found.range.start, found.range.end);
    if !as_json {
        return writeln!(out, "{start} {end}");
    }
    write!(out, r#"{{"start":{start},"end":{end}"#)?;
    if let Some((name, origin)) = found.document {
        let (name, start, end) =
            (json!(String::from_utf8_lossy(name)), start - origin, end - origin);
        write!(out, r#","document":{name},"offset":{start},"end_offset":{end}"#)?;
    }
    writeln!(out, "}}")
}

fn describe(summary: &Summary, args: &DupsArgs) -> String {
    let unit = if summary.symbol_bytes == 1 { "bytes" } else { "tokens" };
    let amount = |symbols, documents: Option<u64>| {
        let documents = documents.map(|count| format!(" in {} documents", HumanCount(count)));
        format!("{} {unit}{}", HumanCount(symbols), documents.unwrap_or_default())
    };
    let ((before, after), removed) =
        (summary.documents.unzip(), summary.symbols_in - summary.symbols_out);
    let share = 100.0 * removed as f64 / summary.symbols_in.max(1) as f64;
    let mut lines = vec![
        format!("in:       {}", amount(summary.symbols_in, before)),
        format!(
            "repeated: {} in {} ranges, {share:.1}%",
            amount(removed, None),
            HumanCount(summary.ranges)
        ),
        format!("out:      {}", amount(summary.symbols_out, after)),
    ];
    if before.is_some() && summary.emptied > 0 {
        lines[1] +=
            &format!("; documents that lose all their text: {}", HumanCount(summary.emptied));
    }
    lines[2].extend(args.write.iter().map(|path| format!(", written to {}", path.display())));
    lines.extend(
        (summary.ranges > 0).then(|| format!("the costliest repeats ({unit}, ranges, beginning):")),
    );
    for repeat in &summary.costliest {
        let tokens =
            Encoding::numeric(summary.symbol_bytes).symbols(&repeat.beginning);
        let beginning = match summary.symbol_bytes {
            1 => escaped(&repeat.beginning),
            _ => tokens.take(12).map(|token| token.to_string()).collect::<Vec<_>>().join(","),
        };
        let [symbols, ranges] =
            [repeat.symbols, repeat.ranges].map(|count| HumanCount(count).to_string());
        lines.push(format!("{symbols:>14} {ranges:>9}  {beginning}"));
    }
    lines.join("\n")
}

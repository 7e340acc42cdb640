//! The commands that need no ranks, and whose results go to standard output.

use std::path::{Path, PathBuf};

use clap::{CommandFactory, Subcommand};
use serde_json::json;

use super::{
    Result,
    args::Cli,
    console::{Output, escaped},
    patterns::{Pattern, PatternArgs},
};
use crate::api::{Index, command::write_page};

#[derive(Debug, Subcommand)]
pub enum Query {
    /// Print how often each pattern occurs, one number a line
    Count(PatternArgs),
    /// Print where a pattern occurs, in text order: the position, and for a collection the
    /// document's name and the offset in it
    Locate {
        #[command(flatten)]
        patterns: PatternArgs,
        /// Print only the first N occurrences of each pattern
        #[arg(long, value_name = "N")]
        limit: Option<usize>,
    },
    /// Print completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Print the manual page, or write one for each command into a folder
    Man { folder: Option<PathBuf> },
}

pub fn run(query: &Query, quiet: bool) -> Result<()> {
    Output::new().while_read(|out| print(query, out, quiet).and_then(|()| out.finish()))
}

fn print(query: &Query, out: &mut Output, quiet: bool) -> Result<()> {
    match query {
        Query::Count(patterns) => patterns.each(quiet, |index, Pattern { given, bytes }| {
            let count = index.count(bytes)?;
            let line = if patterns.json {
                json!({"pattern": String::from_utf8_lossy(given), "count": count})
            } else {
                json!(count)
            };
            writeln!(out, "{line}")
        }),
        Query::Locate { patterns, limit } => {
            patterns.each(quiet, |index, Pattern { given, bytes }| {
                let positions = index.locate(bytes, *limit)?;
                positions
                    .into_iter()
                    .try_for_each(|position| occurrence(out, patterns, index, given, position))
            })
        }
        Query::Completions { shell } => {
            // The generator panics if its writer fails, so it gets one that cannot.
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Cli::command(), "sufflux", &mut script);
            out.write(|out| out.write_all(&script))
        }
        Query::Man { folder: None } => {
            out.write(|out| clap_mangen::Man::new(Cli::command()).render(out))
        }
        Query::Man { folder: Some(folder) } => {
            let mut command = Cli::command().disable_help_subcommand(true);
            command.build();
            command
                .get_subcommands()
                .chain([&command])
                .try_for_each(|command| write_manual(command, folder))
        }
    }
}

fn write_manual(command: &clap::Command, folder: &Path) -> Result<()> {
    let page = clap_mangen::Man::new(command.clone());
    write_page(&folder.join(page.get_filename()), |out| page.render(out))
}

fn occurrence(
    out: &mut Output,
    patterns: &PatternArgs,
    index: &Index,
    given: &[u8],
    position: u64,
) -> Result<()> {
    let document = index.document(position)?;
    // With several patterns, each line says which one it is about.
    let pattern = patterns.has_several().then_some(given);
    if patterns.json {
        let mut line = json!({"position": position});
        if let Some(document) = document {
            line["document"] = json!(String::from_utf8_lossy(document.name));
            line["offset"] = json!(position - document.start);
        }
        if let Some(pattern) = pattern {
            line["pattern"] = json!(String::from_utf8_lossy(pattern));
        }
        return writeln!(out, "{line}");
    }
    write!(out, "{position}")?;
    if let Some(document) = document {
        write!(out, "\t{}\t{}", escaped(document.name), position - document.start)?;
    }
    if let Some(pattern) = pattern {
        write!(out, "\t{}", escaped(pattern))?;
    }
    writeln!(out)
}

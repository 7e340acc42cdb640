//! The commands that need no ranks, and whose results go to standard output.

use std::path::{Path, PathBuf};

use clap::{Command, Subcommand};

use super::{
    Result,
    answers::{Counter, print_all},
    console::Output,
    matches::{self, MatchCommand},
    occurrences::{LocateArgs, Locator},
    patterns::PatternArgs,
    show::{self, ShowArgs},
};
use crate::api::{
    Index,
    command::{size::SIZES, write_page},
};

#[derive(Debug, Subcommand)]
pub enum Query {
    /// Print how often each pattern occurs, one number a line
    Count(PatternArgs),
    /// Print where a pattern occurs, in text order: the position, and for a collection the
    /// document's name and the offset in it
    Locate(LocateArgs),
    /// Print the maximal matches of each query: its name, start, end and how often that occurs
    #[command(after_help = SIZES)]
    Match(Box<MatchCommand>),
    /// Print documents, by their names or by positions
    Show(ShowArgs),
    /// Print completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Print the manual page, or write one for each command into a folder
    Man { folder: Option<PathBuf> },
}

/// `commands` describes the whole command line, for the completions and the manual.
pub fn run(query: &Query, commands: fn() -> Command, quiet: bool) -> Result<()> {
    Output::new().while_read(|out| print(query, commands, out, quiet).and_then(|()| out.finish()))
}

fn print(query: &Query, commands: fn() -> Command, out: &mut Output, quiet: bool) -> Result<()> {
    match query {
        Query::Count(patterns) => {
            let index = &Index::open(&patterns.array)?;
            let counter = &Counter { query: patterns.query(index), json: patterns.json };
            print_all(patterns, index, counter, out, quiet)
        }
        Query::Locate(args) => {
            let index = &Index::open(&args.patterns.array)?;
            print_all(&args.patterns, index, &Locator::new(args, index, quiet)?, out, quiet)
        }
        Query::Match(args) => matches::run(args, out, quiet),
        Query::Show(args) => show::run(args, out, quiet),
        Query::Completions { shell } => {
            // The generator panics if its writer fails, so it gets one that cannot.
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut commands(), "sufflux", &mut script);
            out.write(|out| out.write_all(&script))
        }
        Query::Man { folder: None } => {
            out.write(|out| clap_mangen::Man::new(commands()).render(out))
        }
        Query::Man { folder: Some(folder) } => {
            let mut command = commands().disable_help_subcommand(true);
            command.build();
            command
                .get_subcommands()
                .chain([&command])
                .try_for_each(|command| write_manual(command, folder))
        }
    }
}

fn write_manual(command: &Command, folder: &Path) -> Result<()> {
    let page = clap_mangen::Man::new(command.clone());
    write_page(&folder.join(page.get_filename()), |out| page.render(out))
}

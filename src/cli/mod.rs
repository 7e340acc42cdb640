//! The command line: flags in, messages and an exit status out. Nothing else in sufflux prints.
//!
//! Every rank runs this code with the same arguments. What concerns the whole job is printed by
//! rank 0 alone, and no rank exits before that, since a launcher kills the rest when one fails.

mod answers;
mod args;
mod build;
mod console;
mod dups;
mod excerpt;
mod matches;
mod occurrences;
mod panics;
mod patterns;
mod plan;
mod queries;
mod screen;
mod show;
mod signals;
mod status;
mod verify;

use std::ffi::OsString;

use clap::CommandFactory;

use self::{
    args::{Cli, Command, JobCommand},
    screen::Screen,
    status::{FAILED, USAGE, status, status_of},
};
use crate::api::{
    Error,
    command::{Launch, Ranks, heed_address_limit},
};

type Result<T, E = Error> = std::result::Result<T, E>;

/// Runs the command line `arguments`, and returns the exit status. It takes the process over, so no other thread
/// may be running.
pub fn run_command(arguments: Vec<OsString>) -> u8 {
    signals::survive_file_size_limit();
    heed_address_limit();
    let cli = Cli::from_arguments(arguments);
    let launch = Launch::detect(cli.as_ref().is_ok_and(|cli| cli.alone));
    panics::install_hook(launch);
    match cli {
        Ok(cli) => run(&cli, launch),
        Err(error) => {
            let status = if error.use_stderr() { USAGE } else { 0 };
            launch.leave(status, || drop(error.print()))
        }
    }
}

fn run(cli: &Cli, launch: Launch) -> u8 {
    let job = match &cli.command {
        Command::Job(job) => job,
        Command::Query(_) if !launch.speaks() => {
            if !cli.quiet {
                console::warning(launch.excuse());
            }
            return 0;
        }
        Command::Query(query) => {
            return status(
                queries::run(query, Cli::command, cli.quiet)
                    .inspect_err(|error| console::error(error)),
            );
        }
    };
    if let Some(warning) = launch.doubt().filter(|_| !cli.quiet) {
        console::warning(warning);
    }
    signals::install();
    // SAFETY: this runs straight from `main`, and nothing so far has started a thread.
    let ranks = match unsafe { launch.join() } {
        Ok(ranks) => ranks,
        Err(error) => return launch.leave(status_of(&error), || console::error(&error)),
    };
    signals::enforce();
    match panics::catch(launch, || run_job(cli, job, &ranks)) {
        Some(result) => status(ranks.conclude(result, console::ending)),
        None => FAILED,
    }
}

/// Runs a job on all ranks, and prints its summary. Collective.
fn run_job(cli: &Cli, job: &JobCommand, ranks: &Ranks) -> Result<()> {
    let screen = &Screen::new(ranks, cli.verbosity());
    let summary = match job {
        JobCommand::Build(args) => build::run(args, ranks, screen).map(|line| vec![line]),
        JobCommand::Verify(args) => verify::run(args, ranks, screen).map(|line| vec![line]),
        JobCommand::Dups(args) => dups::run(args, ranks, screen),
        JobCommand::Plan(args) => return plan::run(args, ranks, screen),
    };
    screen.clear_bar();
    screen.summary(&summary?);
    Ok(())
}

//! The command line: flags in, messages and an exit status out. Nothing else in sufflux prints.
//!
//! Every rank runs this code with the same arguments. What concerns the whole job is printed by
//! rank 0 alone, and no rank exits before that, since a launcher kills the rest when one fails.

mod args;

mod commands;
mod console;

mod dups;


mod panics;
mod plan;
mod progress;
mod queries;
mod reading;
mod search;
mod signals;
mod size;
mod stats;


use std::process::ExitCode;

use sufflux_em::{Error, ErrorKind};

use self::args::{Cli, Command};
use crate::sys::{launcher::{ALONE_ADVICE, Launcher}, world::World};

const FAILED: u8 = 1;
const USAGE: u8 = 2;
/// `EX_TEMPFAIL`: the same command may be run again.
const STOPPED: u8 = 75;

pub fn main() -> ExitCode {
    ignore_file_size_signal();
    let cli = Cli::from_env();
    let launcher =
        if cli.as_ref().is_ok_and(|cli| cli.alone) { Launcher::NONE } else { Launcher::detect() };
    panics::install_hook(&launcher);
    ExitCode::from(run(cli, &launcher))
}

fn run(cli: Result<Cli, clap::Error>, launcher: &Launcher) -> u8 {
    let cli = match cli {
        Ok(cli) => cli,
        Err(error) => {
            let status = if error.use_stderr() { USAGE } else { 0 };
            return launcher.leave(status, || drop(error.print()));
        }
    };
    let job = match &cli.command {
        Command::Job(job) => job,
        Command::Query(query) => {
            return queries::run(query, cli.quiet)
                .inspect_err(|error| console::error(error))
                .map_or_else(|error| status(&error), |()| 0);
        }
    };
    if launcher.may_be_interactive() && launcher.rank.index() == 0 && !cli.quiet {
        console::line(format_args!(
            "warning: waiting for the other ranks of srun --pty; {ALONE_ADVICE}"
        ));
    }
    signals::install();
sufflux_em::allocator::allow_changing_settings();
    // SAFETY: this runs straight from `main`, and nothing so far has started a thread.
    let world = match unsafe { World::join(launcher) } {
        Ok(world) => world,
        Err(error) => return launcher.leave(status(&error), || console::error(&error)),
    };
    signals::enforce();
    let comm = world.comm();
    let Some(result) = panics::catch(launcher, || commands::run(&cli, job, launcher, &world))
    else {
        return FAILED;
    };
    let Err(error) = comm.agree(result) else { return 0 };
    if comm.is_root() {
        console::ending(&error);
    }
    // The job has already failed, and its first error is the one to report.
    let _ = comm.barrier();
    status(&error)
}

fn status(error: &Error) -> u8 {
    match error.kind() {
        ErrorKind::Usage => USAGE,
        ErrorKind::Stopped => STOPPED,
        _ => FAILED,
    }
}

/// Makes a write beyond `ulimit -f` an error that names its file, instead of a silent death.
fn ignore_file_size_signal() {
    // SAFETY: `SIG_IGN` installs no handler, so none of our code runs in a signal's context.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
}

//! Each command: resolve its flags into options, run it, and sum it up.

use indicatif::{HumanBytes, HumanCount};
use sufflux_em::{Event, Result, Watch};

use super::{
    args::{BuildArgs, Cli, DEFAULT_SEED, Job, ResourceArgs, VerifyArgs},
    
    
    
    progress::{Progress, Verbosity},
    stats,
    
};
use crate::sys::{Resources, cores::Cores, launcher::Launcher, memory, sizes::MIB, world::World};

/// Collective.
pub fn run(cli: &Cli, job: &Job, launcher: &Launcher, world: &World) -> Result<()> {
    let verbosity = match (cli.quiet, cli.verbose) {
        (true, _) => Verbosity::Quiet,
        (_, true) => Verbosity::Verbose,
        _ => Verbosity::Normal,
    };
    let progress = Progress::new(world.comm(), verbosity);
    let resolve = |args, seed| resources(args, seed, launcher, world, progress.watch());
    let summary = match job {
        Job::Build(args) => {
            if let Some(shard) = args.shard().filter(|_| !cli.alone) {
                launcher.check_lone_shard(shard, progress.watch())?;
            }
            build(args, resolve(&args.resources, args.seed)?, world, &progress)
        }
        Job::Plan(args) => {
            return super::plan::run(
                args,
                resolve(&args.build.resources, args.build.seed)?,
                world.comm(),
                progress.watch(),
            );
        }
        Job::Dups(args) => {
            super::dups::run(args, resolve(&args.resources, DEFAULT_SEED)?, world.comm(), &progress)
        }
        Job::Verify(args) => {
            verify(args, resolve(&args.resources, DEFAULT_SEED)?, world, &progress)
        }
    };
    progress.summary(&summary?);
    Ok(())
}

fn build(
    args: &BuildArgs,
    resources: Resources,
    world: &World,
    progress: &Progress,
) -> Result<String> {
    let comm = world.comm();
    let options = args.options(resources);
    if let Some(path) = &options.stats {
        comm.on_root(|| stats::check(path, &options.output))?;
    }
    let report = progress.during(|watch| crate::build::build(comm, &options, watch))?;
    if let Some(path) = &options.stats {
        let reassure = |cause: &str| format!("{cause}; the array itself is complete");
        comm.on_root(|| stats::write(path, &report).map_err(|error| error.reword(reassure)))?;
    }
    Ok(format!(
        "wrote {}: {} entries of {} bytes in {:.1} s, peak memory {}, self-check {}",
        options.output.display(),
        HumanCount(report.n),
        report.width,
        report.seconds,
        HumanBytes(report.peak_rss_bytes),
        report.self_check,
    ))
}

fn verify(
    args: &VerifyArgs,
    resources: Resources,
    world: &World,
    progress: &Progress,
) -> Result<String> {
    let options = args.options(resources);
    progress.during(|watch| crate::verify::verify(world.comm(), &options, watch))?;
    let text = options.text.map_or("its text".into(), |text| text.display().to_string());
    Ok(format!("{} is the suffix array of {text}", options.array.display()))
}

/// Makes the same collective calls whatever the flags, which may differ from node to node.
fn resources(
    args: &ResourceArgs,
    seed: u64,
    launcher: &Launcher,
    world: &World,
    watch: &Watch,
) -> Result<Resources> {
    let comm = world.comm();
    let half = comm.min(memory::allowed() / 2 / world.node().len() as u64 / MIB * MIB)?;
    let memory = args.memory.unwrap_or(half);
    let cores = Cores::survey(world)?;
    let threads = args.threads.unwrap_or(cores.default_threads());

    let warning = cores.starvation(launcher, args.threads);
    let first_starved = comm.first_with(warning.is_some())?;
    if let Some(warning) = warning.filter(|_| first_starved == Some(comm.rank())) {
        watch.tell(Event::Warning(&warning));
    }
    let (ranks, budget) = (comm.size(), HumanBytes(memory));
    watch.tell(Event::Detail(&format!("ranks: {ranks}, threads: {threads}, memory: {budget}")));

    Ok(Resources {
        memory,
        cache: half.saturating_mul(2).saturating_sub(memory),
        threads,
        scratch: args.scratch.clone(),
        max_scratch: args.max_scratch,
        compress: args.compress,
        seed,
    })
}

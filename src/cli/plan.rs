//! The command `plan`: its flags, and its two ways to print a forecast.

use clap::Args;
use indicatif::{HumanBytes, HumanCount};
use serde_json::json;
use sufflux_em::{Result, Watch, comm::Comm};

use super::{args::BuildArgs, console::Output, size};
use crate::{
    build,
    input::{InputSearch, Shards},
    sys::Resources, options::{BuildOptions,  }, sys::Tuning,
    output::window_memory,
    plan::{
        forecast::{Forecast, forecast},
        
        profile::Profile,
        rates::Figures,
    },
    sys::sizes::rounded_up,
};

#[derive(Debug, Args)]
#[command(mut_arg("inputs", |inputs| inputs.required(false).required_unless_present("size")))]
pub struct PlanArgs {
    /// Plan for a text of so many symbols, in place of inputs
    #[arg(long, value_name = "N", value_parser = size::parse, conflicts_with = "inputs")]
    size: Option<u64>,
    /// The number of different symbols [default: those in a sample of the inputs, or else 256, or
    /// 65536 for tokens]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=1 << 24))]
    alphabet: Option<u64>,
    /// The ranks of the build [default: as many as run this]
    #[arg(long, value_name = "P", value_parser = clap::value_parser!(u32).range(1..=1 << 20))]
    ranks: Option<u32>,
    /// The bytes of records that one thread sorts in a second, as --measure prints it
    #[arg(long, value_name = "SIZE", value_parser = rate)]
    cpu_rate: Option<f64>,
    /// The bytes that each rank can read or write in a second
    #[arg(long, value_name = "SIZE", value_parser = rate)]
    disk_rate: Option<f64>,
    /// The bytes that each rank can send in a second
    #[arg(long, value_name = "SIZE", value_parser = rate)]
    network_rate: Option<f64>,
    /// Measure here, in a few seconds, the rates that are not given
    #[arg(long)]
    measure: bool,
    /// Print JSON, with the keys of --stats
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    pub build: BuildArgs,
}

fn rate(text: &str) -> std::result::Result<f64, String> {
    match size::parse(text.strip_suffix("/s").unwrap_or(text)).map_err(|cause| cause.to_string())? {
        0 => Err("a rate must be more than 0".into()),
        bytes => Ok(bytes as f64),
    }
}

/// Collective.
pub fn run(args: &PlanArgs, resources: Resources, comm: &Comm, watch: &Watch) -> Result<()> {
    let (options, ranks) =
        (&args.build.options(resources), args.ranks.map_or(comm.size(), |ranks| ranks as usize));
    // The other ranks only help to measure.
    let plan = (comm.is_root()).then(|| foresee(args, options, ranks, watch));
    let (profile, plan) = comm.agree(plan.transpose())?.unzip();
    let profile = profile.unwrap_or_else(|| of_size(args, 0));

    let mut rates =
        Figures { cpu: args.cpu_rate, disk: args.disk_rate, network: args.network_rate };
    if args.measure {
        let folders = options.resources.scratch_folders(&options.output, comm.rank())?;
        rates = rates.measure(comm, watch, &options.resources, &folders[0], &profile)?;
    }
    let Some(plan) = plan else { return Ok(()) };
    let text = if args.json { to_json(&plan, rates) } else { to_table(&plan, rates) };
    Output::new().while_read(|out| writeln!(out, "{text}").and_then(|()| out.finish()))
}

fn of_size(args: &PlanArgs, n: u64) -> Profile {
    let bytes = args.build.reading.input_format.symbol_bytes().unwrap_or(1);
    Profile::of_size(n, bytes, args.alphabet.unwrap_or(1 << (8 * bytes.min(2))))
}

/// Fails as the build would, where that can be seen.
fn foresee(
    args: &PlanArgs,
    options: &BuildOptions,
    ranks: usize,
    watch: &Watch,
) -> Result<(Profile, Forecast)> {
    let (tuning, reading) = (&Tuning::default(), &options.reading);
    let profile = if let Some(n) = args.size {
        of_size(args, n)
    } else {
        let scratch = &options.resources.first_scratch(&options.output,
            sufflux_em::comm::ProcessRank::ROOT,
        );
        let inputs = &InputSearch { reading, shards: Shards::Visible(ranks), scratch, watch }
            .find(&options.inputs)?;
        build::check_flags(options, inputs)?;
        build::advise(watch, options, reading, inputs);
        let crate::sys::budget::Allotment { buffer_bytes: buffers, threads } = crate::sys::budget::Allotment::usual(&options.resources, tuning, ranks)?;
        inputs.check_windows(window_memory(buffers / 8, threads))?;
        Profile::of_inputs(inputs, options, ranks)?
    };
    let profile = match args.alphabet {
        Some(symbols) => profile.with_alphabet(symbols),
        None => profile,
    };
    forecast(options, tuning, &profile, ranks).map(|forecast| (profile, forecast))
}

fn to_json(plan: &Forecast, rates: Figures) -> String {
    let (mut json, seconds) = (json!(plan), rates.seconds(plan));
    for level in
        json["levels"].as_array_mut().into_iter().flatten().flat_map(|level| level.as_object_mut())
    {
        level.retain(|key, _| key != "seconds" && key != "imbalance");
    }
    if let Some((bottleneck, most)) = seconds.greatest() {
        (json["seconds"], json["bottleneck"]) = (json!(most), json!(bottleneck));
        (json["rates"], json["seconds_by"]) = (json!(rates), json!(seconds));
    }
    format!("{json:#}")
}

fn to_table(plan: &Forecast, rates: Figures) -> String {
    let amount = |bytes: u64| {
        format!(
            "{}, {:.1} bytes for a symbol",
            HumanBytes(bytes),
            bytes as f64 / plan.n.max(1) as f64
        )
    };
    let (about, memory) =
        (if plan.n_is_exact { "" } else { "about " }, HumanBytes(plan.peak_rss_bytes));
    let [most, least] =
        [plan.rank_scratch_bytes, plan.least_rank_scratch_bytes].map(rounded_up);
    let mut lines = vec![
        format!(
            "text     {about}{} symbols, {} different",
            HumanCount(plan.n),
            HumanCount(plan.alphabet)
        ),
        format!("ranks    {}, each with {memory} and threads: {}", plan.ranks, plan.threads),
        format!("scratch  at most {most} on each rank; --max-scratch can be as low as {least}"),
        format!("I/O      {}", amount(plan.io_read_bytes + plan.io_written_bytes)),
        format!("network  {}", amount(plan.network_bytes)),
        format!("output   {}", amount(plan.output_bytes)),
    ];
    let seconds = rates.seconds(plan);
    lines.push(match seconds.greatest() {
        Some((bottleneck, most)) => {
            format!("time     about {}; the bottleneck is the {bottleneck}", duration(most))
        }
        None => "time     unknown; give --measure, or the rates".into(),
    });
    for ((name, rate), (_, time)) in
        rates.named().into_iter().zip(seconds.named()).filter(|_| seconds.greatest().is_some())
    {
        lines.push(match rate.zip(time) {
            Some((rate, time)) => format!("  {name:8}{} at {:.0}MB/s", duration(time), rate / 1e6),
            None if name == "network" && plan.ranks == 1 => continue,
            None => format!("  {name:8}left out; give --{name}-rate"),
        });
    }
    lines.push(format!(
        "\nlevel {:>20}  {:10}{:>6}{:>14}",
        "symbols", "sampler", "waves", "buckets"
    ));
    for (depth, level) in plan.levels.iter().enumerate() {
        let [n, buckets] = [level.n, level.buckets].map(|count| HumanCount(count).to_string());
        let twice = if level.split_buckets > 0 { "  in two passes" } else { "" };
        lines.push(format!(
            "{depth:5} {n:>20}  {:10}{:6}{buckets:>14}{twice}",
            level.sampler, level.waves
        ));
    }
    lines.join("\n")
}

fn duration(seconds: f64) -> String {
    match seconds {
        ..120.0 => format!("{seconds:.1} s"),
        ..7200.0 => format!("{:.1} min", seconds / 60.0),
        _ => format!("{:.1} h", seconds / 3600.0),
    }
}

//! The command `plan`: its flags, and its two ways to print a forecast.

use clap::Args;
use indicatif::{HumanBytes, HumanCount};

use super::{Result, args::with, build::BuildArgs, console::Output, screen::Screen};
use crate::api::{
    Forecast, Plan,
    command::{
        Ranks,
        forecast::{Bottleneck, RESOURCES, in_json, listed, scratch_advice},
        size,
    },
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
    #[arg(long, value_name = "SIZE", value_parser = size::parse_rate)]
    cpu_rate: Option<f64>,
    /// The bytes that each rank can read or write in a second
    #[arg(long, value_name = "SIZE", value_parser = size::parse_rate)]
    disk_rate: Option<f64>,
    /// The bytes that each rank can send in a second
    #[arg(long, value_name = "SIZE", value_parser = size::parse_rate)]
    network_rate: Option<f64>,
    /// Measure here, in a few seconds, the rates that are not given
    #[arg(long)]
    measure: bool,
    /// Print JSON, with the keys of --stats
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    build: BuildArgs,
}

/// Collective.
pub fn run(args: &PlanArgs, ranks: &Ranks, screen: &Screen) -> Result<()> {
    let mut plan = Plan::new(args.build.build(screen)).measure(args.measure);
    plan = with(plan, args.size, Plan::size);
    plan = with(plan, args.alphabet, Plan::alphabet);
    plan = with(plan, args.ranks.map(|ranks| ranks as usize), Plan::ranks);
    plan = with(plan, args.cpu_rate, Plan::cpu_rate);
    plan = with(plan, args.disk_rate, Plan::disk_rate);
    plan = with(plan, args.network_rate, Plan::network_rate);
    let Some(forecast) = plan.run_on(ranks)? else { return Ok(()) };
    let text = if args.json { format!("{:#}", in_json(&forecast)) } else { to_table(&forecast) };
    Output::new().while_read(|out| writeln!(out, "{text}").and_then(|()| out.finish()))
}

fn to_table(forecast: &Forecast) -> String {
    [sizes(forecast), times(forecast), levels(forecast)].concat().join("\n")
}

fn sizes(forecast: &Forecast) -> Vec<String> {
    let amount = |bytes: u64| {
        let for_a_symbol = bytes as f64 / forecast.n.max(1) as f64;
        format!("{}, {for_a_symbol:.1} bytes for a symbol", HumanBytes(bytes))
    };
    let about = if forecast.n_is_exact { "" } else { "about " };
    let [n, alphabet] = [forecast.n, forecast.alphabet].map(HumanCount);
    let memory = HumanBytes(forecast.peak_rss_bytes);

    vec![
        format!("text     {about}{n} symbols, {alphabet} different"),
        format!(
            "ranks    {}, each with {memory} and threads: {}",
            forecast.ranks, forecast.threads
        ),
        format!("scratch  {}", scratch_advice(forecast)),
        format!("I/O      {}", amount(forecast.io_read_bytes + forecast.io_written_bytes)),
        format!("network  {}", amount(forecast.network_bytes)),
        format!("output   {}", amount(forecast.output_bytes)),
    ]
}

fn times(forecast: &Forecast) -> Vec<String> {
    const MEGABYTE: f64 = 1e6;
    let Some(Bottleneck { name, seconds }) = Bottleneck::of(forecast) else {
        return vec!["time     unknown; give --measure, or the rates".into()];
    };
    let mut lines =
        vec![format!("time     about {}; the bottleneck is the {name}", duration(seconds))];
    let figures = listed(forecast.rates).into_iter().zip(listed(forecast.seconds));
    for (name, (rate, seconds)) in RESOURCES.into_iter().zip(figures) {
        match rate.zip(seconds) {
            Some((rate, seconds)) => {
                lines.push(format!("  {name:8}{} at {:.0}MB/s", duration(seconds), rate / MEGABYTE))
            }
            None if name == "network" && forecast.ranks == 1 => {}
            None => lines.push(format!("  {name:8}left out; give --{name}-rate")),
        }
    }
    lines
}

fn levels(forecast: &Forecast) -> Vec<String> {
    let mut lines =
        vec![format!("\nlevel {:>20}  {:10}{:>6}{:>14}", "symbols", "sampler", "waves", "buckets")];
    for (depth, level) in forecast.levels.iter().enumerate() {
        let [n, buckets] = [level.n, level.buckets].map(|count| HumanCount(count).to_string());
        let twice = if level.split_buckets > 0 { "  in two passes" } else { "" };
        lines.push(format!(
            "{depth:5} {n:>20}  {:10}{:6}{buckets:>14}{twice}",
            level.sampler, level.waves
        ));
    }
    lines
}

/// In the largest unit of which it has at least two.
fn duration(seconds: f64) -> String {
    const MINUTE: f64 = 60.0;
    const HOUR: f64 = 60.0 * MINUTE;
    if seconds < 2.0 * MINUTE {
        format!("{seconds:.1} s")
    } else if seconds < 2.0 * HOUR {
        format!("{:.1} min", seconds / MINUTE)
    } else {
        format!("{:.1} h", seconds / HOUR)
    }
}

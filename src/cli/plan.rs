//! The command `plan`: prints a forecast as a table or as JSON.

use clap::Args;
use indicatif::{HumanBytes, HumanCount};

use super::{Result, console::Output, screen::Screen};
use crate::api::{
    Forecast,
    command::{
        BuildArgs, PlanArgs, Ranks, Runner,
        forecast::{Bottleneck, RESOURCES, in_json, listed, scratch_advice},
    },
};

#[derive(Debug, Args)]
#[command(mut_arg("inputs", |inputs| inputs.required(false).required_unless_present("size")))]
pub struct PlanCommand {
    #[command(flatten)]
    plan: PlanArgs,
    /// Print JSON, with the keys of --stats
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    build: BuildArgs,
}

/// Prints the forecast. Collective.
pub fn run(args: &PlanCommand, ranks: &Ranks, screen: &Screen) -> Result<()> {
    // A plan is over in seconds, so it shows no progress.
    let runner = Runner { on_progress: None, ..screen.runner() };
    let Some(forecast) = args.plan.clone().run(args.build.clone(), ranks, runner)? else {
        return Ok(());
    };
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
        match forecast.waves {
            Some(waves) => format!("waves    {waves}"),
            None => format!("output   {}", amount(forecast.output_bytes)),
        },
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
    if forecast.levels.is_empty() {
        return Vec::new();
    }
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

/// Formats `seconds` in the largest unit that gives at least 2.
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

//! What the front ends derive from a forecast: its bottleneck, its JSON, and advice on scratch.

use serde_json::{Value, json};
use sufflux_em::sizes::rounded_up;

use crate::plan::{ByResource, Forecast};

pub const RESOURCES: [&str; 3] = ["cpu", "disk", "network"];

/// The figures in the order of `RESOURCES`.
pub fn listed(figures: ByResource) -> [Option<f64>; 3] {
    [figures.cpu, figures.disk, figures.network]
}

/// The resource that needs the most time.
#[derive(Debug)]
pub struct Bottleneck {
    pub name: &'static str,
    pub seconds: f64,
}

impl Bottleneck {
    pub fn of(forecast: &Forecast) -> Option<Self> {
        let all = RESOURCES.into_iter().zip(listed(forecast.seconds));
        let known = all.filter_map(|(name, seconds)| Some(Self { name, seconds: seconds? }));
        known.max_by(|a, b| a.seconds.total_cmp(&b.seconds))
    }
}

/// The forecast as JSON, with the keys of `--stats`.
pub fn in_json(forecast: &Forecast) -> Value {
    let mut json = json!(forecast);
    let levels = json["levels"].as_array_mut().into_iter().flatten();
    for level in levels.flat_map(|level| level.as_object_mut()) {
        level.retain(|key, _| key != "seconds" && key != "imbalance");
    }
    if let Some(bottleneck) = Bottleneck::of(forecast) {
        json["seconds"] = json!(bottleneck.seconds);
        json["bottleneck"] = json!(bottleneck.name);
        json["rates"] = json!(forecast.rates);
        json["seconds_by"] = json!(forecast.seconds);
    }
    json
}

/// A line on the scratch that a rank needs. The sizes are rounded as in the message of a refused build.
pub fn scratch_advice(forecast: &Forecast) -> String {
    let most = rounded_up(forecast.rank_scratch_bytes);
    let least = rounded_up(forecast.least_rank_scratch_bytes);
    let bound = if forecast.waves.is_some() { "about" } else { "at most" };
    format!("{bound} {most} on each rank; --max-scratch can be as low as {least}")
}

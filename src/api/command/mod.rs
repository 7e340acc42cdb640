//! What the command needs besides the public API, and a program does not. Users are promised none
//! of it.

mod files;
mod launch;
mod pattern_file;

pub use sufflux_em::panic_message;

pub use self::{
    files::{confirm_stdout, default_output, why_output_is_needed, write_page},
    launch::{Launch, Ranks},
    pattern_file::{PatternFile, PatternTaker},
};
pub use crate::sys::panics::is_foreign as is_foreign_panic;
use crate::{plan::Forecast, sys::sizes::rounded_up};

/// What a forecast says of scratch, in the sizes that a refused build would name.
pub fn scratch_advice(forecast: &Forecast) -> String {
    let most = rounded_up(forecast.rank_scratch_bytes);
    let least = rounded_up(forecast.least_rank_scratch_bytes);
    format!("at most {most} on each rank; --max-scratch can be as low as {least}")
}

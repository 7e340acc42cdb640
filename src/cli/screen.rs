//! What a running job shows: a bar on a terminal, plain lines in a log.

use std::{
    io::IsTerminal,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::{Duration, Instant},
};

use indicatif::{FormattedDuration, HumanDuration, ProgressBar, ProgressStyle};

use super::{console, signals};
use crate::api::{
    Event, Progress,
    command::{Ranks, Runner, printable},
};

const BAR_STEPS: u64 = 1000;
/// The time between two lines on progress in a log.
const LOG_SECONDS: u64 = 30;
/// The time left is estimated only once this share of the job is done.
const LEAST_FRACTION_FOR_ESTIMATE: f64 = 0.01;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verbosity {
    Quiet,
    Normal,
    Verbose,
}

/// One rank's display. Rank 0 prints for the whole job; the other ranks print only their own warnings.
pub struct Screen {
    verbosity: Verbosity,
    /// Whether this rank prints the job's phases, progress and summary.
    narrates: bool,
    message_prefix: String,
    started: Instant,
    bar: Option<ProgressBar>,
    /// How many periods of `LOG_SECONDS` had passed at the last line on progress.
    logged: AtomicU64,
}

impl Screen {
    pub fn new(ranks: &Ranks, verbosity: Verbosity) -> Self {
        let narrates = ranks.is_root() && verbosity > Verbosity::Quiet;
        Self {
            verbosity,
            narrates,
            message_prefix: ranks.message_prefix(),
            started: Instant::now(),
            bar: narrates.then(bar).flatten(),
            logged: AtomicU64::new(0),
        }
    }

    /// Connects a job to this display, and lets the signals stop it.
    pub fn runner(&self) -> Runner<'_> {
        let tick = |progress: Progress| self.tick(progress);
        Runner {
            on_progress: self.narrates.then(|| Box::new(tick) as _),
            on_event: Some(Box::new(|event| self.show(event))),
            stop: signals::stop_flag(),
        }
    }

    fn show(&self, event: Event) {
        let is_verbose = self.verbosity == Verbosity::Verbose;
        match event {
            Event::Warning(text) if self.verbosity > Verbosity::Quiet => {
                self.above_bar(|| console::warning(format_args!("{}{text}", self.message_prefix)));
            }
            _ if !self.narrates => {}
            Event::Phase(name) => {
                if let Some(bar) = &self.bar {
                    bar.set_prefix(name.to_owned());
                }
                // Details make sense only below the name of their phase, and a bar overwrites that name.
                if self.bar.is_none() || is_verbose {
                    self.log(name);
                }
            }
            Event::Notice(text) => self.log(text),
            Event::Detail(text) if is_verbose => self.log(&format!("  {text}")),
            _ => {}
        }
    }

    fn tick(&self, Progress { phase, fraction, .. }: Progress) {
        let elapsed = self.started.elapsed();
        let state = || {
            let left = time_left(elapsed, fraction)
                .map(|left| format!(", about {} left", HumanDuration(left)));
            format!("{}%{}", (100.0 * fraction) as u32, left.unwrap_or_default())
        };
        let spans = elapsed.as_secs() / LOG_SECONDS;
        if let Some(bar) = &self.bar {
            bar.set_position((fraction * BAR_STEPS as f64) as u64);
            bar.set_message(state());
        } else if self.logged.swap(spans, Relaxed) < spans {
            self.log(&format!("{phase}: {}", state()));
        }
    }

    pub fn clear_bar(&self) {
        if let Some(bar) = &self.bar {
            bar.finish_and_clear();
        }
    }

    pub fn summary(&self, lines: &[String]) {
        if self.narrates {
            console::line(Vec::from_iter(lines.iter().map(|line| printable(line))).join("\n"));
        }
    }

    fn log(&self, text: &str) {
        let elapsed = FormattedDuration(self.started.elapsed());
        self.above_bar(|| console::line(format_args!("[{elapsed}] {text}")));
    }

    fn above_bar(&self, print: impl FnOnce()) {
        match &self.bar {
            Some(bar) => bar.suspend(print),
            None => print(),
        }
    }
}

/// A bar, where standard error is a terminal that can draw one.
fn bar() -> Option<ProgressBar> {
    let style = ProgressStyle::with_template("[{elapsed_precise}] {prefix} [{wide_bar}] {msg:28}");
    let bar = ProgressBar::new(BAR_STEPS).with_style(style.ok()?.progress_chars("=> "));
    (std::io::stderr().is_terminal() && !bar.is_hidden()).then_some(bar)
}

/// Extrapolates from the whole job so far, once enough is done for that to mean something.
fn time_left(elapsed: Duration, fraction: f64) -> Option<Duration> {
    (LEAST_FRACTION_FOR_ESTIMATE..1.0)
        .contains(&fraction)
        .then(|| elapsed.mul_f64((1.0 - fraction) / fraction))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn time_left_follows_the_pace_so_far() {
        let minute = Duration::from_secs(60);
        assert_eq!(time_left(minute, 0.25), Some(3 * minute));
        for fraction in [0.0, 1.0, f64::NAN] {
            assert_eq!(time_left(minute, fraction), None);
        }
    }
}

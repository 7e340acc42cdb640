//! What a running job shows: a bar on a terminal, plain lines in a log.

use std::{
    io::IsTerminal,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::{Duration, Instant},
};

use indicatif::{FormattedDuration, HumanDuration, ProgressBar, ProgressStyle};

use super::console;
use crate::api::{
    Event, Progress,
    command::{Ranks, printable},
};

const BAR_STEPS: u64 = 1000;
/// A log gets a line on progress this often.
const LOG_SECONDS: u64 = 30;
/// Less of a job says too little of its pace.
const TELLING_FRACTION: f64 = 0.01;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verbosity {
    Quiet,
    Normal,
    Verbose,
}

/// One rank's display. Rank 0 speaks for the job; the others give only their own warnings.
pub struct Screen {
    verbosity: Verbosity,
    narrates: bool,
    message_prefix: String,
    started: Instant,
    bar: Option<ProgressBar>,
    /// The spans of `LOG_SECONDS` that have had their line.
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

    pub fn show(&self, event: Event) {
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
                // Details make sense only under their phase, which a bar does not leave behind.
                if self.bar.is_none() || is_verbose {
                    self.log(name);
                }
            }
            Event::Notice(text) => self.log(text),
            Event::Detail(text) if is_verbose => self.log(&format!("  {text}")),
            _ => {}
        }
    }

    /// What keeps the display moving, on the rank that has one.
    pub fn ticker(&self) -> Option<impl FnMut(Progress) + Send> {
        self.narrates.then_some(|progress: Progress| self.tick(progress))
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
    (TELLING_FRACTION..1.0)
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

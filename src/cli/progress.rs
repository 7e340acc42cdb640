//! What a running job shows: a bar on a terminal, plain lines in a log.

use std::{
    collections::HashSet,
    io::IsTerminal,
    sync::{
        Arc, Mutex,
        mpsc::{self, RecvTimeoutError},
    },
    thread,
    time::{Duration, Instant},
};

use indicatif::{FormattedDuration, HumanDuration, ProgressBar, ProgressStyle};
use sufflux_em::{
    Event, Watch,
    comm::{Comm, host_name},
    lock,
};

use super::console;

const BAR_STEPS: u64 = 1000;
const BAR_TICK: Duration = Duration::from_millis(200);
const LOG_TICK: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verbosity {
    Quiet,
    Normal,
    Verbose,
}

/// One rank's display. Rank 0 speaks for the job; the others give only their own warnings.
pub struct Progress {
    screen: Arc<Screen>,
    watch: Watch<'static>,
}

impl Progress {
    pub fn new(comm: &Comm, verbosity: Verbosity) -> Self {
        let narrates = comm.is_root() && verbosity > Verbosity::Quiet;
        let origin = match comm.size() {
            1 => String::new(),
            _ => format!("rank {} on {}: ", comm.rank(), host_name()),
        };
        let screen = Arc::new(Screen {
            verbosity,
            narrates,
            origin,
            started: Instant::now(),
            bar: narrates.then(bar).flatten(),
            phase: Mutex::default(),
            warned: Mutex::default(),
        });
        let listener = screen.clone();
        Self {
            screen,
            watch: Watch::new(move |event| listener.show(event))
                .stopped_by(super::signals::stop_flag()),
        }
    }

    pub fn watch(&self) -> &Watch<'static> {
        &self.watch
    }

    /// Keeps the display moving while `job` runs on this thread, and clears the bar after it.
    pub fn during<T>(&self, job: impl FnOnce(&Watch) -> T) -> T {
        if !self.screen.narrates {
            return job(&self.watch);
        }
        let tick = if self.screen.bar.is_some() { BAR_TICK } else { LOG_TICK };
        thread::scope(|scope| {
            // Dropping the sender, also in a panic, ends the ticker at once.
            let (_running, ended) = mpsc::channel::<()>();
            let ticker = move || {
                while ended.recv_timeout(tick) == Err(RecvTimeoutError::Timeout) {
                    self.screen.tick(self.watch.fraction());
                }
                self.screen.bar.iter().for_each(ProgressBar::finish_and_clear);
            };
            // If no thread can be had, the job still shows its phases.
            let _ = thread::Builder::new().name("progress".into()).spawn_scoped(scope, ticker);
            job(&self.watch)
        })
    }

    pub fn summary(&self, text: &str) {
        if self.screen.narrates {
            console::line(text);
        }
    }
}

struct Screen {
    verbosity: Verbosity,
    narrates: bool,
    origin: String,
    started: Instant,
    bar: Option<ProgressBar>,
    phase: Mutex<String>,
    warned: Mutex<HashSet<String>>,
}

impl Screen {
    fn show(&self, event: Event) {
        match event {
            Event::Warning(text) => {
                if self.verbosity > Verbosity::Quiet && lock(&self.warned).insert(text.into()) {
                    self.line(&format!("warning: {}{text}", self.origin));
                }
            }
            _ if !self.narrates => {}
            Event::Phase(name) => {
                *lock(&self.phase) = name.into();
                if let Some(bar) = &self.bar {
                    bar.set_prefix(name.to_owned());
                }
                // Details make sense only under their phase, which a bar does not leave behind.
                if self.bar.is_none() || self.verbosity == Verbosity::Verbose {
                    self.log(name);
                }
            }
            Event::Notice(text) => self.log(text),
            Event::Detail(text) if self.verbosity == Verbosity::Verbose => {
                self.log(&format!("  {text}"));
            }
            _ => {}
        }
    }

    fn tick(&self, fraction: f64) {
        let left = time_left(self.started.elapsed(), fraction)
            .map(|left| format!(", about {} left", HumanDuration(left)));
        let state = format!("{}%{}", (100.0 * fraction) as u32, left.unwrap_or_default());
        match &self.bar {
            Some(bar) => {
                bar.set_position((fraction * BAR_STEPS as f64) as u64);
                bar.set_message(state);
            }
            None => self.log(&format!("{}: {state}", lock(&self.phase))),
        }
    }

    fn log(&self, text: &str) {
        self.line(&format!("[{}] {text}", FormattedDuration(self.started.elapsed())));
    }

    fn line(&self, text: &str) {
        match &self.bar {
            Some(bar) => bar.suspend(|| console::line(text)),
            None => console::line(text),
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
    (0.01..1.0).contains(&fraction).then(|| elapsed.mul_f64((1.0 - fraction) / fraction))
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

//! How many threads run. A search waits for each of its reads, so it takes many threads to keep a disk
//! busy. They are let in while the process reads from a disk and leaves its cores idle.

use std::{
    thread,
    time::{Duration, Instant},
};

/// The reads at once that keep a solid-state disk busy.
pub const READS_IN_FLIGHT: usize = 64;
/// How often the process's usage is looked at.
pub const INTERVAL: Duration = Duration::from_millis(4);
/// The cores are idle if they are used for less than the share `IDLE`, and overrun above `OVERRUN`.
const IDLE: f64 = 0.8;
const OVERRUN: f64 = 1.2;
const GROWTH: usize = 4;
/// The threads leave by one part in this many at a time.
const DECAY_DIVISOR: usize = 4;

#[derive(Clone, Copy, Debug)]
pub struct Threads {
    /// The cores to keep busy.
    pub cores: usize,
    /// The most threads, with those that wait for a disk.
    pub most: usize,
}

impl Threads {
    /// With no `cores`, all that the process may use.
    pub fn for_cores(cores: Option<usize>) -> Self {
        let cores = cores.unwrap_or_else(|| thread::available_parallelism().map_or(1, usize::from));
        Self { cores, most: cores.max(READS_IN_FLIGHT) }
    }

    pub fn at_most(self, most: usize) -> Self {
        let most = self.most.min(most).max(1);
        Self { cores: self.cores.min(most), most }
    }
}

/// Says how many threads may run.
pub struct Admission {
    threads: Threads,
    allowed: usize,
    last: Usage,
}

/// What the process has used so far.
#[derive(Clone, Copy)]
struct Usage {
    at: Instant,
    cpu_seconds: f64,
    /// It grows with each read from a disk.
    reads: i64,
}

impl Usage {
    fn now() -> Self {
        // SAFETY: zeros are a value of this plain structure, which the call only fills.
        let usage = unsafe {
            let mut usage: libc::rusage = std::mem::zeroed();
            libc::getrusage(libc::RUSAGE_SELF, &mut usage);
            usage
        };
        let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
        Self {
            at: Instant::now(),
            cpu_seconds: seconds(usage.ru_utime) + seconds(usage.ru_stime),
            reads: usage.ru_inblock + usage.ru_majflt,
        }
    }
}

impl Admission {
    pub fn new(threads: Threads) -> Self {
        Self { threads, allowed: threads.cores, last: Usage::now() }
    }

    /// The threads that may run now.
    pub fn allowed(&mut self) -> usize {
        if self.last.at.elapsed() >= INTERVAL {
            self.adjust(Usage::now());
        }
        self.allowed
    }

    fn adjust(&mut self, now: Usage) {
        let then = std::mem::replace(&mut self.last, now);
        let Threads { cores, most } = self.threads;
        let offered = (now.at - then.at).as_secs_f64() * cores as f64;
        let used = (now.cpu_seconds - then.cpu_seconds) / offered;
        if now.reads == then.reads || used > OVERRUN {
            self.allowed = cores.max(self.allowed - self.allowed.div_ceil(DECAY_DIVISOR));
        } else if used < IDLE {
            self.allowed = most.min(self.allowed * GROWTH);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn more_threads_run_only_while_the_cores_wait_for_a_disk() {
        let mut pace = Admission::new(Threads { cores: 2, most: 64 });
        let mut after_a_while = |busy_cores: f64, reads: i64| {
            for _ in 0..20 {
                let Usage { at, cpu_seconds, reads: earlier } = pace.last;
                let cpu_seconds = cpu_seconds + busy_cores * INTERVAL.as_secs_f64();
                pace.adjust(Usage { at: at + INTERVAL, cpu_seconds, reads: earlier + reads });
            }
            pace.allowed
        };
        assert_eq!(after_a_while(0.1, 0), 2);
        assert_eq!(after_a_while(2.0, 9), 2);
        assert_eq!(after_a_while(0.1, 9), 64);
        assert_eq!(after_a_while(2.0, 9), 64);
        assert_eq!(after_a_while(8.0, 9), 2);
        assert_eq!(after_a_while(0.1, 9), 64);
        assert_eq!(after_a_while(2.0, 0), 2);
    }
}

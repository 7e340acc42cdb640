//! One rank's means, and the threads that share them.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{
        Mutex,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
};

use crate::{
    Budget, Error, ErrorKind, Result, Watch,
    comm::{
        Comm, ProcessRank,
        exchange::{self, Exchange, Line},
    },
    lock,
    scratch::Scratch,
};

/// Everything that a rank works with. It stays on the main thread, which alone communicates.
pub struct RankContext<'a> {
    pub comm: &'a Comm,
    pub watch: &'a Watch<'a>,
    pub budget: Budget,
    pub scratch: Scratch,
    pub seed: u64,
    pool: rayon::ThreadPool,
}

/// One thread's part in a parallel step.
pub struct Worker<'a> {
    pub index: usize,
    pub threads: usize,
    pub rank: ProcessRank,
    pub ranks: usize,
    /// An equal share of what was free when the step began.
    pub budget: Budget,
    pub scratch: &'a Scratch,
    pub watch: &'a Watch<'a>,
    pub(crate) line: Option<Line>,
    shift: &'a Shift,
}

/// What the workers of one step share.
#[derive(Default)]
struct Shift {
    next: AtomicU64,
    halted: AtomicBool,
    error: Mutex<Option<Error>>,
}

impl<'a> RankContext<'a> {
    pub fn new(
        comm: &'a Comm,
        watch: &'a Watch<'a>,
        budget: Budget,
        scratch: Scratch,
        threads: usize,
        seed: u64,
    ) -> Result<Self> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        let pool = pool.map_err(|cause| {
            let message = format!("cannot start {threads} threads: {cause}; lower --threads");
            Error::new(ErrorKind::Memory, message)
        })?;
        Ok(Self { comm, watch, budget, scratch, seed, pool })
    }

    pub fn threads(&self) -> usize {
        self.pool.current_num_threads()
    }

    /// The words that each worker of a step would get now.
    pub fn share(&self) -> usize {
        self.budget.free() / self.threads()
    }

    /// Runs `body` on every thread of this rank.
    pub fn run<T: Send>(&self, body: impl Fn(&Worker) -> Result<T> + Sync) -> Result<Vec<T>> {
        self.step(false, &body)
    }

    /// Like `run`, but collective: each worker must open and finish exactly one `Exchange`, whose
    /// records the main thread carries between the ranks meanwhile.
    pub fn route<T: Send>(&self, body: impl Fn(&Worker) -> Result<T> + Sync) -> Result<Vec<T>> {
        self.step(self.comm.size() > 1, &body)
    }

    fn step<T: Send>(
        &self,
        posting: bool,
        body: &(dyn Fn(&Worker) -> Result<T> + Sync),
    ) -> Result<Vec<T>> {
        let (shift, share) = (Shift::default(), self.share());
        let ranks = self.comm.size();
        // Few ranks never relay, and need not ask each other.
        let relayed = posting
            && Exchange::is_relayed(0, ranks)
            && Exchange::is_relayed(self.comm.min(share as u64)? as usize, ranks);
        let (office, lines) = exchange::office(self.threads(), relayed);
        let mut workers = Vec::new();
        for (index, line) in lines.into_iter().enumerate() {
            workers.push(Worker {
                index,
                threads: self.threads(),
                rank: self.comm.rank(),
                ranks: self.comm.size(),
                budget: self.budget.carve("a worker", share)?,
                scratch: &self.scratch,
                watch: self.watch,
                line: posting.then_some(line),
                shift: &shift,
            });
        }
        let mut results: Vec<_> = workers.iter().map(|_| None).collect();
        self.pool.in_place_scope(|scope| {
            for (worker, result) in workers.into_iter().zip(&mut results) {
                scope.spawn(move |_| *result = worker.work(body));
            }
            let carried = if posting { office.carry(self.comm) } else { Ok(()) };
            carried.inspect_err(|_| shift.halted.store(true, Relaxed))
        })?;
        let error = lock(&shift.error).take();
        error.map_or_else(|| Ok(results.into_iter().flatten().collect()), Err)
    }
}

impl Worker<'_> {
    /// Takes the next of `count` tasks that no worker of this step has taken yet.
    pub fn claim(&self, count: u64) -> Result<Option<u64>> {
        self.check()?;
        Ok(Some(self.shift.next.fetch_add(1, Relaxed)).filter(|&task| task < count))
    }

    /// Fails when the job was asked to stop, or when another worker has failed.
    pub fn check(&self) -> Result<()> {
        if self.shift.halted.load(Relaxed) {
            Err(exchange::abandoned())
        } else {
            self.watch.check()
        }
    }

    fn work<T>(self, body: &dyn Fn(&Worker) -> Result<T>) -> Option<T> {
        let result = catch_unwind(AssertUnwindSafe(|| body(&self))).unwrap_or_else(|panic| {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic");
            Err(Error::new(ErrorKind::Internal, format!("internal error: {text}")))
        });
        let fail = |error| {
            // The first error is the cause, and is stored before any other worker can notice it.
            lock(&self.shift.error).get_or_insert(error);
            self.shift.halted.store(true, Relaxed);
            self.line.iter().for_each(Line::hang_up);
        };
        result.map_err(fail).ok()
    }
}

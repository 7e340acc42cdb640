//! One rank's resources, and the threads that share them.

use std::{
    any::Any,
    cell::Cell,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{
        Mutex,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
};

use crate::{
    Budget, Buffer, Error, ErrorKind, Result, Watch, allocator,
    comm::{
        Comm, ProcessRank,
        exchange::{Channel, Exchange, ExchangeDriver},
    },
    lock,
    scratch::{Scratch, Workers},
};

/// Everything that a rank works with. It stays on the main thread, which alone communicates.
pub struct RankContext<'a> {
    pub comm: &'a Comm,
    pub watch: &'a Watch<'a>,
    pub budget: Budget,
    pub scratch: Scratch,
    pub seed: u64,
    pool: rayon::ThreadPool,
    lasting_loan_bytes: Cell<usize>,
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
    /// In a step that exchanges records with other ranks.
    pub(crate) channel: Option<Channel>,
    step: &'a StepState,
}

/// What the workers of one step share.
#[derive(Default)]
struct StepState {
    next_task: AtomicU64,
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
        Ok(Self { comm, watch, budget, scratch, seed, pool, lasting_loan_bytes: Cell::new(0) })
    }

    pub fn threads(&self) -> usize {
        self.pool.current_num_threads()
    }

    /// The words that each worker of a step would get now.
    pub fn share(&self) -> usize {
        self.budget.free() / self.threads()
    }

    pub(crate) fn workers(&self) -> Workers {
        Workers { threads: self.threads(), share: self.share() }
    }

    /// To be called once what a loan made room for is freed, and before the loan ends.
    pub fn trim_heap(&self, loan: &Buffer) {
        allocator::trim_pool(&self.pool, size_of_val(&**loan));
    }

    /// Trims before every step and commit from here on, for a loan that lasts while large blocks
    /// come and go.
    pub fn keep_heap_trim(&self, loan: &Buffer) {
        self.lasting_loan_bytes.set(size_of_val(&**loan));
    }

    pub(crate) fn trim_for_lasting_loan(&self) {
        if self.lasting_loan_bytes.get() > 0 {
            allocator::trim_pool(&self.pool, self.lasting_loan_bytes.get());
        }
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
        exchanging: bool,
        body: &(dyn Fn(&Worker) -> Result<T> + Sync),
    ) -> Result<Vec<T>> {
        self.trim_for_lasting_loan();
        self.watch.begin_step();
        let step = StepState::default();
        let share = self.share();
        let relayed = exchanging && self.agree_on_relays(share)?;
        let (driver, channels) = ExchangeDriver::new(self.threads(), relayed);
        let mut workers = Vec::new();
        for (index, channel) in channels.into_iter().enumerate() {
            workers.push(Worker {
                index,
                threads: self.threads(),
                rank: self.comm.rank(),
                ranks: self.comm.size(),
                budget: self.budget.carve("a worker", share)?,
                scratch: &self.scratch,
                watch: self.watch,
                channel: exchanging.then_some(channel),
                step: &step,
            });
        }
        let mut results: Vec<_> = workers.iter().map(|_| None).collect();
        self.pool.in_place_scope(|scope| {
            for (worker, result) in workers.into_iter().zip(&mut results) {
                scope.spawn(move |_| *result = worker.work(body));
            }
            if exchanging && let Err(error) = driver.run(self.comm) {
                step.halted.store(true, Relaxed);
                return Err(error);
            }
            Ok(())
        })?;
        if let Some(error) = lock(&step.error).take() {
            return Err(error);
        }
        Ok(results.into_iter().flatten().collect())
    }

    /// Whether records go through relays, if this rank's workers have this share. Collective.
    fn agree_on_relays(&self, share: usize) -> Result<bool> {
        let ranks = self.comm.size();
        // Few ranks never relay, and need not ask each other.
        if !Exchange::is_relayed(0, ranks) {
            return Ok(false);
        }
        let least_share = self.comm.min(share as u64)? as usize;
        Ok(Exchange::is_relayed(least_share, ranks))
    }
}

impl Worker<'_> {
    /// As the only user of a spill.
    pub(crate) fn alone(&self) -> Workers {
        Workers { threads: 1, share: self.budget.total() }
    }

    /// Takes the next of `count` tasks that no worker of this step has taken yet.
    pub fn claim(&self, count: u64) -> Result<Option<u64>> {
        self.check()?;
        let task = self.step.next_task.fetch_add(1, Relaxed);
        self.watch.note_claim(count);
        Ok((task < count).then_some(task))
    }

    /// Fails when the job was asked to stop, or when another worker has failed.
    pub fn check(&self) -> Result<()> {
        if self.step.halted.load(Relaxed) { Err(another_failed()) } else { self.watch.check() }
    }

    fn work<T>(self, body: &dyn Fn(&Worker) -> Result<T>) -> Option<T> {
        let result = catch_unwind(AssertUnwindSafe(|| body(&self)));
        match result.unwrap_or_else(|panic| Err(panic_error(&*panic))) {
            Ok(value) => Some(value),
            Err(error) => {
                // The first error is the cause, and is stored before any other worker can notice it.
                lock(&self.step.error).get_or_insert(error);
                self.step.halted.store(true, Relaxed);
                if let Some(channel) = &self.channel {
                    channel.report_failure();
                }
                None
            }
        }
    }
}

/// The error of a worker that gives up because of a failure elsewhere, which is the one reported.
pub(crate) fn another_failed() -> Error {
    Error::new(ErrorKind::Internal, "another thread failed")
}

fn panic_error(panic: &(dyn Any + Send)) -> Error {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic");
    Error::new(ErrorKind::Internal, format!("internal error: {text}"))
}

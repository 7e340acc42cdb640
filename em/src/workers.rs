//! One rank's resources, and the threads that share them.
//!
//! Work runs in **steps**. In a step, every thread runs the same closure as a [`Worker`], with its
//! own **share** of the budget.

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
    budget::Workers,
    comm::{
        Comm, ProcessRank,
        exchange::{ExchangeSizes, Halt, Leg, Queues, driver},
    },
    error::another_failed,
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
    /// The size of the loan that `keep_heap_trim` was given, or 0.
    lasting_loan_bytes: Cell<usize>,
}

/// One thread's part in a parallel step.
pub struct Worker<'a> {
    pub index: usize,
    pub threads: usize,
    pub rank: ProcessRank,
    pub ranks: usize,
    /// An equal share of the words that were free when the step began.
    pub budget: Budget,
    pub scratch: &'a Scratch,
    pub watch: &'a Watch<'a>,
    /// The exchange's queues, in a step that exchanges records with other ranks.
    pub(crate) queues: Option<&'a Queues>,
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

    /// Returns freed heap memory to the system. `loan` comes from `Budget::lend`, which made room
    /// on the heap. Call this after freeing what used that room, and before the loan ends.
    pub fn trim_heap(&self, loan: &Buffer) {
        allocator::trim_pool(&self.pool, size_of_val(&**loan));
    }

    /// Trims the heap before every step and commit from now on. This is for a `loan` that lasts
    /// while large blocks are allocated and freed.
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
        self.begin_step();
        self.step(self.carve_shares()?, None, &body, |_| Ok(()))
    }

    /// Runs `body` on one worker for each of `shares`, and meanwhile runs `lead` on the calling
    /// thread. `lead` gets a function that fails whenever `Worker::check` would.
    pub fn run_beside<T>(
        &self,
        shares: Vec<Budget>,
        body: impl Fn(&Worker) -> Result<()> + Sync,
        lead: impl FnOnce(&dyn Fn() -> Result<()>) -> Result<T>,
    ) -> Result<T> {
        self.begin_step();
        let mut result = None;
        self.step(shares, None, &body, |step| {
            result = Some(lead(&|| step.check(self.watch))?);
            Ok(())
        })?;
        Ok(result.expect("a step fails unless its lead succeeds"))
    }

    /// Like `run`, but collective. Each worker must open and finish exactly one router, and
    /// meanwhile the main thread carries the routers' records between the ranks.
    pub fn route<T: Send>(&self, body: impl Fn(&Worker) -> Result<T> + Sync) -> Result<Vec<T>> {
        let comm = self.comm;
        if comm.size() == 1 {
            return self.run(body);
        }
        self.begin_step();
        let sizes = self.agree_on_exchange()?;
        let shares = self.carve_shares()?;
        let reserved = Queues::new(sizes, Leg::all(comm, sizes.is_relayed), &shares);
        // No rank may fail between here and the start of its driver, since the others would wait
        // for that driver.
        let (queues, for_receiving) = comm.agree(reserved)?;
        let drive = |_: &_| driver::run(comm, &queues, for_receiving);
        let results = self.step(shares, Some(&queues), &body, drive);
        if queues.halted() == Some(Halt::FailedElsewhere) {
            // The rank that failed sends its error in whichever collective comes next.
            comm.barrier()?;
            return Err(another_failed());
        }
        results
    }

    /// Sizes an exchange by the least share and the fewest threads of any rank. Collective.
    fn agree_on_exchange(&self) -> Result<ExchangeSizes> {
        // Both numbers travel in one word:  | share: 48 bits | threads: 16 bits |
        const THREAD_BITS: u32 = 16;
        let threads = self.threads().min((1 << THREAD_BITS) - 1);
        let all = self.comm.all_gather_word((self.share() << THREAD_BITS | threads) as u64)?;
        let least = |part: fn(&u64) -> u64| all.iter().map(part).min().unwrap_or(0) as usize;
        let share = least(|word| word >> THREAD_BITS);
        let threads = least(|word| word % (1 << THREAD_BITS));
        Ok(ExchangeSizes::new(share, self.comm.size(), threads))
    }

    fn begin_step(&self) {
        self.trim_for_lasting_loan();
        self.watch.begin_step();
    }

    /// A budget for each worker.
    fn carve_shares(&self) -> Result<Vec<Budget>> {
        let share = self.share();
        (0..self.threads()).map(|_| self.budget.carve("a worker", share)).collect()
    }

    /// Runs `body` on the workers, and `drive` on the calling thread.
    fn step<T: Send>(
        &self,
        shares: Vec<Budget>,
        queues: Option<&Queues>,
        body: &(dyn Fn(&Worker) -> Result<T> + Sync),
        drive: impl FnOnce(&StepState) -> Result<()>,
    ) -> Result<Vec<T>> {
        let step = StepState::default();
        let worker = |(index, budget)| Worker {
            index,
            threads: self.threads(),
            rank: self.comm.rank(),
            ranks: self.comm.size(),
            budget,
            scratch: &self.scratch,
            watch: self.watch,
            queues,
            step: &step,
        };
        let workers: Vec<_> = shares.into_iter().enumerate().map(worker).collect();
        let mut results: Vec<_> = workers.iter().map(|_| None).collect();
        self.pool.in_place_scope(|scope| {
            for (worker, result) in workers.into_iter().zip(&mut results) {
                scope.spawn(move |_| *result = worker.work(body));
            }
            if let Err(error) = drive(&step) {
                step.fail(error, queues);
            }
        });
        if let Some(error) = lock(&step.error).take() {
            return Err(error);
        }
        Ok(results.into_iter().flatten().collect())
    }
}

impl StepState {
    fn check(&self, watch: &Watch) -> Result<()> {
        if self.halted.load(Relaxed) { Err(another_failed()) } else { watch.check() }
    }

    fn fail(&self, error: Error, queues: Option<&Queues>) {
        // The first error is the cause, and is stored before any other worker can notice it.
        lock(&self.error).get_or_insert(error);
        self.halted.store(true, Relaxed);
        if let Some(queues) = queues {
            queues.halt(Halt::FailedHere);
        }
    }
}

impl Worker<'_> {
    /// Describes this worker as the only user of a spill.
    pub(crate) fn alone(&self) -> Workers {
        Workers { threads: 1, share: self.budget.total() }
    }

    /// Claims the next of the step's `count` tasks, and returns its number. Returns `None` once all
    /// are claimed.
    pub fn claim(&self, count: u64) -> Result<Option<u64>> {
        self.check()?;
        let task = self.step.next_task.fetch_add(1, Relaxed);
        self.watch.note_claim(count);
        Ok((task < count).then_some(task))
    }

    /// Fails when the job was asked to stop, or when another worker has failed.
    pub fn check(&self) -> Result<()> {
        if self.queues.and_then(Queues::halted).is_some() {
            return Err(another_failed());
        }
        self.step.check(self.watch)
    }

    fn work<T>(self, body: &dyn Fn(&Worker) -> Result<T>) -> Option<T> {
        let to_the_end = || {
            let value = body(&self)?;
            assert!(self.queues.is_none_or(Queues::has_ended), "a worker left an exchange early");
            Ok(value)
        };
        let result = catch_unwind(AssertUnwindSafe(to_the_end));
        let result = result.unwrap_or_else(|panic| Err(panic_error(&*panic)));
        result.map_err(|error| self.step.fail(error, self.queues)).ok()
    }
}

fn panic_error(panic: &(dyn Any + Send)) -> Error {
    Error::new(ErrorKind::Internal, format!("internal error: {}", panic_message(panic)))
}

/// The message in the payload of a panic.
pub fn panic_message(panic: &(dyn Any + Send)) -> &str {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic")
}

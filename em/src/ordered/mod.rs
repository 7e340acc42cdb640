//! Running a stream of tasks on threads, and taking their results in order.
//!
//! The calling thread makes the tasks and takes the results. Others are started as they are needed, so
//! one task takes none. While they wait for a disk, more of them run than there are cores: see [`pace`].

mod pace;

use crate::{Error, ErrorKind, Result, lock};
use std::{
    collections::VecDeque,
    sync::{
        Condvar, Mutex, PoisonError,
        mpsc::{self, Receiver, RecvTimeoutError, SyncSender},
    },
    thread::{self, Scope},
};

use self::pace::Pace;

/// So many tasks are held for each thread that may run, so that a slow one does not stop the rest.
pub const TASKS_FOR_A_THREAD: usize = 3;
/// A solid-state disk is busy with so many reads at once.
const READS_IN_FLIGHT: usize = 64;
/// A task of small items has at most one part in so many of those before it. So a few items still reach
/// all threads.
const EARLIER_ITEMS_DIVISOR: u64 = 2 * READS_IN_FLIGHT as u64;

#[derive(Clone, Copy, Debug)]
pub struct Threads {
    /// The cores to keep busy.
    pub cores: usize,
    /// With those that wait for a disk.
    pub most: usize,
}

impl Threads {
    /// By default, for all cores that the process may use.
    pub fn for_cores(cores: Option<usize>) -> Self {
        let cores = cores.unwrap_or_else(|| thread::available_parallelism().map_or(1, usize::from));
        Self { cores, most: cores.max(READS_IN_FLIGHT) }
    }

    pub fn at_most(self, most: usize) -> Self {
        let most = self.most.min(most).max(1);
        Self { cores: self.cores.min(most), most }
    }
}

/// Whether a task with so many small items has enough, after so many in all.
pub fn is_full(items: usize, items_so_far: u64) -> bool {
    items as u64 > items_so_far / EARLIER_ITEMS_DIVISOR
}

/// Takes the next task.
pub type Push<'a, T> = &'a mut dyn FnMut(T) -> Result<()>;

/// If `produce` fails by itself, the results of its tasks so far are still consumed.
pub fn run<T: Send, R: Send>(
    threads: Threads,
    produce: impl FnOnce(Push<T>) -> Result<()>,
    work: &(dyn Fn(T) -> R + Sync),
    consume: &mut dyn FnMut(R) -> Result<()>,
) -> Result<()> {
    let state =
        State { waiting: VecDeque::new(), running: 0, allowed: threads.cores, is_closed: false };
    let queue = &Queue { state: Mutex::new(state), changed: Condvar::new(), work };
    thread::scope(|scope| {
        let mut leader = Leader {
            scope,
            queue,
            pace: Pace::new(threads),
            started: 0,
            results: VecDeque::new(),
            consume,
            has_failed: false,
        };
        let produced = produce(&mut |task| leader.push(task));
        if !leader.has_failed {
            leader.consume_down_to(|_| 0)?;
        }
        produced
    })
}

struct Queue<'a, T, R> {
    state: Mutex<State<T, R>>,
    changed: Condvar,
    work: &'a (dyn Fn(T) -> R + Sync),
}

struct State<T, R> {
    waiting: VecDeque<(T, SyncSender<R>)>,
    running: usize,
    allowed: usize,
    is_closed: bool,
}

impl<T, R> Queue<'_, T, R> {
    fn serve(&self) {
        let mut state = lock(&self.state);
        while !state.is_closed {
            let may_run = state.running < state.allowed;
            let Some((task, result)) = may_run.then(|| state.waiting.pop_front()).flatten() else {
                state = self.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
                continue;
            };
            state.running += 1;
            drop(state);
            result.send((self.work)(task)).ok();
            state = lock(&self.state);
            state.running -= 1;
        }
    }
}

/// The calling thread's side.
struct Leader<'scope, 'env, T, R> {
    scope: &'scope Scope<'scope, 'env>,
    queue: &'env Queue<'env, T, R>,
    pace: Pace,
    started: usize,
    /// Of the tasks that are held, in order.
    results: VecDeque<Receiver<R>>,
    consume: &'env mut dyn FnMut(R) -> Result<()>,
    has_failed: bool,
}

impl<T: Send, R: Send> Leader<'_, '_, T, R> {
    fn push(&mut self, task: T) -> Result<()> {
        let (sender, result) = mpsc::sync_channel(1);
        lock(&self.queue.state).waiting.push_back((task, sender));
        self.queue.changed.notify_one();
        self.results.push_back(result);
        let consumed = self.consume_down_to(|allowed| TASKS_FOR_A_THREAD * allowed - 1);
        consumed.inspect_err(|_| self.has_failed = true)
    }

    /// Consumes the results that are ready, and waits for more while too many tasks are held for so many
    /// threads as may run.
    fn consume_down_to(&mut self, most_held: impl Fn(usize) -> usize) -> Result<()> {
        loop {
            let must_wait = self.results.len() > most_held(self.staff());
            let Some(oldest) = self.results.front() else { return Ok(()) };
            if must_wait && self.started == 0 {
                let first = lock(&self.queue.state).waiting.pop_front();
                first.map(|(task, result)| result.send((self.queue.work)(task)));
            }
            match oldest.recv_timeout(if must_wait { pace::INTERVAL } else { Default::default() }) {
                Ok(result) => {
                    self.results.pop_front();
                    (self.consume)(result)?;
                }
                Err(RecvTimeoutError::Timeout) if must_wait => {}
                Err(RecvTimeoutError::Timeout) => return Ok(()),
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(Error::new(ErrorKind::Internal, "a thread has failed"));
                }
            }
        }
    }

    /// Starts the threads that are of use now, as far as any can be had. Returns how many may run.
    fn staff(&mut self) -> usize {
        let allowed = self.pace.allowed();
        if std::mem::replace(&mut lock(&self.queue.state).allowed, allowed) < allowed {
            self.queue.changed.notify_all();
        }
        let queue = self.queue;
        while self.results.len() > 1
            && self.started < allowed.min(self.results.len())
            && thread::Builder::new().spawn_scoped(self.scope, || queue.serve()).is_ok()
        {
            self.started += 1;
        }
        allowed
    }
}

impl<T, R> Drop for Leader<'_, '_, T, R> {
    fn drop(&mut self) {
        lock(&self.queue.state).is_closed = true;
        self.queue.changed.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    /// The results of so many tasks, after which making them fails. So does consuming one.
    fn results(tasks: u64, refused: u64) -> (Vec<u64>, String) {
        let mut results = Vec::new();
        let produce = |push: Push<u64>| {
            (0..tasks).try_for_each(push)?;
            Err(Error::new(ErrorKind::Input, "producing"))
        };
        let work = &|task| {
            thread::sleep(Duration::from_micros(task * 37 % 200));
            task
        };
        let consume = &mut |result| {
            results.push(result);
            if result == refused { Err(Error::new(ErrorKind::Io, "consuming")) } else { Ok(()) }
        };
        let error = run(Threads::for_cores(Some(5)), produce, work, consume).unwrap_err();
        (results, error.to_string())
    }

    #[test]
    fn results_come_in_order_up_to_the_first_failure() {
        for tasks in [0, 1, 2, 300] {
            assert_eq!(results(tasks, tasks), (Vec::from_iter(0..tasks), "producing".into()));
        }
        for refused in [0, 100, 299] {
            assert_eq!(results(300, refused), (Vec::from_iter(0..=refused), "consuming".into()));
        }
    }
}

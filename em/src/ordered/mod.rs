//! Running a stream of tasks on threads, and taking their results in order.
//!
//! The calling thread makes the tasks and takes the results through a [`Queue`]. [`run`] starts the other
//! threads as they are needed, so a single task starts none. While they wait for a disk, more of them run than
//! there are cores.

mod queue;
mod threads;

use std::{
    thread::{self, Scope},
    time::Duration,
};

use self::threads::{Admission, INTERVAL, READS_IN_FLIGHT};
pub use self::{
    queue::{Leader, Queue},
    threads::Threads,
};
use crate::Result;

/// The tasks that are held for each thread that may run, so that a slow task does not stop the rest.
pub const TASKS_FOR_A_THREAD: usize = 3;
/// A task of small items has at most one part in this many of the items before it. So a few items still
/// reach all threads.
const EARLIER_ITEMS_DIVISOR: u64 = 2 * READS_IN_FLIGHT as u64;

/// Whether a task with `items` small items has enough, when all tasks have had `items_so_far`.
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
    let queue = &Queue::new(threads.cores);
    thread::scope(|scope| {
        let mut stream = Stream {
            scope,
            queue,
            leader: queue.lead(),
            admission: Admission::new(threads),
            started: 0,
            work,
            consume,
            has_failed: false,
        };
        let produced = produce(&mut |task| stream.push(task));
        if !stream.has_failed {
            stream.consume_down_to(|_| 0)?;
        }
        produced
    })
}

/// The calling thread's side.
struct Stream<'scope, 'env, T, R> {
    scope: &'scope Scope<'scope, 'env>,
    queue: &'env Queue<T, R>,
    leader: Leader<'env, T, R>,
    admission: Admission,
    /// The threads so far.
    started: usize,
    work: &'env (dyn Fn(T) -> R + Sync),
    consume: &'env mut dyn FnMut(R) -> Result<()>,
    has_failed: bool,
}

impl<T: Send, R: Send> Stream<'_, '_, T, R> {
    fn push(&mut self, task: T) -> Result<()> {
        self.leader.push(task);
        let consumed = self.consume_down_to(|allowed| TASKS_FOR_A_THREAD * allowed - 1);
        consumed.inspect_err(|_| self.has_failed = true)
    }

    /// Consumes the results that are ready, and waits for more while too many are held. `most_held` gives
    /// that limit for the number of threads that may run.
    fn consume_down_to(&mut self, most_held: impl Fn(usize) -> usize) -> Result<()> {
        loop {
            let must_wait = self.leader.held() > most_held(self.start_threads());
            if must_wait && self.started == 0 {
                self.queue.do_one(self.work);
            }
            match self.leader.take(if must_wait { INTERVAL } else { Duration::ZERO })? {
                Some(result) => (self.consume)(result)?,
                None if must_wait => {}
                None => return Ok(()),
            }
        }
    }

    /// Starts the threads that are of use now, as far as the system gives any. Returns how many may run.
    fn start_threads(&mut self) -> usize {
        let allowed = self.admission.allowed();
        self.leader.allow(allowed);
        let (queue, work, held) = (self.queue, self.work, self.leader.held());
        while held > 1
            && self.started < allowed.min(held)
            && thread::Builder::new().spawn_scoped(self.scope, move || queue.serve(work)).is_ok()
        {
            self.started += 1;
        }
        allowed
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Error, ErrorKind};

    /// The results and the error of a stream that fails after `tasks`, or when it consumes `refused`.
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

//! The queue between one thread that gives tasks and takes their results in order, and the threads that
//! do those tasks in any order.

use std::{
    collections::VecDeque,
    sync::{Condvar, Mutex, PoisonError},
    time::Duration,
};

use crate::{Error, ErrorKind, Result, lock};

pub struct Queue<T, R> {
    state: Mutex<State<T, R>>,
    has_tasks: Condvar,
    has_results: Condvar,
}

struct State<T, R> {
    /// The tasks that no thread has begun, each with its number.
    waiting: VecDeque<(usize, T)>,
    /// A place for each result that is not yet taken, from the number `taken` on.
    results: VecDeque<Option<R>>,
    taken: usize,
    running: usize,
    /// The most tasks that may run at once.
    allowed: usize,
    is_closed: bool,
}

/// The side of the thread that gives the tasks. Dropping it ends [`Queue::serve`] on all threads.
pub struct Leader<'a, T, R>(&'a Queue<T, R>);

impl<T, R> Queue<T, R> {
    /// At most `allowed` tasks run at once.
    pub fn new(allowed: usize) -> Self {
        let (waiting, results) = Default::default();
        let state = State { waiting, results, taken: 0, running: 0, allowed, is_closed: false };
        Self { state: Mutex::new(state), has_tasks: Condvar::new(), has_results: Condvar::new() }
    }

    pub fn lead(&self) -> Leader<'_, T, R> {
        Leader(self)
    }

    /// Does tasks until the leader is dropped.
    pub fn serve(&self, mut work: impl FnMut(T) -> R) {
        // If `work` panics, this closes the queue, so that the leader does not wait for ever.
        let _closer = Leader(self);
        loop {
            let is_idle = |state: &mut State<T, R>| {
                !state.is_closed && (state.waiting.is_empty() || state.running >= state.allowed)
            };
            let state = self.has_tasks.wait_while(lock(&self.state), is_idle);
            if state.unwrap_or_else(PoisonError::into_inner).is_closed {
                return;
            }
            self.do_one(&mut work);
        }
    }

    /// Does the oldest task that no thread has begun, if one may run.
    pub fn do_one(&self, work: impl FnOnce(T) -> R) {
        let mut state = lock(&self.state);
        let may_run = state.running < state.allowed;
        let Some((number, task)) = may_run.then(|| state.waiting.pop_front()).flatten() else {
            return;
        };
        state.running += 1;
        drop(state);
        let result = work(task);
        let mut state = lock(&self.state);
        let place = number - state.taken;
        state.results[place] = Some(result);
        state.running -= 1;
        self.has_results.notify_one();
    }
}

impl<T, R> Leader<'_, T, R> {
    pub fn push(&self, task: T) {
        let mut state = lock(&self.0.state);
        let number = state.taken + state.results.len();
        state.waiting.push_back((number, task));
        state.results.push_back(None);
        self.0.has_tasks.notify_one();
    }

    /// Adds a result that needs no task, and comes back in its turn.
    pub fn push_result(&self, result: R) {
        lock(&self.0.state).results.push_back(Some(result));
    }

    /// The number of results that are not yet taken, whether or not they are ready.
    pub fn held(&self) -> usize {
        lock(&self.0.state).results.len()
    }

    /// The number of tasks that wait or run.
    pub fn unfinished(&self) -> usize {
        let state = lock(&self.0.state);
        state.waiting.len() + state.running
    }

    /// Lets `allowed` tasks run at once.
    pub fn allow(&self, allowed: usize) {
        if std::mem::replace(&mut lock(&self.0.state).allowed, allowed) < allowed {
            self.0.has_tasks.notify_all();
        }
    }

    /// The oldest result, if it is ready now or when the next task ends within `patience`.
    pub fn take(&self, patience: Duration) -> Result<Option<R>> {
        let is_pending = |state: &State<T, R>| state.results.front().is_some_and(Option::is_none);
        self.wait_if(is_pending, patience)?;
        let mut state = lock(&self.0.state);
        let oldest = state.results.front_mut().and_then(Option::take);
        if oldest.is_some() {
            state.results.pop_front();
            state.taken += 1;
        }
        Ok(oldest)
    }

    /// Waits until a task ends, but no longer than `patience`.
    pub fn wait(&self, patience: Duration) -> Result<()> {
        self.wait_if(|state| state.waiting.len() + state.running > 0, patience)
    }

    fn wait_if(&self, must_wait: impl Fn(&State<T, R>) -> bool, patience: Duration) -> Result<()> {
        let state = lock(&self.0.state);
        if state.is_closed {
            return Err(Error::new(ErrorKind::Internal, "a thread has failed"));
        }
        if must_wait(&state) && !patience.is_zero() {
            drop(self.0.has_results.wait_timeout(state, patience));
        }
        Ok(())
    }
}

impl<T, R> Drop for Leader<'_, T, R> {
    fn drop(&mut self) {
        lock(&self.0.state).is_closed = true;
        self.0.has_tasks.notify_all();
    }
}

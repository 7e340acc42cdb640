//! Handing jobs to the workers, and getting their results back in order.

use std::{
    collections::VecDeque,
    sync::{
        Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
        mpsc::{self, Receiver, Sender},
    },
    time::Duration,
};

use sufflux_corpus::{Layout, View};
use sufflux_em::{Budget, Error, ErrorKind, RankContext, Result, Worker, lock};

use super::{
    PieceReader,
    jobs::Job,
    work::{Bench, Outcome, Shared},
};

/// So many jobs wait for each worker, which then has work while the main thread commits.
const JOBS_FOR_A_WORKER: usize = 4;
/// So many more results can wait for one long job before them.
const MOST_WAITING: usize = 256;
/// How often the main thread looks up from waiting.
const PATIENCE: Duration = Duration::from_millis(20);

struct Task {
    number: u64,
    job: Job,
    view: Option<(Layout, View)>,
}

pub struct Finished<T> {
    pub job: Job,
    /// There is none if the job was left to the main thread.
    pub result: Option<Result<Outcome<T>>>,
}

pub struct Crew<'a, T> {
    workers: usize,
    to_workers: Sender<Task>,
    from_workers: Receiver<(u64, Finished<T>)>,
    /// For each job that was given and is not yet taken, from the number `first` on.
    finished: VecDeque<Option<Finished<T>>>,
    first: u64,
    running: usize,
    /// Fails once the job is to stop, or a worker has failed.
    pub check: &'a dyn Fn() -> Result<()>,
}

/// Runs `lead` on this thread, with a worker for each share.
pub fn with_crew<R: PieceReader, U>(
    ctx: &RankContext,
    shared: &Shared<R>,
    shares: Vec<Budget>,
    lead: impl FnOnce(&mut Crew<R::Output>) -> Result<U>,
) -> Result<U> {
    let workers = shares.len();
    let (to_workers, tasks) = mpsc::channel::<Task>();
    let (results, from_workers) = mpsc::channel();
    let tasks = Mutex::new(tasks);
    let is_over = AtomicBool::new(false);
    let work = |worker: &Worker| {
        let bench = Bench::new(shared, worker.index, &worker.budget)?;
        let check = &|| match is_over.load(Relaxed) {
            true => Err(Error::new(ErrorKind::Stopped, "the result is not needed")),
            false => worker.check(),
        };
        let next_task = || lock(&tasks).recv();
        while let Ok(Task { number, mut job, view }) = next_task() {
            let start = job.piece.map_or(0, |piece| piece.start.place().offset());
            let given = view.map(|(layout, view)| view.reader(layout, start));
            let result = bench.run(&job, given, check);
            if job.piece.is_none() {
                job.inputs = Vec::new();
            }
            results.send((number, Finished { job, result: Some(result) })).ok();
        }
        bench.close(&worker.budget);
        Ok(())
    };
    ctx.run_beside(shares, work, |check| {
        let finished = VecDeque::new();
        let mut crew =
            Crew { workers, to_workers, from_workers, finished, first: 0, running: 0, check };
        let result = lead(&mut crew);
        is_over.store(true, Relaxed);
        result
    })
}

impl<T> Crew<'_, T> {
    pub fn has_workers(&self) -> bool {
        self.workers > 0
    }

    pub fn is_idle(&self) -> bool {
        self.finished.is_empty()
    }

    pub fn has_room(&self) -> bool {
        let most_running = JOBS_FOR_A_WORKER * self.workers;
        self.is_idle()
            || self.running < most_running && self.finished.len() < most_running + MOST_WAITING
    }

    /// A piece of a tape comes with its bytes.
    pub fn give(&mut self, job: Job, view: Option<(Layout, View)>) {
        let number = self.first + self.finished.len() as u64;
        self.finished.push_back(None);
        self.running += 1;
        self.to_workers.send(Task { number, job, view }).ok();
    }

    /// Has a job come back in its turn, for the main thread to do.
    pub fn keep(&mut self, job: Job) {
        self.finished.push_back(Some(Finished { job, result: None }));
    }

    /// The oldest job, if it has finished. Otherwise it waits a little for any, and gives none.
    pub fn take(&mut self) -> Result<Option<Finished<T>>> {
        if self.finished.front().is_some_and(Option::is_none) {
            self.receive()?;
        }
        let oldest = self.finished.front_mut().and_then(Option::take);
        if oldest.is_some() {
            self.finished.pop_front();
            self.first += 1;
        }
        Ok(oldest)
    }

    /// Waits until no worker has a job.
    pub fn wait_for_all(&mut self) -> Result<()> {
        while self.running > 0 {
            self.receive()?;
        }
        Ok(())
    }

    fn receive(&mut self) -> Result<()> {
        (self.check)()?;
        let first = self.from_workers.recv_timeout(PATIENCE).ok();
        for (number, finished) in first.into_iter().chain(self.from_workers.try_iter()) {
            self.finished[(number - self.first) as usize] = Some(finished);
            self.running -= 1;
        }
        Ok(())
    }
}

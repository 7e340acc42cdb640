//! Handing jobs to the workers, and getting their results back in order.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use sufflux_corpus::{BufferView, Layout};
use sufflux_em::{
    Budget, Error, ErrorKind, RankContext, Result, Worker,
    ordered::{Leader, Queue},
};

use super::{
    jobs::ReadJob,
    work::{JobRunner, Outcome, PieceReader, Shared},
};

/// How many jobs are queued for each worker, so that it has work while the main thread commits.
const JOBS_FOR_A_WORKER: usize = 4;
/// How many finished results can wait, beside the queued jobs, for one long job before them.
const MOST_WAITING: usize = 256;
/// How often the main thread stops waiting, to see whether it is to commit or to stop.
const PATIENCE: Duration = Duration::from_millis(20);

/// A job, with its bytes if the main thread has decompressed them.
type Task = (ReadJob, Option<(Layout, BufferView)>);

pub struct Finished<T> {
    pub job: ReadJob,
    /// It is `None` if the job was left to the main thread.
    pub result: Option<Result<Outcome<T>>>,
}

/// The main thread's side of the workers.
pub struct WorkerPool<'a, T> {
    workers: usize,
    queue: &'a Leader<'a, Task, Finished<T>>,
    /// Fails once the command is to stop, or a worker has failed.
    pub check: &'a dyn Fn() -> Result<()>,
}

/// Runs `lead` on this thread, with a worker for each of the `shares`.
pub fn with_pool<R: PieceReader, U>(
    ctx: &RankContext,
    shared: &Shared<R>,
    shares: Vec<Budget>,
    lead: impl FnOnce(&WorkerPool<R::Output>) -> Result<U>,
) -> Result<U> {
    let workers = shares.len();
    let queue = Queue::new(workers);
    let is_over = AtomicBool::new(false);
    let work = |worker: &Worker| {
        let runner = JobRunner::new(shared, worker.index, &worker.budget)?;
        let check = &|| match is_over.load(Relaxed) {
            true => Err(Error::new(ErrorKind::Stopped, "the result is not needed")),
            false => worker.check(),
        };
        queue.serve(|(mut job, view): Task| {
            let start = job.piece.map_or(0, |piece| piece.start.place().offset());
            let given = view.map(|(layout, view)| view.reader(layout, start));
            let result = runner.run(&job, given, check);
            if job.piece.is_none() {
                job.inputs = Vec::new();
            }
            Finished { job, result: Some(result) }
        });
        runner.close(&worker.budget);
        Ok(())
    };
    ctx.run_beside(shares, work, |check| {
        let queue = &queue.lead();
        let result = lead(&WorkerPool { workers, queue, check });
        is_over.store(true, Relaxed);
        result
    })
}

impl<T> WorkerPool<'_, T> {
    pub fn has_workers(&self) -> bool {
        self.workers > 0
    }

    pub fn is_idle(&self) -> bool {
        self.queue.held() == 0
    }

    pub fn has_room(&self) -> bool {
        let most = JOBS_FOR_A_WORKER * self.workers;
        self.is_idle() || self.queue.unfinished() < most && self.queue.held() < most + MOST_WAITING
    }

    /// Queues a job for the workers. A piece of a decompressed buffer comes with a `view` of its
    /// bytes.
    pub fn give(&self, job: ReadJob, view: Option<(Layout, BufferView)>) {
        self.queue.push((job, view));
    }

    /// Queues a job that comes back undone in its turn, for the main thread to do.
    pub fn keep(&self, job: ReadJob) {
        self.queue.push_result(Finished { job, result: None });
    }

    /// Takes the oldest job, if it finishes within `PATIENCE`.
    pub fn take(&self) -> Result<Option<Finished<T>>> {
        (self.check)()?;
        self.queue.take(PATIENCE)
    }

    /// Waits until no worker has a job.
    pub fn wait_for_all(&self) -> Result<()> {
        while self.queue.unfinished() > 0 {
            (self.check)()?;
            self.queue.wait(PATIENCE)?;
        }
        Ok(())
    }
}

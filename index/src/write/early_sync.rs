//! Syncing outputs while the sort is at work, so that the sync at the end has little left to do.
//! Handing pages to the disk is not enough for that, since a disk may have a large cache of its own.

use std::{
    path::PathBuf,
    thread::JoinHandle,
    time::{Duration, Instant},
};

use sufflux_em::{
    Result,
    scratch::{Scratch, sync_path},
};

/// Syncs that follow each other more closely would hold up the writers.
const LEAST_INTERVAL: Duration = Duration::from_millis(200);

#[derive(Default)]
pub struct EarlySync {
    thread: Option<JoinHandle<Result<()>>>,
    began: Option<Instant>,
}

impl EarlySync {
    /// Begins to sync `paths` in the background, unless the last sync is recent or still running.
    /// Fails if the last sync failed.
    pub fn begin(&mut self, scratch: &Scratch, paths: impl Iterator<Item = PathBuf>) -> Result<()> {
        // Spills that go to the disk would wait for the sync.
        if !scratch.has_cache_to_spare() {
            return Ok(());
        }
        let is_due = self.began.is_none_or(|began| began.elapsed() >= LEAST_INTERVAL);
        if is_due && self.thread.as_ref().is_none_or(JoinHandle::is_finished) {
            self.end()?;
            let paths: Vec<_> = paths.collect();
            let sync = move || paths.iter().try_for_each(|path| sync_path(path, true));
            // If no thread can be started, the sync at the end does all the work.
            self.thread = std::thread::Builder::new().spawn(sync).ok();
            self.began = Some(Instant::now());
        }
        Ok(())
    }

    /// Waits for the running sync. The system reports a lost write only once, so this must be
    /// called before the outputs are trusted.
    pub fn end(&mut self) -> Result<()> {
        self.thread.take().and_then(|thread| thread.join().ok()).unwrap_or(Ok(()))
    }
}

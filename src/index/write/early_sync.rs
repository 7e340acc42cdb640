//! Syncing outputs while the next wave is sorted, so that the sync at the end has little left to do.
//! Handing pages to the disk is not enough for that, since a disk may have a large cache of its own.

use std::{path::PathBuf, thread::JoinHandle};

use sufflux_em::{Result, scratch::sync_path};

#[derive(Default)]
pub(super) struct EarlySync(Option<JoinHandle<Result<()>>>);

impl EarlySync {
    /// Begins to sync files or folders, unless the last sync is still at work. Fails if that did.
    pub(super) fn begin(&mut self, paths: Vec<PathBuf>) -> Result<()> {
        if self.0.as_ref().is_none_or(JoinHandle::is_finished) {
            self.end()?;
            let sync = move || paths.iter().try_for_each(|path| sync_path(path, true));
            // Without a thread, the last sync does it all.
            self.0 = std::thread::Builder::new().spawn(sync).ok();
        }
        Ok(())
    }

    /// A lost write is reported only once, so this must be called before the outputs are trusted.
    pub(super) fn end(&mut self) -> Result<()> {
        self.0.take().and_then(|thread| thread.join().ok()).unwrap_or(Ok(()))
    }
}

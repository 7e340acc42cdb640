//! A lock that keeps two jobs apart, and that a kill releases.

use std::{
    fs::{self, File, TryLockError},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant},
};

use sufflux_em::{Error, ErrorKind, Event, IoContext, Result, Watch};

/// The ranks of a job that was just killed may take a moment to die.
const PATIENCE: Duration = Duration::from_secs(3);

const RETRY: Duration = Duration::from_millis(50);

pub struct Lock {
    path: PathBuf,
    _file: File,
    /// Whether a run that was killed had left the file.
    pub was_there: bool,
}

impl Lock {
    /// Takes the lock at `path`, which stands for `guarded`.
    pub fn take(path: &Path, guarded: &Path, watch: &Watch) -> Result<Self> {
        let start = Instant::now();
        loop {
            if let Some(lock) = Self::try_take(path, guarded, watch)? {
                return Ok(lock);
            }
            if start.elapsed() > PATIENCE {
                let message = format!(
                    "{} is in use by another sufflux job; wait for that, or end it",
                    guarded.display()
                );
                return Err(Error::new(ErrorKind::State, message));
            }
            watch.check()?;
            thread::sleep(RETRY);
        }
    }

    pub fn try_take(path: &Path, guarded: &Path, watch: &Watch) -> Result<Option<Self>> {
        let was_there = path.exists();
        let file = File::options().append(true).create(true).open(path).cannot("write", guarded)?;
        match file.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Ok(None),
            Err(TryLockError::Error(cause)) => {
                let warning = format!(
                    "cannot lock {}: {cause}; see to it that no other job uses it",
                    guarded.display()
                );
                watch.tell(Event::Warning(&warning));
            }
        }
        // The last holder may have removed the file since it was opened.
        let inode =
            |metadata: std::io::Result<fs::Metadata>| metadata.ok().map(|metadata| metadata.ino());
        Ok((inode(file.metadata()) == inode(fs::metadata(path))).then(|| Self {
            path: path.into(),
            _file: file,
            was_there,
        }))
    }

    pub fn remove(self) -> Result<()> {
        sufflux_em::scratch::unless_gone(fs::remove_file(&self.path)).cannot("remove", &self.path)
    }
}

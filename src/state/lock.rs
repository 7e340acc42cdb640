//! A lock that keeps two jobs apart, that a kill releases, and that no child process inherits.

use std::{
    fs::{self, File, TryLockError},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant},
};

use sufflux_em::{IoContext, Result, Watch, scratch::private_file};

/// The ranks of a job that was just killed may take a moment to die.
const PATIENCE: Duration = Duration::from_secs(3);

const RETRY: Duration = Duration::from_millis(50);

pub struct Lock {
    path: PathBuf,
    _holder: Box<dyn Send + Sync>,
    /// Whether a run that was killed had left the file.
    pub was_there: bool,
    /// A warning, if the file system has no locks and so this lock keeps nobody out.
    pub warning: Option<String>,
}

impl Lock {
    /// Takes the lock at `path`, which protects the file or folder `guarded`. Returns `None` if another job still
    /// holds it after `PATIENCE`.
    pub fn take(path: &Path, guarded: &Path, watch: &Watch) -> Result<Option<Self>> {
        let start = Instant::now();
        loop {
            let lock = Self::try_take(path, guarded)?;
            if lock.is_some() || start.elapsed() > PATIENCE {
                return Ok(lock);
            }
            watch.check()?;
            thread::sleep(RETRY);
        }
    }

    /// Like [`take`](Self::take), without waiting.
    pub fn try_take(path: &Path, guarded: &Path) -> Result<Option<Self>> {
        let was_there = path.exists();
        let file = private_file().read(true).append(true).open(path).cannot("write", guarded)?;
        let warning = match file.try_lock() {
            Ok(()) => None,
            Err(TryLockError::WouldBlock) => return Ok(None),
            Err(TryLockError::Error(cause)) => Some(format!(
                "cannot lock {}: {cause}; see to it that no other job uses it",
                guarded.display()
            )),
        };
        // The last holder may have removed the file since it was opened.
        let inode =
            |metadata: std::io::Result<fs::Metadata>| metadata.ok().map(|metadata| metadata.ino());
        Ok((inode(file.metadata()) == inode(fs::metadata(path))).then(|| Self {
            path: path.into(),
            _holder: holder_of(file),
            was_there,
            warning,
        }))
    }

    pub fn remove(self) -> Result<()> {
        sufflux_em::scratch::unless_gone(fs::remove_file(&self.path)).cannot("remove", &self.path)
    }
}

/// Returns a value that keeps `file` locked. A lock lasts while anything refers to its open file. A child of `fork`
/// gets every descriptor, and would keep the lock after the job has ended or been killed. A mapping refers to the
/// file too, and can be kept from children. So the descriptor is closed wherever the file can be mapped.
fn holder_of(file: File) -> Box<dyn Send + Sync> {
    #[cfg(target_os = "linux")]
    if let Ok(mapping) = memmap2::MmapOptions::new().len(1).map_raw_read_only(&file)
        && mapping.advise(memmap2::Advice::DontFork).is_ok()
    {
        return Box::new(mapping);
    }
    Box::new(file)
}

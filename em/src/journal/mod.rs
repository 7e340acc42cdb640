//! The journal, which records the steps that are durably done. Each entry is the result of a step,
//! and owns the scratch files that are named after it.
//!
//! A commit syncs the files, replaces the manifest, waits for all ranks, and only then deletes what
//! the step consumed. So a kill at any instruction leaves a generation from which all ranks can
//! resume. `manifest` is the file format, and `recovery` finds that generation.

mod manifest;
mod recovery;

use std::{
    cell::{Cell, RefCell},
    path::{Path, PathBuf},
    time::Instant,
};

use serde::{Serialize, de::DeserializeOwned};

use self::manifest::Manifest;
pub use self::{manifest::FILES as MANIFEST_FILES, recovery::EarlierState};
use crate::{Error, ErrorKind, RankContext, Result, comm::Comm, failpoint, scratch::sync_path};

/// Commits begin to sync once the job has run this long. A kill loses no data that was written but
/// not synced. Only a crash of the node does, and checksums then reveal it. A younger job loses
/// less time by starting over than by syncing.
const SYNC_AFTER_SECONDS: f64 = 30.0;

/// One rank's record of its steps. The journals of all ranks have the same entry names.
pub struct Journal {
    manifest: RefCell<Manifest>,
    /// When `manifest.seconds` was last brought up to date.
    counted: Cell<Instant>,
    always_sync: bool,
    /// Files and folders outside scratch that entries refer to. Commits sync them too.
    outputs: Vec<PathBuf>,
}

impl Journal {
    /// A journal with no entries, whatever the state folder holds.
    pub fn blank(always_sync: bool, outputs: Vec<PathBuf>) -> Self {
        Self { manifest: RefCell::default(), counted: Instant::now().into(), always_sync, outputs }
    }

    /// Loads the entries of the latest generation that all ranks have in their state folders. No
    /// file is changed. Collective.
    pub fn read(&self, comm: &Comm, folder: &Path) -> Result<EarlierState> {
        let (found, manifest) = recovery::find(comm, folder)?;
        self.manifest.replace(manifest);
        Ok(found)
    }

    /// Deletes the manifests and files that the job does not resume from. Collective.
    pub fn begin(&self, ctx: &RankContext, found: &EarlierState) -> Result<()> {
        match found {
            EarlierState::Nothing | EarlierState::Damaged => self.clear(ctx),
            EarlierState::State => {
                // The other manifest is either newer or older. A newer one was reached by only some
                // ranks, and must not be confused with the generation that this run writes next. An
                // older one must not outlive the files that it names.
                self.remove_other_generation(ctx)?;
                self.sweep(ctx)
            }
            EarlierState::MissingOn(_) | EarlierState::OtherRanks(_) => Ok(()),
        }
    }

    /// Deletes the older manifest of a job that is done. Otherwise a kill during the removal of the
    /// state could leave a rank with only that manifest, which does not say that the job is done.
    pub fn end(&self, ctx: &RankContext) -> Result<()> {
        self.remove_other_generation(ctx)
    }

    fn remove_other_generation(&self, ctx: &RankContext) -> Result<()> {
        Manifest::remove(ctx.scratch.state_folder(), self.manifest.borrow().generation + 1)
    }

    /// Discards everything, and begins a new job. Collective.
    fn clear(&self, ctx: &RankContext) -> Result<()> {
        for generation in 0..2 {
            Manifest::remove(ctx.scratch.state_folder(), generation)?;
        }
        let job = ctx.comm.on_root(|| Ok(fastrand::u64(..)))?;
        self.manifest.replace(Manifest { job, ranks: ctx.comm.size(), ..Manifest::default() });
        self.sweep(ctx)
    }

    /// Waits for all ranks, and then deletes the scratch files that belong to no entry. Collective.
    fn sweep(&self, ctx: &RankContext) -> Result<()> {
        ctx.comm.barrier()?;
        failpoint("commit-agreed");
        ctx.scratch.sweep(|name| self.manifest.borrow().entries.contains_key(name))
    }

    pub fn get<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let value = self.manifest.borrow().entries.get(name).map(T::deserialize).transpose();
        value.map_err(|cause| {
            Error::new(
                ErrorKind::State,
                format!("cannot read the state's entry {name}: {cause}; give --restart"),
            )
        })
    }

    /// Whether `wanted` accepts the name of any entry.
    pub fn has(&self, wanted: impl Fn(&str) -> bool) -> bool {
        self.manifest.borrow().entries.keys().any(|name| wanted(name))
    }

    /// Sets an entry that becomes durable with the next commit.
    pub fn note(&self, name: &str, value: &impl Serialize) {
        let value = serde_json::to_value(value).expect("steps are plain data");
        self.manifest.borrow_mut().entries.insert(name.into(), value);
    }

    /// Records a step's result, and deletes the entries whose names `consumed` accepts. Collective.
    pub fn commit(
        &self,
        ctx: &RankContext,
        name: &str,
        value: &impl Serialize,
        consumed: impl Fn(&str) -> bool,
    ) -> Result<()> {
        self.note(name, value);
        self.forget(ctx, consumed)
    }

    /// Commits the journal without the `unwanted` entries. Their steps will be done again if they
    /// are needed. Collective.
    pub fn forget(&self, ctx: &RankContext, unwanted: impl Fn(&str) -> bool) -> Result<()> {
        failpoint("commit-begun");
        ctx.trim_for_lasting_loan();
        let mut manifest = self.manifest.borrow_mut();
        manifest.entries.retain(|name, _| !unwanted(name));
        manifest.generation += 1;
        manifest.seconds += self.counted.replace(Instant::now()).elapsed().as_secs_f64();
        let durable = self.always_sync || manifest.seconds > SYNC_AFTER_SECONDS;
        if durable {
            ctx.scratch.sync(|name| manifest.entries.contains_key(name))?;
            for path in &self.outputs {
                sync_path(path, true)?;
            }
        }
        failpoint("commit-synced");
        manifest.write(ctx.scratch.state_folder(), durable)?;
        failpoint("commit-renamed");
        drop(manifest);
        self.sweep(ctx)?;
        failpoint("commit-swept");
        Ok(())
    }

    /// Returns the result of the step `name`. Unless the journal already has it, this runs `make`
    /// and commits the result in place of the `consumed` entries. Collective.
    pub fn step<T: Serialize + DeserializeOwned>(
        &self,
        ctx: &RankContext,
        name: &str,
        consumed: &[String],
        make: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        if let Some(done) = self.get(name)? {
            return Ok(done);
        }
        let value = make()?;
        self.commit(ctx, name, &value, |entry| consumed.iter().any(|name| name == entry))?;
        Ok(value)
    }
}

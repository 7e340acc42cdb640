//! What is durably done. Each entry is the result of a step, and owns the scratch files of its name.
//!
//! A commit syncs the files, replaces the manifest, waits for all ranks, and only then deletes what
//! the step consumed. So a kill at any instruction leaves a generation that all ranks can go on from.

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

/// A kill loses nothing that was merely written. Only a crash of the node does, which checksums
/// then reveal, and a job younger than this loses less by starting over than by syncing.
const SYNC_AFTER_SECONDS: f64 = 30.0;

/// One rank's record of its steps. All ranks hold the same names.
pub struct Journal {
    manifest: RefCell<Manifest>,
    /// When `manifest.seconds` was last brought up to date.
    counted: Cell<Instant>,
    always_sync: bool,
    /// Files and folders outside scratch that entries speak of.
    outputs: Vec<PathBuf>,
}

impl Journal {
    /// A journal with no entries, whatever the state folder holds.
    pub fn blank(always_sync: bool, outputs: Vec<PathBuf>) -> Self {
        Self { manifest: RefCell::default(), counted: Instant::now().into(), always_sync, outputs }
    }

    /// Takes the entries of the latest generation that all ranks have in their state folders, and
    /// changes no file. Collective.
    pub fn read(&self, comm: &Comm, folder: &Path) -> Result<EarlierState> {
        let (found, manifest) = recovery::find(comm, folder)?;
        self.manifest.replace(manifest);
        Ok(found)
    }

    /// Deletes what the job does not go on from. Collective.
    pub fn begin(&self, ctx: &RankContext, found: &EarlierState) -> Result<()> {
        match found {
            EarlierState::Nothing | EarlierState::Damaged => self.clear(ctx),
            EarlierState::State => {
                // A later generation that only some ranks reached must not meet its successor. Nor
                // may an earlier one outlive the files that it names.
                self.remove_other_generation(ctx)?;
                self.sweep(ctx)
            }
            EarlierState::MissingOn(_) | EarlierState::OtherRanks(_) => Ok(()),
        }
    }

    /// For a job that is done. A kill while its state is removed then cannot leave a rank with only the
    /// generation before, which does not say so.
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

    pub fn has(&self, wanted: impl Fn(&str) -> bool) -> bool {
        self.manifest.borrow().entries.keys().any(|name| wanted(name))
    }

    /// Sets an entry that becomes durable with the next commit.
    pub fn note(&self, name: &str, value: &impl Serialize) {
        let value = serde_json::to_value(value).expect("steps are plain data");
        self.manifest.borrow_mut().entries.insert(name.into(), value);
    }

    /// Records a step, and deletes the steps that it has `consumed`. Collective.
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

    /// Commits without some entries, whose steps will be done again if they are needed. Collective.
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

    /// The result of a step, which `make` carries out unless it is already done.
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

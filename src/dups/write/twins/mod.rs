//! Writing a twin of each input: a file with its name, its format and its compression.
//!
//! The jobs write into a folder for [`staging`]: a whole twin where a job has all of its input, and else
//! a part ([`stage`]). Once all is there and the inputs have proved unchanged, the rank that has a
//! twin's start joins its parts, and gives it its name ([`publish`]). Nothing passes through scratch.

mod megatron;
mod names;
mod publish;
mod stage;
mod staging;

use std::{collections::BTreeSet, fs, path::PathBuf};

use sufflux_corpus::{Decoding, Format, Input, Notes, megatron::index_path};
use sufflux_em::{
    ErrorKind, Event, IoContext, Result, Worker,
    clock::Phase,
    failpoint,
    files::audience::{Audience, InputAudiences},
    scratch::{sync_path, unless_gone},
};
use sufflux_index::write::usual_mode;

pub use self::names::TwinNames;
use self::{
    publish::Publisher,
    stage::{Staged, Stager},
    staging::{Role, Staging},
};
use super::{COMPLETE, Writer, counted::Counted, cuts::Edit, is_complete};
use crate::{
    dups::{found::Found, job::Job},
    ingest::pieces::Passed,
};

/// The journal has the pass of each group of inputs under this name and the group's number.
pub const STEP: &str = "staged";
/// Its entry from when on any file under a twin's name is that twin.
const CLEARED: &str = "cleared";
/// Its entry for twins that have their modes, in which the files that they replace have had a say.
const OPENED: &str = "opened";

const FINISH: Phase = Phase { action: "finishing those files", ends_at: 1.0 };

/// So many twins are held at once.
const AT_ONCE: usize = 256;

/// `COMPLETE` is none of them: once this job has named a file, it may replace that for good.
pub fn is_entry(entry: &str) -> bool {
    [CLEARED, OPENED].contains(&entry) || entry.starts_with(STEP)
}

pub struct TwinWriter<'a> {
    pub writer: &'a Writer<'a>,
    pub counted: &'a Counted<'a>,
    pub names: &'a TwinNames<'a>,
    pub edit: Edit<'a>,
}

/// What one job has made of one input.
struct Twin {
    input: Input,
    staged: Staged,
}

impl TwinWriter<'_> {
    /// Writes what is missing of the twins, and gives them their names. Collective.
    pub fn write(&self, found: &Found) -> Result<()> {
        let Job { ctx, journal, clock, .. } = *self.writer.job;
        let staging = &Staging::new(self.names.target.staging(), &ctx.scratch);
        let is_resumed = journal.has(is_entry);
        let mut passes = self.stage(found, staging)?;
        if is_resumed && !self.are_intact(&passes, staging)? {
            ctx.watch.tell(Event::Notice("an unfinished file is damaged; writing all again"));
            journal.forget(ctx, is_entry)?;
            passes = self.stage(found, staging)?;
        }
        let mut notes = Notes::default();
        for passed in &passes {
            notes.append(passed.notes(ctx.comm)?);
        }
        notes.tell_replaced(ctx.watch);
        clock.begin(ctx, 0, FINISH);
        if !self.is_cleared() {
            failpoint("twins-staged");
            self.writer.insist_unchanged()?;
            journal.step(ctx, OPENED, &[], || self.open_up(&passes, staging))?;
            self.clear(&passes)?;
            journal.note(CLEARED, &());
            journal.commit(ctx, COMPLETE, &(), |_| false)?;
        }
        failpoint("dups-complete");
        self.publish(&passes, staging)?;
        failpoint("dups-published");
        ctx.comm.barrier()
    }

    fn is_cleared(&self) -> bool {
        let journal = self.writer.job.journal;
        is_complete(journal) && journal.has(|entry| entry == CLEARED)
    }

    /// Does what is missing of each group's pass. Collective.
    fn stage(&self, found: &Found, staging: &Staging) -> Result<Vec<Passed>> {
        let Job { ctx, journal, .. } = *self.writer.job;
        if !journal.has(is_entry) {
            staging.empty(ctx.comm)?;
        }
        staging.create()?;
        let stage_group = |group| {
            let entry = &format!("{STEP}.{group}");
            let stager = &Stager::new(self, found, staging, group)?;
            self.counted.replay(stager, entry, group, 0..self.counted.own(group).jobs)
        };
        (0..self.counted.passed.groups()).map(stage_group).collect()
    }

    /// Shows `visit` all that this rank has staged, some at a time.
    fn each_batch(
        &self,
        passes: &[Passed],
        mut visit: impl FnMut(&[Twin]) -> Result<()>,
    ) -> Result<()> {
        let (ctx, inputs) = (self.counted.pass.ctx, self.counted.pass.inputs);
        let mut batch = Vec::new();
        for (group, passed) in passes.iter().enumerate() {
            let mut files = inputs.numbered(&inputs.groups[group]);
            let mut results = passed.results::<Vec<Staged>>(ctx, group)?;
            while let Some(done) = results.next()? {
                for (number, staged) in done.files.zip(done.output) {
                    batch.push(Twin { input: files.get(number)?, staged });
                }
                if batch.len() >= AT_ONCE {
                    visit(&std::mem::take(&mut batch))?;
                }
            }
        }
        visit(&batch)
    }

    /// Has the workers do `task` for each of some twins.
    fn each_twin<T: Send>(
        &self,
        twins: &[Twin],
        task: impl Fn(&Worker, &Twin) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let by_worker = self.writer.job.ctx.run(|worker| {
            let mut results = Vec::new();
            while let Some(index) = worker.claim(twins.len() as u64)? {
                results.push(task(worker, &twins[index as usize])?);
            }
            Ok(results)
        })?;
        Ok(by_worker.into_iter().flatten().collect())
    }

    /// Reads back what has no name yet, and says whether it is as written. Collective.
    fn are_intact(&self, passes: &[Passed], staging: &Staging) -> Result<bool> {
        let (names, is_cleared) = (self.names, self.is_cleared());
        let mut are_intact = true;
        self.each_batch(passes, |twins| {
            let verdicts = self.each_twin(twins, |worker, Twin { input, staged }| {
                let is_named = is_cleared && names.path_of(input).exists();
                Ok(is_named || staged.is_intact(staging, &|| worker.check())?)
            })?;
            are_intact &= !verdicts.contains(&false);
            Ok(())
        })?;
        self.writer.job.ctx.comm.all(are_intact)
    }

    /// Opens each twin's first part to the users who can read its input, and the file that it replaces.
    fn open_up(&self, passes: &[Passed], staging: &Staging) -> Result<()> {
        let rank = self.writer.job.ctx.comm.rank();
        let mut usual = None;
        let mut inputs = InputAudiences::new([self.names.target.folder()]);
        self.each_batch(passes, |twins| {
            twins.iter().try_for_each(|Twin { input, staged }| {
                let Some(slot) = staged.first_slot() else { return Ok(()) };
                let twin = self.names.path_of(input);
                let mut audience = inputs.of(&input.path).and(Audience::of_file(&twin));
                if matches!(input.kind.format, Format::Megatron(_)) {
                    let index = inputs.of(&index_path(&input.path));
                    audience = audience.and(index).and(Audience::of_file(&index_path(&twin)));
                }
                let body = &staging.path(slot, Role::Body);
                let mode =
                    usual.map_or_else(|| usual_mode(body, rank), Ok).cannot("write", &twin)?;
                audience.grant(body, *usual.insert(mode)).cannot("write", &twin)
            })
        })
    }

    /// Removes the files that are to be replaced, so that none can pass for its twin.
    fn clear(&self, passes: &[Passed]) -> Result<()> {
        self.each_batch(passes, |twins| {
            let paths = twins.iter().map(|twin| self.names.path_of(&twin.input));
            let old: Vec<_> = paths.filter(|path| path.symlink_metadata().is_ok()).collect();
            for path in &old {
                unless_gone(fs::remove_file(path)).cannot("remove", path)?;
            }
            self.sync_folders(&old)
        })
    }

    fn publish(&self, passes: &[Passed], staging: &Staging) -> Result<()> {
        let ctx = self.writer.job.ctx;
        let (names, reading) = (self.names, self.counted.pass.reading);
        let publisher = &Publisher { names, staging };
        let publish_on = |worker: &Worker, Twin { input, staged }: &Twin| {
            let loan = worker.budget.lend("joining a twin", worker.budget.free())?;
            let memory = size_of_val(&*loan) as u64;
            let traffic = worker.scratch.traffic();
            let decoding = Decoding { reading, traffic, check: &|| worker.check(), memory };
            let result = publisher.publish(input, staged, decoding);
            worker.budget.reclaim(loan);
            result
        };
        self.each_batch(passes, |twins| {
            match self.each_twin(twins, publish_on) {
                // What is too much for a thread's share may fit the whole budget.
                Err(error) if error.kind() == ErrorKind::Memory => {
                    Decoding::with_all_memory(ctx, reading, |decoding| {
                        let publish =
                            |twin: &Twin| publisher.publish(&twin.input, &twin.staged, decoding);
                        twins.iter().try_for_each(publish)
                    })?;
                }
                other => drop(other?),
            }
            self.sync_folders(&Vec::from_iter(twins.iter().map(|twin| names.path_of(&twin.input))))
        })
    }

    /// Makes the names of some twins durable.
    fn sync_folders(&self, paths: &[PathBuf]) -> Result<()> {
        let top = self.names.target.folder();
        let above = paths.iter().flat_map(|path| path.ancestors().skip(1));
        let folders: BTreeSet<_> = above.filter(|folder| folder.starts_with(top)).collect();
        folders.into_iter().try_for_each(|folder| sync_path(folder, false))
    }
}

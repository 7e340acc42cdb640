//! The output shards that begin on this rank, from when all parts are written until they have their names.

use std::{
    collections::BTreeSet,
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use sufflux_corpus::{Decoding, Input, Reading, TokenFile, write::Coding};
use sufflux_em::{
    IoContext, RankContext, Result, failpoint,
    files::{
        audience::{Audience, InputAudiences},
        paths::folder_of,
    },
    scratch::{sync_path, unless_gone},
};
use sufflux_index::write::usual_mode;

use super::{
    join::Parts,
    memory::{Allowance, each_within},
    names::ShardNames,
    shard_parts::Staged,
    staging::{Role, Slot, Staging},
};
use crate::ingest::{Inputs, pieces::Passed};

/// This many output shards are held in memory at once.
const BATCH_SHARDS: usize = 256;

/// Which output shards there are.
pub enum List<'a> {
    /// One for each input, as the passes over the groups of inputs have staged them.
    ForEachInput(&'a Inputs, Vec<Passed>),
    /// One for all inputs, which is rank 0's to finish.
    ForAll { coding: Coding, token_file: Option<TokenFile>, audience: Audience },
}

struct Shard {
    path: PathBuf,
    /// Its input, unless it is for all.
    input: Option<Input>,
    staged: Staged,
}

pub struct Shards<'a> {
    pub ctx: &'a RankContext<'a>,
    pub list: List<'a>,
    pub names: ShardNames<'a>,
    pub staging: &'a Staging<'a>,
    pub reading: &'a Reading,
    pub allowance: Allowance,
    /// These two are as in [`Parts`].
    pub freeing_bytes: u64,
    pub is_verified: bool,
}

impl Shard {
    /// The path of the output shard, and then those of its sidecars.
    fn paths(&self, names: ShardNames) -> Vec<PathBuf> {
        let all = |input| names.with_sidecars(input, &self.path);
        self.input.as_ref().map_or_else(|| vec![self.path.clone()], all)
    }
}

impl Shards<'_> {
    /// Reads back all that has no name yet, and fails as damaged unless it is as it was written. Once the
    /// target `is_cleared`, a file under an output shard's name is that output shard.
    pub fn verify(&self, is_cleared: bool) -> Result<()> {
        let staging = self.staging;
        self.each_batch(|shards| {
            self.in_parallel(shards, |shard, parts, decoding| match (shard.staged, parts) {
                _ if is_cleared && shard.path.exists() => Ok(()),
                (Staged::Whole { slot, body }, _) => {
                    staging.verify(&staging.path(slot, Role::Body), body, decoding.check)
                }
                (_, parts) => parts.map_or(Ok(()), |parts| parts.verify()),
            })
        })
    }

    /// Joins the output shards, and leaves them in the staging folder.
    pub fn join(&self) -> Result<()> {
        self.each_batch(|shards| {
            self.in_parallel(shards, |_, parts, _| parts.map_or(Ok(()), |parts| parts.join()))
        })
    }

    /// Opens each output shard to the users who can read its input, and the files that it replaces. An output
    /// shard in parts has its mode on the first summary until it is joined.
    pub fn set_modes(&self) -> Result<()> {
        let rank = self.ctx.comm.rank();
        let mut usual = None;
        let mut audiences = InputAudiences::new([self.names.target.folder()]);
        let of_all = match self.list {
            List::ForAll { audience, .. } => audience,
            List::ForEachInput(..) => Audience::EVERYONE,
        };
        self.each_batch(|shards| {
            for shard in shards {
                let staged = &match shard.staged {
                    Staged::LeftOut => continue,
                    Staged::Whole { slot, .. } => self.staging.path(slot, Role::Body),
                    Staged::InParts { first } => self.staging.path(first, Role::Summary),
                };
                let read = shard
                    .input
                    .iter()
                    .flat_map(|input| self.names.with_sidecars(input, &input.path));
                let audience = read
                    .map(|path| audiences.of(&path))
                    .chain(
                        shard.paths(self.names).iter().map(|replaced| Audience::of_file(replaced)),
                    )
                    .fold(of_all, Audience::and);
                let mode = usual.map_or_else(|| usual_mode(staged, rank), Ok);
                let mode = *usual.insert(mode.cannot("write", &shard.path)?);
                audience.grant(staged, mode).cannot("write", &shard.path)?;
            }
            Ok(())
        })
    }

    /// Removes the files that are to be replaced, so that none can pass for an output shard.
    pub fn clear(&self) -> Result<()> {
        self.each_batch(|shards| {
            let paths = shards.iter().flat_map(|shard| shard.paths(self.names));
            let old: Vec<_> = paths.filter(|path| path.symlink_metadata().is_ok()).collect();
            for path in &old {
                unless_gone(fs::remove_file(path)).cannot("remove", path)?;
            }
            self.sync_folders(&old)
        })
    }

    /// Gives each output shard its name, unless an earlier run has. It joins them first, unless they
    /// `are_joined`.
    pub fn publish(&self, are_joined: bool) -> Result<()> {
        let Self { staging, names, .. } = *self;
        self.each_batch(|shards| {
            self.in_parallel(shards, |shard, parts, _| match (shard.staged, parts) {
                _ if shard.path.exists() => Ok(()),
                (Staged::Whole { slot, .. }, _) => {
                    name(&staging.path(slot, Role::Body), &shard.path)
                }
                (_, Some(parts)) if are_joined => name_joined(&parts, &shard.paths(names)),
                (_, Some(parts)) => {
                    parts.join().and_then(|()| name_joined(&parts, &shard.paths(names)))
                }
                _ => Ok(()),
            })?;
            self.sync_folders(shards.iter().map(|shard| &shard.path))
        })
    }

    /// Shows `visit` this rank's output shards, some at a time.
    fn each_batch(&self, mut visit: impl FnMut(&[Shard]) -> Result<()>) -> Result<()> {
        let List::ForEachInput(inputs, passes) = &self.list else {
            let path = self.names.target.path.clone();
            let shard = Shard { path, input: None, staged: Staged::InParts { first: Slot::at(0) } };
            return if self.ctx.comm.is_root() { visit(&[shard]) } else { Ok(()) };
        };
        let mut batch = Vec::new();
        for (group, passed) in passes.iter().enumerate() {
            let files = inputs.in_group(&inputs.groups[group]);
            let mut results = passed.results::<Vec<Option<Staged>>>(self.ctx, group)?;
            while let Some(job) = results.next()? {
                for (number, staged) in job.files.zip(job.output) {
                    let Some(staged) = staged else { continue };
                    let input = files[number as usize].clone();
                    batch.push(Shard {
                        path: self.names.path_of(&input),
                        input: Some(input),
                        staged,
                    });
                }
                if batch.len() >= BATCH_SHARDS {
                    visit(&std::mem::take(&mut batch))?;
                }
            }
        }
        visit(&batch)
    }

    /// Does `task` for each of `shards`, on as many threads as have the memory to join one.
    fn in_parallel(
        &self,
        shards: &[Shard],
        task: impl Fn(&Shard, Option<Parts>, Decoding) -> Result<()> + Sync,
    ) -> Result<()> {
        let Self { ctx, names, staging, reading, allowance, freeing_bytes, is_verified, .. } =
            *self;
        let for_all = match self.list {
            List::ForAll { coding, token_file, .. } => (coding, token_file),
            List::ForEachInput(..) => (Coding::Plain, None),
        };
        let do_shard = |shard: &Shard, decoding: Decoding, threads| {
            let Staged::InParts { first } = shard.staged else {
                return task(shard, None, decoding);
            };
            let input = shard.input.as_ref();
            let (coding, token_file) = match input {
                Some(input) => {
                    let file = input.kind.container.map(|_| input.token_file(decoding));
                    (names.coding_of(input)?, file.transpose()?)
                }
                None => for_all,
            };
            let parts = Parts {
                staging,
                names,
                first,
                output: &shard.path,
                input,
                coding: coding.within(allowance.compressor),
                token_file,
                decoding,
                threads,
                freeing_bytes,
                is_verified,
            };
            task(shard, Some(parts), decoding)
        };
        each_within(ctx, reading, allowance.joining, shards, do_shard)
    }

    /// Makes the creation or removal of `paths` durable.
    fn sync_folders<'p>(&self, paths: impl IntoIterator<Item = &'p PathBuf>) -> Result<()> {
        let top = self.names.target.folder();
        let above = paths.into_iter().flat_map(|path| folder_of(path).ancestors());
        let folders: BTreeSet<_> = above.filter(|folder| folder.starts_with(top)).collect();
        folders.into_iter().try_for_each(|folder| sync_path(folder, false))
    }
}

/// Gives the joined `parts` and their sidecars their mode and their `paths`. The output shard itself comes
/// last, since its name says that all is there.
fn name_joined(parts: &Parts, paths: &[PathBuf]) -> Result<()> {
    let Parts { staging, first, output, .. } = *parts;
    let mode = fs::metadata(staging.path(first, Role::Summary)).cannot("write", output)?.mode();
    for (number, path) in paths.iter().enumerate().rev() {
        let staged =
            &staging.path(first, number.checked_sub(1).map_or(Role::Joined, Role::Sidecar));
        Audience::EVERYONE.grant(staged, mode).cannot("write", path)?;
        name(staged, path)?;
    }
    // A crash must not lose both the name and the parts.
    sync_path(folder_of(output), false)?;
    staging.parts(first).try_for_each(|part| {
        let body = &staging.path(part?.slot, Role::Body);
        unless_gone(fs::remove_file(body)).cannot("remove", body)
    })
}

/// Makes the file at `staged` durable, and then moves it to `path`.
fn name(staged: &Path, path: &Path) -> Result<()> {
    let with_path = |cause: &str| format!("{cause} (for {})", path.display());
    sync_path(staged, false).map_err(|error| error.reword(with_path))?;
    fs::create_dir_all(folder_of(path)).cannot("create", path)?;
    fs::rename(staged, path).cannot("create", path)?;
    failpoint("shard-published");
    Ok(())
}

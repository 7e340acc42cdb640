//! The names of the output shards, and the refusal of names that would do harm.

use std::{
    fs,
    path::{Component, Path, PathBuf},
};

use sufflux_corpus::{Input, Reach, sidecar::Sidecar, write::Coding};
use sufflux_em::{
    Error, ErrorKind, IoContext, Result,
    comm::{Comm, ProcessRank},
    files::paths::{expand_rank, folder_of},
};
use sufflux_index::write::{EXISTS, Protected};

use super::errors::refusal;
use crate::{
    dups::target::Target,
    ingest::{Group, Inputs},
};

#[derive(Clone, Copy)]
pub struct ShardNames<'a> {
    pub target: &'a Target,
    /// How many of the folders above each input's name are kept below the target.
    kept_folders: usize,
}

/// Inputs whose paths differ only further up than this are refused, as is one file that is given twice.
const MOST_KEPT_FOLDERS: usize = 16;

/// A name below the target's folder that is to be written, or that has something which must stay.
struct Claim {
    name: Box<Path>,
    by: Claimant,
}

/// There may be millions of inputs, so a claim has only the number of its input.
enum Claimant {
    /// The output of an input, with that input's number among this rank's.
    Input(usize),
    /// The output of another rank's `{rank}` shard.
    OtherShard(Box<Path>),
    /// A file or a folder that must stay.
    Kept(Box<Path>),
}

/// The path of an input whose `name` lies below its INPUT, from `folders` folders above that name on.
fn with_folders(path: &Path, name: &Path, folders: usize) -> PathBuf {
    if folders == 0 {
        return name.into();
    }
    let mut names = Vec::new();
    let absolute = std::path::absolute(path).unwrap_or_else(|_| path.into());
    for component in absolute.components() {
        match component {
            Component::Normal(name) => names.push(name),
            Component::ParentDir => drop(names.pop()),
            _ => {}
        }
    }
    names[names.len().saturating_sub(name.components().count() + folders)..].iter().collect()
}

/// The paths of all ranks' inputs as rank 0 knows them, each with its name below its INPUT.
fn all_inputs(inputs: &Inputs, ranks: usize) -> impl Iterator<Item = (PathBuf, PathBuf)> {
    let own = inputs.all().iter().filter(|input| !input.is_sidecar);
    own.map(|input| (input.path.clone(), input.name().into())).chain(other_shards(inputs, ranks))
}

/// Likewise, for the `{rank}` shards of the ranks after rank 0.
fn other_shards(inputs: &Inputs, ranks: usize) -> impl Iterator<Item = (PathBuf, PathBuf)> {
    let patterns = inputs.groups.iter().filter(|group| group.reach == Reach::Shard);
    let of_group = move |group: &Group| {
        Vec::from_iter(
            ProcessRank::all(ranks).skip(1).map(|rank| expand_rank(&group.given_path, rank)),
        )
    };
    patterns
        .flat_map(of_group)
        .map(|shard| (shard.clone(), shard.file_name().unwrap_or_default().into()))
}

impl<'a> ShardNames<'a> {
    /// The names for `inputs` that each get an output shard in a folder. They keep as few of their folders as make
    /// them differ. Collective.
    pub fn new(comm: &Comm, target: &'a Target, inputs: Option<&Inputs>) -> Result<Self> {
        let Some(inputs) = inputs else { return Ok(Self { target, kept_folders: 0 }) };
        let collisions = |folders: usize| {
            let name = |(path, name): (PathBuf, PathBuf)| {
                with_folders(&path, &name, folders).into_boxed_path()
            };
            let mut names = Vec::from_iter(all_inputs(inputs, comm.size()).map(name));
            // Paths sort by their components, so a name is followed by any names below it.
            names.sort_unstable();
            names.windows(2).filter(|pair| pair[1].starts_with(&pair[0])).count()
        };
        let kept_folders =
            comm.on_root(|| Ok((0..=MOST_KEPT_FOLDERS).find(|&folders| collisions(folders) == 0)))?;
        Ok(Self { target, kept_folders: kept_folders.unwrap_or(0) })
    }

    /// The coding of a target that is a FILE.
    pub fn coding_of_file(self, inputs: Option<&Inputs>) -> Coding {
        Coding::of_name(&self.target.path, inputs.map(Inputs::format))
    }

    /// The coding of the output shard of `input`.
    pub fn coding_of(self, input: &Input) -> Result<Coding> {
        match self.target.is_folder {
            true => Coding::of_input(input),
            false => Ok(Coding::of_name(&self.target.path, Some(input.kind.format))),
        }
    }

    /// The sidecars of the output shard of `input`.
    pub fn sidecars_of(self, input: &Input) -> Vec<Sidecar> {
        Sidecar::all_of(input, self.target.is_folder)
    }

    /// `path`, which is that of `input` or of its output shard, and then the paths of the sidecars beside it.
    pub fn with_sidecars(self, input: &Input, path: &Path) -> Vec<PathBuf> {
        let sidecars = self.sidecars_of(input).into_iter().map(|sidecar| sidecar.beside(path));
        [path.into()].into_iter().chain(sidecars).collect()
    }

    /// The path of the output shard of `input`.
    pub fn path_of(self, input: &Input) -> PathBuf {
        self.target.folder().join(self.name_of(input))
    }

    /// That path below the target's folder.
    fn name_of(self, input: &Input) -> PathBuf {
        match self.target.is_folder {
            true => with_folders(&input.path, input.name(), self.kept_folders),
            false => self.target.path.file_name().unwrap_or_default().into(),
        }
    }

    /// Fails if two outputs would get one name. It also fails if an output would lie outside the target,
    /// would replace or lie in what is `protected`, would be one of the `reports`, or would replace anything
    /// unless it `may_replace`. Rank 0 checks the outputs of the files that the ranks share.
    pub fn check(
        self,
        comm: &Comm,
        inputs: &Inputs,
        protected: &Protected,
        reports: impl Iterator<Item = &'a PathBuf>,
        may_replace: bool,
    ) -> Result<()> {
        let mut claims = Vec::new();
        for (number, input) in inputs.all().iter().enumerate() {
            if (comm.is_root() || input.reach == Reach::Shard) && !input.is_sidecar {
                let names = self.with_sidecars(input, &self.name_of(input)).into_iter();
                claims.extend(names.map(|name| Claim::new(&name, Claimant::Input(number))));
            }
        }
        if claims.is_empty() {
            return Ok(());
        }
        for (shard, name) in other_shards(inputs, comm.size()).filter(|_| comm.is_root()) {
            let name = with_folders(&shard, &name, self.kept_folders);
            claims.push(Claim::new(&name, Claimant::OtherShard(shard.into())));
        }
        let folder = self.target.folder();
        let real_folder = &fs::canonicalize(folder).cannot("write in", folder)?;
        for path in protected.all().chain(reports.cloned()) {
            if path.is_dir() && real_path(&path).is_some_and(|real| real_folder.starts_with(real)) {
                let cause =
                    format!("lies in {}, which is read; choose another place", path.display());
                return Err(refusal(ErrorKind::Output, &self.target.path, &cause));
            }
            claims.extend(Claim::of_kept(real_folder, &path));
        }

        // Paths sort by their components, so all claims at or below a name follow that name.
        claims.sort_by(|a, b| (&a.name, a.is_output()).cmp(&(&b.name, b.is_output())));
        let mut above: Option<&Claim> = None;
        for claim in &claims {
            match above.filter(|above| claim.name.starts_with(&above.name)) {
                Some(above) if above.is_output() || claim.is_output() => {
                    return Err(self.conflict(inputs, above, claim));
                }
                Some(_) => {}
                None => above = Some(claim),
            }
        }
        let mut own = claims.iter().filter(|claim| matches!(claim.by, Claimant::Input(_)));
        own.try_for_each(|claim| self.check_place(&claim.name, may_replace))
    }

    /// The error for two claims that exclude each other.
    fn conflict(self, inputs: &Inputs, above: &Claim, claim: &Claim) -> Error {
        let (output, other) = if above.is_output() { (above, claim) } else { (claim, above) };
        let path = self.target.folder().join(&output.name);
        let (source, others) = (output.source(inputs), other.source(inputs));
        let (path, source, others) = (path.display(), source.display(), others.display());
        let message = match other.is_output() {
            true => format!(
                "{source} and {others} would both be written to {path}; leave one out, or rename it"
            ),
            false => format!(
                "the output of {source} would be {path}, and {others} is never overwritten; give \
                 --write another place"
            ),
        };
        Error::new(ErrorKind::Output, message)
    }

    /// Fails if something on the way to `name` keeps a file from being written there.
    fn check_place(self, name: &Path, may_replace: bool) -> Result<()> {
        let mut path = self.target.folder().to_owned();
        let mut components = name.components().peekable();
        while let Some(component) = components.next() {
            path.push(component);
            let Ok(there) = fs::symlink_metadata(&path) else { break };
            let cause = match components.peek() {
                Some(_) if there.is_dir() => continue,
                Some(_) if there.is_symlink() => "is a link, and no file is written through one",
                Some(_) => "is in the way of a folder; give --write another place",
                None if !(there.is_file() || there.is_symlink()) => {
                    "is not a regular file; give --write another place"
                }
                None if may_replace => continue,
                None => EXISTS,
            };
            return Err(refusal(ErrorKind::Output, &path, cause));
        }
        Ok(())
    }
}

fn real_path(path: &Path) -> Option<PathBuf> {
    fs::canonicalize(path).ok()
}

impl Claim {
    fn new(name: &Path, by: Claimant) -> Self {
        Self { name: name.into(), by }
    }

    /// The claims of a `path` that must stay. It may lie in `real_folder` itself, or lead there as a link.
    fn of_kept(real_folder: &Path, path: &Path) -> impl Iterator<Item = Self> + use<> {
        let itself = real_path(folder_of(path)).zip(path.file_name());
        let claim = |real: PathBuf| {
            Some(Self::new(real.strip_prefix(real_folder).ok()?, Claimant::Kept(path.into())))
        };
        let places = [itself.map(|(folder, name)| folder.join(name)), real_path(path)];
        places.map(|real| real.and_then(claim)).into_iter().flatten()
    }

    fn is_output(&self) -> bool {
        !matches!(self.by, Claimant::Kept(_))
    }

    /// The path by which a message names the claimant.
    fn source<'a>(&'a self, inputs: &'a Inputs) -> &'a Path {
        match &self.by {
            Claimant::Input(number) => &inputs.all()[*number].path,
            Claimant::OtherShard(path) | Claimant::Kept(path) => path,
        }
    }
}

//! The names of the output shards, and the refusal of names that would do harm.

use std::{
    fs,
    path::{Path, PathBuf},
};

use sufflux_corpus::{Input, Reach, sidecar::Sidecar, write::Coding};
use sufflux_em::{
    Error, ErrorKind, IoContext, Result,
    comm::{Comm, ProcessRank},
    files::paths::{expand_rank, folder_of},
};
use sufflux_index::write::{EXISTS, Protected};

use super::errors::refusal;
use crate::{dups::target::Target, ingest::Inputs};

#[derive(Clone, Copy)]
pub struct ShardNames<'a> {
    pub target: &'a Target,
}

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

impl ShardNames<'_> {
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
            true => input.name().into(),
            false => self.target.path.file_name().unwrap_or_default().into(),
        }
    }

    /// Fails if two outputs would get one name. It also fails if an output would lie outside the target,
    /// would replace or lie in what is `protected`, would be the file of `stats`, or would replace anything
    /// unless it `may_replace`. Rank 0 checks the outputs of the files that the ranks share.
    pub fn check(
        self,
        comm: &Comm,
        inputs: &Inputs,
        protected: &Protected,
        stats: Option<&Path>,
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
        for group in inputs.groups.iter().filter(|group| group.reach == Reach::Shard) {
            for rank in ProcessRank::all(comm.size()).skip(1).filter(|_| comm.is_root()) {
                let shard = expand_rank(&group.given_path, rank);
                let name = Path::new(shard.file_name().unwrap_or_default());
                claims.push(Claim::new(name, Claimant::OtherShard(shard.as_path().into())));
            }
        }
        let folder = self.target.folder();
        let real_folder = &fs::canonicalize(folder).cannot("write in", folder)?;
        for path in protected.all().chain(stats.map(Into::into)) {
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
                "{source} and {others} would both be written to {path}; build from a folder that \
                 holds both, or rename one"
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

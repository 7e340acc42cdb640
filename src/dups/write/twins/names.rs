//! The twins' names, and the refusal of those that would do harm.

use std::{
    ffi::{OsStr, OsString},
    fs,
    os::unix::ffi::{OsStrExt, OsStringExt},
    path::{Path, PathBuf},
};

use sufflux_corpus::{Input, Inputs, Reach, megatron, sort_names};
use sufflux_em::{
    Error, ErrorKind, IoContext, Result,
    comm::{Comm, ProcessRank},
    files::paths::{expand_rank, folder_of},
};
use sufflux_index::write::{EXISTS, Protected};

use crate::dups::write::{encoder::Coding, refusal, target::Target};

pub struct TwinNames<'a> {
    pub(super) target: &'a Target,
}

impl<'a> TwinNames<'a> {
    /// A target that is a file names the twin of the only input.
    pub fn new(target: &'a Target) -> Self {
        Self { target }
    }

    /// That of all twins, unless each has its input's.
    pub fn coding(&self) -> Option<Coding> {
        (!self.target.is_folder).then(|| Coding::of(&self.target.path))
    }

    pub(super) fn coding_of(&self, input: &Input) -> Result<Coding> {
        self.coding().map_or_else(|| Coding::like(input), Ok)
    }

    pub(super) fn path_of(&self, input: &Input) -> PathBuf {
        self.target.folder().join(self.name_of(input))
    }

    /// Below the target's folder.
    fn name_of(&self, input: &Input) -> PathBuf {
        let given = Path::new(self.target.path.file_name().unwrap_or_default());
        match (self.target.is_folder, input.is_megatrons_index()) {
            (true, _) => input.name().into(),
            (false, true) => megatron::index_path(given),
            (false, false) => given.into(),
        }
    }

    /// Fails if two twins would get one name, or if one would lie outside the target, replace or lie in what is
    /// `protected`, be the file of `stats`, or replace anything without leave to. Rank 0 sees to the
    /// shared files. Long lists go to `scratch`.
    pub fn check(
        &self,
        comm: &Comm,
        inputs: &Inputs,
        protected: &Protected,
        stats: Option<&Path>,
        may_replace: bool,
        scratch: &Path,
    ) -> Result<()> {
        let folder = self.target.folder();
        let is_own = |input: &Input| comm.is_root() || input.reach == Reach::Shard;
        let own = || inputs.all().filter(move |input| input.as_ref().map_or(true, is_own));
        if own().next().is_none() {
            return Ok(());
        }
        let real_folder = &fs::canonicalize(folder).cannot("write in", folder)?;
        let kept = protected.all().chain(stats.map(Into::into)).flat_map(|path| {
            if path.is_dir() && real_path(&path).is_some_and(|real| real_folder.starts_with(real)) {
                let cause =
                    format!("lies in {}, which is read; choose another place", path.display());
                return vec![Err(refusal(ErrorKind::Output, &self.target.path, &cause))];
            }
            Claim::of_kept(real_folder, &path).map(Ok).collect()
        });
        let mut claims = Vec::new();
        for group in inputs.groups.iter().filter(|group| group.reach == Reach::Shard) {
            let ranks =
                ProcessRank::all(comm.size()).filter(|&rank| comm.is_root() && rank != comm.rank());
            for source in ranks.map(|rank| expand_rank(&group.given_path, rank)) {
                let name = source.file_name().unwrap_or_default().into();
                claims.push(Claim { name, is_twin: true, source });
            }
        }
        let of_input =
            |input: Input| Claim { name: self.name_of(&input), is_twin: true, source: input.path };
        let of_inputs = own().map(|input| input.map(of_input));
        let all = kept
            .chain(claims.into_iter().map(Ok))
            .chain(of_inputs)
            .map(|claim| claim.map(Claim::encode));
        self.check_claims(sort_names(all, scratch)?.iter().map(|key| key.map(Claim::decode)))?;
        own().try_for_each(|input| self.check_place(&self.name_of(&input?), may_replace))
    }

    /// They come in order, so all at or below a name follow that.
    fn check_claims(&self, claims: impl Iterator<Item = Result<Claim>>) -> Result<()> {
        let mut above: Option<Claim> = None;
        for claim in claims {
            let claim = claim?;
            match above.as_ref().filter(|above| claim.name.starts_with(&above.name)) {
                Some(above) if above.is_twin || claim.is_twin => {
                    return Err(self.conflict(above, &claim));
                }
                Some(_) => {}
                None => above = Some(claim),
            }
        }
        Ok(())
    }

    fn conflict(&self, above: &Claim, claim: &Claim) -> Error {
        let (twin, other) = if above.is_twin { (above, claim) } else { (claim, above) };
        let path = self.target.folder().join(&twin.name);
        let (path, source, others) =
            (path.display(), twin.source.display(), other.source.display());
        let message = match other.is_twin {
            true => format!(
                "{source} and {others} would both be written to {path}; build from a folder that \
                 holds both, or rename one"
            ),
            false => format!(
                "the twin of {source} would be {path}, and {others} is never overwritten; give \
                 --write another place"
            ),
        };
        Error::new(ErrorKind::Output, message)
    }

    fn check_place(&self, name: &Path, may_replace: bool) -> Result<()> {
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

/// A name below the target's folder that a twin is to get, or that has something which must stay.
struct Claim {
    name: PathBuf,
    is_twin: bool,
    /// For messages: the input, or that something.
    source: PathBuf,
}

/// No path has this byte, and it sorts before all others.
const BREAK: u8 = 0;

impl Claim {
    /// For a path that may lie in the folder, itself or through a link.
    fn of_kept(real_folder: &Path, path: &Path) -> impl Iterator<Item = Self> + use<> {
        let itself = real_path(folder_of(path)).zip(path.file_name());
        let claim = |real: PathBuf| {
            let name = real.strip_prefix(real_folder).ok()?.into();
            Some(Self { name, is_twin: false, source: path.into() })
        };
        let places = [itself.map(|(folder, name)| folder.join(name)), real_path(path)];
        places.map(|real| real.and_then(claim)).into_iter().flatten()
    }

    /// Keys sort as the components of their names do.
    fn encode(self) -> OsString {
        let name = self.name.as_os_str().as_bytes().iter();
        let mut key: Vec<_> = name.map(|&byte| if byte == b'/' { BREAK } else { byte }).collect();
        key.extend([BREAK, BREAK, self.is_twin.into()]);
        key.extend(self.source.as_os_str().as_bytes());
        OsString::from_vec(key)
    }

    fn decode(key: OsString) -> Self {
        let key = key.as_bytes();
        let end = memchr::memmem::find(key, &[BREAK, BREAK]).expect("keys are read as written");
        Self {
            name: key[..end].split(|&byte| byte == BREAK).map(OsStr::from_bytes).collect(),
            is_twin: key[end + 2] != 0,
            source: OsStr::from_bytes(&key[end + 3..]).into(),
        }
    }
}

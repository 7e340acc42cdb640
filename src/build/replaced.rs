//! The index that a build with `--force` replaces. None of its files may stay beside the new index.

use std::path::PathBuf;

use sufflux_em::{RankContext, Result, comm::Comm, files::paths::real_path};
use sufflux_index::{
    Description, FileNote, has_checksum, side_file,
    write::{Outputs, remove_output},
};

use super::options::BuildOptions;

pub struct ReplacedIndex {
    /// The old index's files that no new output replaces.
    leftovers: Vec<PathBuf>,
}

impl ReplacedIndex {
    /// Lists the old index's files, except those that the job reads or writes. Collective.
    pub fn find(ctx: &RankContext, options: &BuildOptions, outputs: &Outputs) -> Result<Self> {
        let (comm, array) = (ctx.comm, options.output());
        let is_there = || options.force && side_file(array, "json").is_file();
        let found =
            comm.on_root(|| Ok(is_there().then(|| Description::of(array).ok()).flatten()))?;
        let Some(description) = found else { return Ok(Self { leftovers: Vec::new() }) };
        let protected = options.protected(comm);
        let tokenizer = options.tokenizer_copy(comm)?;
        let written = outputs.all().map(|staged| &staged.path).chain(&tokenizer);
        let places: Vec<_> = written.flat_map(|path| real_path(path)).collect();
        let stays = |path: &PathBuf| {
            comm.any(
                real_path(path).is_ok_and(|place| places.contains(&place))
                    || protected.check([path]).is_err(),
            )
        };
        let mut leftovers = Vec::new();
        for path in description.side_files(array) {
            if !stays(&path)? {
                leftovers.push(path);
            }
        }
        // The user chose these names, and may have used them again since.
        for (FileNote { path, checksum }, bytes) in description.named_files() {
            let path = path.resolve(array);
            if !stays(&path)? && has_checksum(ctx, &path, description.parts, bytes, checksum)? {
                leftovers.push(path);
            }
        }
        leftovers.retain(|_| comm.is_root() || description.parts);
        Ok(Self { leftovers })
    }

    /// Collective.
    pub fn remove_leftovers(&self, comm: &Comm) -> Result<()> {
        self.leftovers.iter().try_for_each(|path| remove_output(path))?;
        comm.barrier()
    }
}

//! Giving one twin its name, after joining its parts.

use std::{fs, os::unix::fs::MetadataExt, path::Path};

use sufflux_corpus::{Decoding, Format, Input, megatron::index_path, tables};
use sufflux_em::{
    IoContext, Result, failpoint,
    files::{audience::Audience, paths::folder_of},
    scratch::{sync_path, unless_gone},
};

use super::{
    TwinNames, megatron,
    stage::Staged,
    staging::{Role, Slot, Staging, StagingWriter},
};
use crate::dups::write::{encoder::Content, symbols::token_header};

pub struct Publisher<'a> {
    pub names: &'a TwinNames<'a>,
    pub staging: &'a Staging<'a>,
}

/// The parts of one twin.
#[derive(Clone, Copy)]
pub struct Parts<'a> {
    pub staging: &'a Staging<'a>,
    pub first: Slot,
    pub twin: &'a Path,
    pub decoding: Decoding<'a>,
}

impl Publisher<'_> {
    /// Unless an earlier run has, or the twin begins with another job.
    pub fn publish(&self, input: &Input, staged: &Staged, decoding: Decoding) -> Result<()> {
        let staging = self.staging;
        let twin = &self.names.path_of(input);
        match *staged {
            _ if twin.exists() => Ok(()),
            Staged::Whole { slot, .. } => name(&staging.path(slot, Role::Body), twin),
            Staged::Part { slot, is_first: true, .. } => {
                let parts = Parts { staging, first: slot, twin, decoding };
                self.join(input, parts)?;
                parts.name(Role::Joined, twin)?;
                // A crash must not lose both the name and the parts.
                sync_path(folder_of(twin), false)?;
                parts.remove()
            }
            Staged::Part { .. } | Staged::Nothing => Ok(()),
        }
    }

    fn join(&self, input: &Input, parts: Parts) -> Result<()> {
        let Parts { staging, first, twin, decoding } = parts;
        let mut out = staging.writer(first, Role::Joined, twin)?;
        match input.kind.format {
            Format::Parquet | Format::Arrow => {
                let bodies = staging.parts(first).map(|part| Ok(staging.path(part?.0, Role::Body)));
                tables::join(input, &bodies.collect::<Result<Vec<_>>>()?, decoding, &mut out)?;
            }
            Format::Megatron(_) => {
                parts.copy_bodies(&mut out)?;
                let index_twin = &index_path(twin);
                let mut index = staging.writer(first, Role::Index, index_twin)?;
                megatron::write_index(parts, input.token_file(decoding)?.element(), &mut index)?;
                index.finish()?;
                parts.name(Role::Index, index_twin)?;
            }
            _ => {
                let mut content = Content::default();
                for part in staging.parts(first) {
                    content = content.followed_by(part?.1.content);
                }
                let coding = self.names.coding_of(input)?;
                let header = token_header(input.token_file(decoding)?, content.len, twin)?;
                let (head, of_head) = coding.head(&header)?;
                out.put(&head)?;
                parts.copy_bodies(&mut out)?;
                out.put(&coding.tail(of_head.followed_by(content))?)?;
            }
        }
        out.finish().map(drop)
    }
}

/// Makes a file durable, and then gives it its name.
fn name(staged: &Path, twin: &Path) -> Result<()> {
    let with_twin = |cause: &str| format!("{cause} (for {})", twin.display());
    sync_path(staged, false).map_err(|error| error.reword(with_twin))?;
    fs::create_dir_all(folder_of(twin)).cannot("create", twin)?;
    fs::rename(staged, twin).cannot("create", twin)?;
    failpoint("twin-published");
    Ok(())
}

impl Parts<'_> {
    pub fn copy_bodies(self, out: &mut StagingWriter) -> Result<()> {
        self.staging.parts(self.first).try_for_each(|part| {
            let (slot, part) = part?;
            let path = &self.staging.path(slot, Role::Body);
            self.staging.read(path, part.body, self.decoding.check, |bytes| out.put(bytes))
        })
    }

    /// Gives a file that is made of them the first one's mode, and then its name.
    fn name(self, role: Role, twin: &Path) -> Result<()> {
        let [first, made] = [Role::Body, role].map(|role| self.staging.path(self.first, role));
        let copy_mode = || Audience::EVERYONE.grant(&made, fs::metadata(&first)?.mode());
        copy_mode().cannot("write", twin)?;
        name(&made, twin)
    }

    /// Gives back the room of their bodies. The rest goes with the folder.
    fn remove(self) -> Result<()> {
        self.staging.parts(self.first).try_for_each(|part| {
            let path = &self.staging.path(part?.0, Role::Body);
            unless_gone(fs::remove_file(path)).cannot("remove", path)
        })
    }
}

//! Telling that files are as they were without reading them: by their inodes, lengths and times.
//! Any write changes a file's ctime, which cannot be set back.

use std::{cell::Cell, hash::Hasher};

use serde::{Deserialize, Serialize};
use sufflux_corpus::{Input, Reach};
use sufflux_dcx::text::Checksum;
use sufflux_em::{RankContext, Result, comm::Comm};
use twox_hash::XxHash3_64;

use super::{identity::Contents, inputs::Inputs};

/// Hashes of the paths and of the stamps of some files, as one rank has found them.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamps {
    pub paths: u64,
    stamps: u64,
}

impl Stamps {
    pub fn of(files: &[Input]) -> Self {
        let [mut paths, mut stamps] = [0; 2].map(XxHash3_64::with_seed);
        for file in files {
            paths.write(file.path.as_os_str().as_encoded_bytes());
            paths.write_u8(0);
            file.hash_stamp(&mut stamps);
        }
        Self { paths: paths.finish(), stamps: stamps.finish() }
    }

    /// Whether every rank has found the same stamps as in an earlier run. Collective.
    pub fn are_as_earlier(self, comm: &Comm, earlier: Option<Self>) -> Result<bool> {
        comm.all(earlier == Some(self))
    }
}

/// Makes sure that the inputs do not change while a job runs.
#[derive(Default)]
pub struct InputGuard {
    /// A hash of the stamps of the touched files, from when their content last proved unchanged.
    cleared: Cell<Option<u64>>,
}

impl InputGuard {
    /// Fails if an input was written to since it was found. If a file was only touched, all inputs
    /// are read through and compared with `checksum`. Collective.
    pub fn insist_unchanged(
        &self,
        ctx: &RankContext,
        inputs: &Inputs,
        checksum: Checksum,
    ) -> Result<()> {
        let comm = ctx.comm;
        let mut touched = None;
        let mut hasher = XxHash3_64::with_seed(0);
        // Each rank looks at its own shards, and rank 0 at the shared files too.
        let own =
            inputs.groups.iter().filter(|group| group.reach == Reach::Shard || comm.is_root());
        for input in own.flat_map(|group| inputs.in_group(group)) {
            if let Some(now) = input.if_touched()? {
                now.hash_stamp(&mut hasher);
                touched.get_or_insert(now);
            }
        }
        let suspect = touched.filter(|_| self.cleared.get() != Some(hasher.finish()));
        if let Some(suspect) = comm.first_value(suspect)? {
            let now = Contents::read(ctx, inputs, None)?.checksum;
            comm.on_root(|| if now == checksum { Ok(()) } else { Err(suspect.changed_error()) })?;
            self.cleared.set(Some(hasher.finish()));
        }
        Ok(())
    }
}

//! Telling that files are as they were without reading them: by their inodes, lengths and times.
//! Any write changes a file's ctime, which cannot be set back.

use std::{cell::Cell, hash::Hasher, ops::BitXor};

use serde::{Deserialize, Serialize};
use sufflux_corpus::{Input, Reach};
use sufflux_dcx::text::Checksum;
use sufflux_em::{RankContext, Result, comm::Comm};
use twox_hash::XxHash3_64;

use super::{identity::Contents, inputs::Inputs};

/// Hashes over some files, as one rank has found them.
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

    /// Whether all ranks have found just what an earlier run did. Collective.
    pub fn are_as_earlier(self, comm: &Comm, earlier: Option<Self>) -> Result<bool> {
        comm.all(earlier == Some(self))
    }
}

/// One hash over all files and shards, which is the same for any number of ranks. There is none if the
/// ranks have copies of their own of the files that they share. Collective.
pub(super) fn of_all_ranks(comm: &Comm, inputs: &Inputs) -> Result<Option<String>> {
    let (mut shared, mut shards) = (0, 0);
    for (index, group) in inputs.groups.iter().enumerate() {
        let hash = if group.reach == Reach::Shard { &mut shards } else { &mut shared };
        for (number, input) in
            (inputs.first_number(index, comm.rank())..).zip(inputs.in_group(group))
        {
            let mut hasher = XxHash3_64::with_seed(number);
            input.hash_stamp(&mut hasher);
            *hash ^= hasher.finish();
        }
    }
    let is_agreed = comm.all_gather_word(shared)?.iter().all(|&other| other == shared);
    let all = comm.all_gather_word(shards)?.into_iter().fold(shared, BitXor::bitxor);
    Ok(is_agreed.then(|| format!("{all:016x}")))
}

/// Sees to it that the inputs do not change while a job runs.
#[derive(Default)]
pub struct InputGuard {
    /// A hash of the files that were touched, as they were when they proved unchanged.
    cleared: Cell<Option<u64>>,
}

impl InputGuard {
    /// Fails if an input was written to since it was found. Files that were only touched are read
    /// through, to see whether all still have the `checksum`. Collective.
    pub fn insist_unchanged(
        &self,
        ctx: &RankContext,
        inputs: &Inputs,
        checksum: Checksum,
    ) -> Result<()> {
        let comm = ctx.comm;
        let mut touched = None;
        let mut hasher = XxHash3_64::with_seed(0);
        // Shards differ from rank to rank, and shared files are the first one's to look at.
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

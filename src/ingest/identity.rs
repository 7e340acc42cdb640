//! Recognising the input files by their content, whatever their names, dates and places, and
//! telling which of them has changed.

use std::{
    hash::Hasher,
    ops::BitXor,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use sufflux_corpus::Reach;
use sufflux_dcx::text::{Checksum, file_range};
use sufflux_em::{
    Error, ErrorKind, RankContext, Result,
    comm::{Comm, ProcessRank},
    files::paths::expand_rank,
};
use sufflux_index::{Fingerprints, Origin};
use twox_hash::XxHash3_64;

use super::{
    division::OwnBytes,
    inputs::{Group, Inputs},
};

/// With more files than this, consecutive files share a fingerprint.
const MOST_FINGERPRINTS: u64 = 1024;
/// The hexadecimal digits of a fingerprint.
const DIGITS: usize = 8;

fn files_for_each(files: u64) -> u64 {
    files.div_ceil(MOST_FINGERPRINTS).max(1)
}

struct ListedFile {
    path: PathBuf,
    len: u64,
    changed: Option<[i64; 2]>,
}

fn file_groups(inputs: &Inputs) -> impl Iterator<Item = &Group> {
    inputs.groups.iter().filter(|group| group.reach != Reach::Stream)
}

/// Passes `visit` each file with its number. The shards of all ranks are included.
fn each_file(inputs: &Inputs, mut visit: impl FnMut(u64, ListedFile)) {
    let mut count = 0;
    let mut add = |file| {
        visit(count, file);
        count += 1;
    };
    for group in &inputs.groups {
        for (index, &len) in group.shard_lengths.iter().enumerate() {
            let path = expand_rank(&group.given_path, ProcessRank::new(index));
            add(ListedFile { path, len, changed: None });
        }
        for input in inputs.in_group(group).iter().filter(|_| group.reach == Reach::Shared) {
            add(ListedFile { len: input.len, changed: input.ctime(), path: input.path.clone() });
        }
    }
}

pub(super) fn lengths_hash(inputs: &Inputs) -> u64 {
    let mut hasher = XxHash3_64::with_seed(0);
    each_file(inputs, |_, file| hasher.write(&file.len.to_le_bytes()));
    hasher.finish()
}

/// The result of `lengths_hash`, as an [`Origin`] stores it.
pub(super) fn spell_lengths(hash: u64) -> String {
    format!("{hash:016x}")
}

/// The checksums of the input files, laid end to end. Streams are left out.
#[derive(Serialize, Deserialize)]
pub(super) struct Contents {
    /// A hash of their lengths.
    pub lengths: u64,
    pub checksum: Checksum,
    pub fingerprints: Fingerprints,
}

/// The files that share a fingerprint.
#[derive(Clone, Copy, Default)]
struct FileBatch {
    /// The offset after the last of the files.
    end: u64,
    lengths_hash: u64,
}

impl Contents {
    pub(super) fn is(&self, other: &Self) -> bool {
        self.lengths == other.lengths && self.checksum == other.checksum
    }

    /// Reads the files through. They are grouped for fingerprints as in `earlier`, so that the two
    /// can be compared. Collective.
    pub(super) fn read(
        ctx: &RankContext,
        inputs: &Inputs,
        earlier: Option<&Fingerprints>,
    ) -> Result<Self> {
        let files = file_groups(inputs).map(|group| group.count).sum();
        let each = files_for_each(earlier.map_or(files, |earlier| earlier.files));
        let mut batches = Vec::<FileBatch>::new();
        let mut end = 0;
        each_file(inputs, |number, file| {
            end += file.len;
            if number % each == 0 && batches.len() as u64 <= MOST_FINGERPRINTS {
                batches.push(FileBatch::default());
            }
            if let Some(last) = batches.last_mut() {
                last.end = end;
                last.lengths_hash =
                    sufflux_em::checksum(last.lengths_hash, &file.len.to_le_bytes());
            }
        });
        let sums = checksums(ctx, inputs, &batches)?;
        let fingerprint = |(sum, batch): (&Checksum, &FileBatch)| {
            let hash = sufflux_em::checksum(batch.lengths_hash, sum.to_string().as_bytes());
            format!("{:0DIGITS$x}", hash as u32)
        };
        Ok(Self {
            lengths: lengths_hash(inputs),
            checksum: sums.iter().copied().sum(),
            fingerprints: Fingerprints {
                files,
                hashes: sums.iter().zip(&batches).map(fingerprint).collect(),
            },
        })
    }
}

/// The checksum of each batch. Collective.
fn checksums(ctx: &RankContext, inputs: &Inputs, batches: &[FileBatch]) -> Result<Vec<Checksum>> {
    let comm = ctx.comm;
    let zeros = || vec![Checksum::default(); batches.len()];
    let add =
        |a: Vec<Checksum>, b: Vec<Checksum>| a.into_iter().zip(b).map(|(a, b)| a + b).collect();
    let mut mine = zeros();
    let mut start = 0;
    for group in file_groups(inputs) {
        OwnBytes::of(comm, inputs, group, start).each_batch(|ranges| {
            let by_worker = ctx.run(|worker| {
                let mut buffer = file_range::block_buffer(worker)?;
                let mut sums = zeros();
                file_range::each_block(worker, ranges, &mut buffer, |offset, bytes| {
                    let batch = batches.partition_point(|batch| batch.end <= offset);
                    sums[batch] += Checksum::of(offset, bytes);
                    Ok(())
                })?;
                Ok(sums)
            })?;
            mine = by_worker.into_iter().fold(std::mem::take(&mut mine), add);
            Ok(())
        })?;
        start += group.bytes;
    }
    let all = comm.reduce(mine, add)?;
    comm.on_root(|| Ok(all.unwrap_or_default()))
}

/// Names the input that has changed, for a message, as closely as the fingerprints allow. Among
/// files that share a fingerprint, the one with the latest ctime is named.
pub(super) fn name_changed(
    inputs: &Inputs,
    earlier: Option<&Fingerprints>,
    now: &Fingerprints,
) -> String {
    let files = earlier.map_or(now.files, |earlier| earlier.files);
    let suspects = earlier.map_or(0..files, |earlier| {
        let [then, now] = [earlier, now].map(|all| all.hashes.as_bytes().chunks(DIGITS));
        let same = then.zip(now).take_while(|(then, now)| then == now).count() as u64;
        let first = same.saturating_mul(files_for_each(files));
        first..first.saturating_add(files_for_each(files))
    });
    let mut latest: Option<ListedFile> = None;
    each_file(inputs, |number, file| {
        if suspects.contains(&number)
            && latest.as_ref().is_none_or(|latest| latest.changed < file.changed)
        {
            latest = Some(file);
        }
    });
    match latest.as_ref().map(|file| file.path.display()) {
        path if files != now.files => {
            let from = path.map(|path| format!(", and differs from about {path} on"));
            format!(
                "the input, which had {files} files and now has {}{},",
                now.files,
                from.unwrap_or_default()
            )
        }
        Some(path) if suspects.end - suspects.start == 1 => path.to_string(),
        Some(path) => format!("an input, probably {path},"),
        None => "the input".into(),
    }
}

/// Returns the checksum of the inputs of the index at `array`, and fails if their content has
/// changed since the build. It reads them through only if one was touched. Collective.
pub fn confirm_origin(
    ctx: &RankContext,
    origin: &Origin,
    inputs: &Inputs,
    array: &Path,
) -> Result<Checksum> {
    let stamp = stamp_of_all_ranks(ctx.comm, inputs)?;
    let is_untouched = stamp.is_some() && stamp == origin.stamp;
    if is_untouched && let Ok(checksum) = origin.checksum.parse() {
        return Ok(checksum);
    }
    let earlier = origin.fingerprints.as_ref();
    let now = Contents::read(ctx, inputs, earlier)?;
    ctx.comm.on_root(|| {
        if spell_lengths(now.lengths) == origin.lengths
            && now.checksum.to_string() == origin.checksum
        {
            return Ok(now.checksum);
        }
        let changed = name_changed(inputs, earlier, &now.fingerprints);
        let message =
            format!("{changed} has changed since {} was built; build that again", array.display());
        Err(Error::new(ErrorKind::Mismatch, message))
    })
}

/// One hash of the stamps of all files and shards, which is the same for any number of ranks. It is
/// `None` if the ranks have their own copies of the shared files. Collective.
pub(super) fn stamp_of_all_ranks(comm: &Comm, inputs: &Inputs) -> Result<Option<String>> {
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

//! What the input files hold, whatever their names, dates and places; and which of them has changed.

use std::{hash::Hasher, path::PathBuf};

use serde::{Deserialize, Serialize};
use sufflux_em::{RankContext, Result, comm::Comm};
use twox_hash::XxHash3_64;

use crate::{
    input::{Inputs, Reach},
    sys::paths::expand_rank,
    text::{Checksum, file_range},
};

/// With more files than this, consecutive ones share a fingerprint.
const MOST_FINGERPRINTS: u64 = 1024;
const DIGITS: usize = 8;

/// Only a way to name the file that has changed. The checksum of all decides whether one has.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fingerprints {
    files: u64,
    /// Hexadecimal, one after the other.
    hashes: String,
}

impl Fingerprints {
    fn first_difference(&self, other: &Self) -> u64 {
        let [mine, theirs] = [self, other].map(|all| all.hashes.as_bytes().chunks(DIGITS));
        mine.zip(theirs).take_while(|(mine, theirs)| mine == theirs).count() as u64
    }
}

fn files_for_each(files: u64) -> u64 {
    files.div_ceil(MOST_FINGERPRINTS).max(1)
}

/// Of the files laid end to end. Streams are left out.
pub struct Contents {
    /// A hash of their lengths.
    pub lengths: u64,
    pub checksum: Checksum,
    pub fingerprints: Fingerprints,
}

struct File {
    path: PathBuf,
    len: u64,
    changed: Option<[i64; 2]>,
}

impl Inputs {
    fn file_count(&self) -> u64 {
        self.groups
            .iter()
            .filter(|group| group.reach != Reach::Stream)
            .map(|group| group.count)
            .sum()
    }

    /// Shows `visit` each file with its number, all ranks' shards among them.
    fn each_file(&self, mut visit: impl FnMut(u64, File)) -> Result<()> {
        let mut count = 0;
        let mut add = |file| {
            visit(count, file);
            count += 1;
        };
        for group in &self.groups {
            for (rank, &len) in group.shard_lengths.iter().enumerate() {
                add(File {
                    path: expand_rank(&group.pattern, sufflux_em::comm::ProcessRank::new(rank)),
                    len,
                    changed: None,
                });
            }
            for input in self.of(group).filter(|_| group.reach == Reach::Shared) {
                let input = input?;
                add(File { len: input.len, changed: input.changed(), path: input.path });
            }
        }
        Ok(())
    }

    pub fn lengths_hash(&self) -> Result<u64> {
        let mut hasher = XxHash3_64::with_seed(0);
        self.each_file(|_, file| hasher.write(&file.len.to_le_bytes()))?;
        Ok(hasher.finish())
    }

    /// Reads the files through, with fingerprints that can be compared with `earlier` ones.
    /// Collective over `comm`.
    pub fn contents(
        &self,
        ctx: &RankContext,
        comm: &Comm,
        earlier: Option<&Fingerprints>,
    ) -> Result<Contents> {
        let files = self.file_count();
        let each = files_for_each(earlier.map_or(files, |earlier| earlier.files));
        // For each fingerprint, the end of its files and a hash of their lengths.
        let mut ends = Vec::<(u64, u64)>::new();
        let mut end = 0;
        self.each_file(|number, file| {
            end += file.len;
            if number % each == 0 && ends.len() as u64 <= MOST_FINGERPRINTS {
                ends.push((0, 0));
            }
            if let Some(last) = ends.last_mut() {
                *last = (end, sufflux_em::checksum(last.1, &file.len.to_le_bytes()));
            }
        })?;
        let sums = self.sums(ctx, comm, &ends.iter().map(|&(end, _)| end).collect::<Vec<_>>())?;
        let hash = |(sum, (_, lengths)): (&Checksum, (u64, u64))| {
            format!(
                "{:0DIGITS$x}",
                sufflux_em::checksum(lengths, sum.to_string().as_bytes()) as u32
            )
        };
        Ok(Contents {
            lengths: self.lengths_hash()?,
            checksum: sums.iter().copied().sum(),
            fingerprints: Fingerprints { files, hashes: sums.iter().zip(ends).map(hash).collect() },
        })
    }

    /// The checksum of the bytes from each end to the next. Collective over `comm`.
    fn sums(&self, ctx: &RankContext, comm: &Comm, ends: &[u64]) -> Result<Vec<Checksum>> {
        let zeros = || vec![Checksum::default(); ends.len()];
        let add =
            |a: Vec<Checksum>, b: Vec<Checksum>| a.into_iter().zip(b).map(|(a, b)| a + b).collect();
        let (mut mine, mut start) = (zeros(), 0);
        for group in self.groups.iter().filter(|group| group.reach != Reach::Stream) {
            self.deal(comm, group, start).each_batch(|ranges| {
                let all = ctx.run(|worker| {
                    let words = file_range::block_words(worker.budget.total());
                    let mut buffer = worker.budget.reserve("input", words)?;
                    let mut sums = zeros();
                    file_range::each_block(worker, ranges, &mut buffer, |offset, bytes| {
                        let sum = &mut sums[ends.partition_point(|&end| end <= offset)];
                        *sum += Checksum::of(offset, bytes);
                        Ok(())
                    })?;
                    Ok(sums)
                })?;
                mine = all.into_iter().fold(std::mem::take(&mut mine), add);
                Ok(())
            })?;
            start += group.bytes;
        }
        let all = comm.reduce(mine, add)?;
        comm.on_root(|| Ok(all.unwrap_or_default()))
    }

    /// What a message says has changed, given that the files' contents have.
    pub fn changed(&self, earlier: Option<&Fingerprints>, now: &Fingerprints) -> Result<String> {
        let files = earlier.map_or(now.files, |earlier| earlier.files);
        let suspects = earlier.map_or(0..files, |earlier| {
            let first = earlier.first_difference(now).saturating_mul(files_for_each(files));
            first..first.saturating_add(files_for_each(files))
        });
        let mut latest: Option<File> = None;
        self.each_file(|number, file| {
            if suspects.contains(&number)
                && latest.as_ref().is_none_or(|latest| latest.changed < file.changed)
            {
                latest = Some(file);
            }
        })?;
        Ok(match latest.as_ref().map(|file| file.path.display()) {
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
        })
    }
}

/// What has been read of a job's streams, laid end to end.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Streams {
    len: u64,
    checksum: Checksum,
}

impl Streams {
    pub fn add(&mut self, bytes: &[u8]) {
        self.checksum += Checksum::of(self.len, bytes);
        self.len += bytes.len() as u64;
    }

    /// With a last byte that is not zero, so that the length counts.
    pub fn identity(self) -> Checksum {
        if self.len == 0 { self.checksum } else { self.checksum + Checksum::of(self.len, &[1]) }
    }
}

//! Going through all keys in waves. Each wave scans the texts for one range of keys, and commits its marks.

use std::ops::Range;

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use sufflux_em::{
    Error, ErrorKind, RankContext, Result,
    scatter::{Home, Scatter, Space},
    scratch::Shape,
};

use super::{Search, marks::MarkScatter};
use crate::text::GOLDEN_FACTOR;

/// A key decides a span's wave by its index, and its rank by its other bits:
///
/// ```text
/// ┌────────────────┬────────────────────────────┐
/// │ index: 44 bits │ 20 bits that pick the rank │
/// └────────────────┴────────────────────────────┘
/// ```
const INDEX_BITS: u32 = 44;
const RANK_BITS: u32 = u64::BITS - INDEX_BITS;
const INDICES: u64 = 1 << INDEX_BITS;

/// A wave is planned to take at most this share of the scratch that is left under the limit. The rest is for
/// keys that are more frequent than others.
const SHARE_OF_THE_LIMIT: f64 = 0.6;
/// A wave is also planned to take at least this share of the scratch that is in use, if the limit allows.
const SHARE_OF_THE_USED: f64 = 0.5;
/// A wave that does not fit is halved, up to this many times. No wave can be smaller than one key.
const MOST_HALVINGS: u32 = 6;
/// The most waves that are planned, however little scratch there is.
const MOST_WAVES: u64 = 1 << 10;
/// The steps of progress in a wave: a scan, the buckets, and the bitmap.
const STEPS_OF_A_WAVE: u32 = 3;

#[inline(always)]
pub(super) fn index_of(key: u64) -> u64 {
    key >> RANK_BITS
}

/// The journal's entries of one stage of the search.
pub(super) struct Stage {
    /// The entry that says how far the waves have come.
    pub entry: &'static str,
    /// The bitmap after a wave is named by this and the number of waves.
    pub bitmap: &'static str,
}

/// How far a stage has come. It is valid only together with the entry of its bitmap.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Progress<T> {
    pub waves: u64,
    /// The indices below this one are done.
    done: u64,
    /// What the waves have found on this rank.
    pub found: T,
}

/// The keys of one wave.
pub(super) struct Wave {
    indices: Range<u64>,
    ranks: u64,
}

impl Wave {
    /// This wave's part of the `amount` that all ranks have in all waves, for one rank.
    pub(super) fn part_of(&self, amount: u64) -> u64 {
        let share = (self.indices.end - self.indices.start) as f64 / INDICES as f64;
        (amount as f64 * share / self.ranks as f64).ceil() as u64
    }

    #[inline(always)]
    pub(super) fn has(&self, key: u64) -> bool {
        self.indices.contains(&index_of(key))
    }

    /// The address of a `key` of this wave, in the wave's scatter.
    #[inline(always)]
    pub(super) fn address(&self, key: u64) -> u64 {
        self.owner(key) | (index_of(key) - self.indices.start)
    }

    /// The index of the keys that have the index `in_scatter` in the wave's scatter.
    pub(super) fn index_at(&self, in_scatter: u64) -> u64 {
        self.indices.start + in_scatter
    }

    /// An address in the wave's scatter for any `hash`. The keys of one wave get addresses all over the scatter too.
    #[inline(always)]
    pub(super) fn address_by(&self, hash: u64) -> u64 {
        let len = self.indices.end - self.indices.start;
        let scaled = u128::from(hash.wrapping_mul(GOLDEN_FACTOR)) * u128::from(len);
        self.owner(hash) | (scaled >> u64::BITS) as u64
    }

    /// The bits of an address that name the rank.
    #[inline(always)]
    fn owner(&self, key: u64) -> u64 {
        (key % (1 << RANK_BITS) * self.ranks) >> RANK_BITS << INDEX_BITS
    }

    /// Creates the wave's scatter, with at least half as many buckets as are wanted, if a worker has the buffers.
    /// Its first `memory_words` stay in memory. Collective.
    pub(super) fn scatter(
        &self,
        ctx: &RankContext,
        shape: Shape,
        buckets: u64,
        memory_words: usize,
    ) -> Result<Scatter> {
        let len = self.indices.end - self.indices.start;
        let space = Space { index_bits: INDEX_BITS as usize, len, unit_bits: 0 };
        let home = Home::Memory { words: memory_words };
        Scatter::create_wide(ctx, home, shape, space, len.div_ceil(buckets.max(1)))
    }
}

/// Fails if any rank's part of `scatter` has dropped records for want of scratch. Collective.
pub(super) fn insist_it_fits(ctx: &RankContext, scatter: &Scatter) -> Result<()> {
    if ctx.comm.any(scatter.overflowed())? {
        let message = "the copies of one passage do not fit the scratch space; raise --max-scratch";
        return Err(Error::new(ErrorKind::Scratch, message));
    }
    Ok(())
}

impl Stage {
    /// The entry of the bitmap that `progress` has led to.
    pub(super) fn bitmap_of<T>(&self, progress: &Progress<T>) -> String {
        format!("{}.{}", self.bitmap, progress.waves)
    }

    pub(super) fn owns(&self, entry: &str) -> bool {
        entry == self.entry || entry.split_once('.').is_some_and(|(name, _)| name == self.bitmap)
    }

    /// The progress of earlier runs. If their bitmap was damaged and forgotten, all waves are done again.
    pub(super) fn progress<T: Default + DeserializeOwned>(
        &self,
        search: &Search,
    ) -> Result<Progress<T>> {
        let journal = search.journal;
        let has_bitmap = |noted: &Progress<T>| journal.has(|entry| entry == self.bitmap_of(noted));
        Ok(journal.get(self.entry)?.filter(has_bitmap).unwrap_or_default())
    }

    /// Does the waves after `progress`. All waves together write about `bytes` of scratch. `mark` gets a wave and
    /// what the earlier waves have found, and returns what is found with this wave. The last commit deletes the
    /// `consumed` entries. Collective.
    pub(super) fn run<T: Serialize>(
        &self,
        search: &Search,
        mut progress: Progress<T>,
        bytes: u64,
        mark: impl Fn(&Wave, &T) -> Result<(MarkScatter, T)>,
        consumed: impl Fn(&str) -> bool,
    ) -> Result<Progress<T>> {
        let Search { ctx, journal, clock, .. } = *search;
        ctx.watch.expect(INDICES);
        ctx.watch.advance(progress.done);
        let mut halvings = 0;
        while !progress.is_finished() {
            let len = (planned_len(search, INDICES - progress.done, bytes)? >> halvings).max(1);
            let wave =
                Wave { indices: progress.done..progress.done + len, ranks: ctx.comm.size() as u64 };
            let earlier = (progress.waves > 0).then(|| self.bitmap_of(&progress));
            let attempt = || {
                let (marks, found) = mark(&wave, &progress.found)?;
                let next = Progress { waves: progress.waves + 1, done: wave.indices.end, found };
                marks.store(ctx, &self.bitmap_of(&next), earlier.as_deref())?;
                Ok(next)
            };
            match ctx.comm.agree(ctx.watch.advance_during(len, STEPS_OF_A_WAVE, attempt)) {
                Err(error) if error.kind() == ErrorKind::Scratch && halvings < MOST_HALVINGS => {
                    halvings += 1;
                    journal.forget(ctx, |_| false)?;
                    continue;
                }
                other => progress = other?,
            }
            halvings = halvings.saturating_sub(1);
            clock.note_progress(journal, progress.done, INDICES);
            journal.note(self.entry, &progress);
            let is_unneeded = |entry: &str| {
                Some(entry) == earlier.as_deref() || progress.is_finished() && consumed(entry)
            };
            journal.commit(ctx, &self.bitmap_of(&progress), &(), is_unneeded)?;
        }
        Ok(progress)
    }
}

impl<T> Progress<T> {
    pub(super) fn is_finished(&self) -> bool {
        self.done == INDICES
    }
}

/// The bytes that a wave may write on a rank that has `used` bytes of scratch, and `room` for more.
pub fn wave_bytes(planned_scratch: u64, used: u64, room: u64) -> u64 {
    let planned =
        planned_scratch.saturating_sub(used).max((used as f64 * SHARE_OF_THE_USED) as u64);
    planned.min((room as f64 * SHARE_OF_THE_LIMIT) as u64).max(1)
}

/// The indices of the next wave, if the `left` indices are divided evenly. Collective.
fn planned_len(search: &Search, left: u64, bytes: u64) -> Result<u64> {
    let RankContext { comm, scratch, .. } = search.ctx;
    // The next bitmap is written while the wave's marks are held.
    let bitmap = search.chunks.n / 8 / comm.size() as u64;
    let room = wave_bytes(
        search.planned_scratch,
        scratch.used() + bitmap,
        scratch.room().saturating_sub(bitmap),
    );
    let bytes_left = Wave { indices: 0..left, ranks: comm.size() as u64 }.part_of(bytes);
    let waves = bytes_left.div_ceil(comm.min(room)?).max(1);
    Ok(left.div_ceil(waves).max(left.min(INDICES / MOST_WAVES)))
}

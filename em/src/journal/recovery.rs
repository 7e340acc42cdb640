//! Finding the latest generation from which all ranks can resume.

use std::path::Path;

use bytemuck::{Pod, Zeroable};

use super::manifest::{FoundManifests, Manifest};
use crate::{Record, Result, comm::Comm};

/// What earlier runs have left. All ranks reach the same verdict.
pub enum EarlierState {
    Nothing,
    /// All ranks have a generation in common, so the job can resume.
    State,
    /// There are manifests, but no generation is sound on all ranks.
    Damaged,
    /// The listed ranks have no state of this job. The other ranks' journals hold their own latest
    /// generation.
    MissingOn(Vec<usize>),
    /// The state was written by a different number of ranks, which is given.
    OtherRanks(usize),
}

/// The fields that identify a manifest.
#[derive(Clone, Copy, PartialEq, Pod, Zeroable)]
#[repr(C)]
struct ManifestId {
    job: u64,
    generation: u64,
    ranks: u64,
}

impl Record for ManifestId {}

impl ManifestId {
    fn of(manifest: &Manifest) -> Self {
        Self { job: manifest.job, generation: manifest.generation, ranks: manifest.ranks as u64 }
    }
}

/// What one rank has in its state folder. In a message, a word for `any_file` precedes the list.
struct RankState<'a> {
    any_file: bool,
    sound: &'a [ManifestId],
}

impl<'a> RankState<'a> {
    fn to_words(&self) -> Vec<u64> {
        [&[self.any_file.into()], ManifestId::words_of(self.sound)].concat()
    }

    fn from_words(words: &'a [u64]) -> Self {
        Self { any_file: words[0] != 0, sound: ManifestId::all_in(&words[1..]) }
    }

    /// Whether this rank has no manifest at all, or has a manifest of another job.
    fn lacks(&self, job: u64) -> bool {
        !self.any_file || self.sound.iter().any(|id| id.job != job)
    }
}

/// Returns the verdict and the manifest that this rank resumes from, which may be empty.
/// Collective.
pub(super) fn find(comm: &Comm, folder: &Path) -> Result<(EarlierState, Manifest)> {
    let FoundManifests { mut sound, any_file } = Manifest::read_all(folder)?;
    let ids: Vec<_> = sound.iter().map(ManifestId::of).collect();
    let all = comm.all_gather(&RankState { any_file, sound: &ids }.to_words())?;
    let states: Vec<_> = all.iter().map(|words| RankState::from_words(words)).collect();
    let found = judge(&states);
    match found {
        EarlierState::State => {
            sound.retain(|manifest| is_on_all(&states, &ManifestId::of(manifest)))
        }
        EarlierState::Nothing | EarlierState::Damaged => sound.clear(),
        EarlierState::MissingOn(_) | EarlierState::OtherRanks(_) => {}
    }
    Ok((found, sound.pop().unwrap_or_default()))
}

fn is_on_all(states: &[RankState], id: &ManifestId) -> bool {
    states.iter().all(|state| state.sound.contains(id))
}

fn judge(states: &[RankState]) -> EarlierState {
    let newest = states.iter().flat_map(|state| state.sound).max_by_key(|id| id.generation);
    let Some(newest) = newest else {
        let any_file = states.iter().any(|state| state.any_file);
        return if any_file { EarlierState::Damaged } else { EarlierState::Nothing };
    };
    if newest.ranks != states.len() as u64 {
        return EarlierState::OtherRanks(newest.ranks as usize);
    }
    if states[0].sound.iter().any(|id| is_on_all(states, id)) {
        return EarlierState::State;
    }
    // A kill in the very first commit leaves some ranks with nothing.
    if newest.generation <= 1 {
        return EarlierState::Nothing;
    }
    let without: Vec<_> =
        (0..states.len()).filter(|&rank| states[rank].lacks(newest.job)).collect();
    if without.is_empty() { EarlierState::Damaged } else { EarlierState::MissingOn(without) }
}

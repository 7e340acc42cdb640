//! The steps of a level, by the names that the journal knows them by.

/// Each is the journal entry `<name>.<depth>`. The names are part of the state's format.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    /// The level's text while it travels to the chunks.
    Pieces,
    Text,
    /// The bitmaps of the minimizers.
    Marks,
    /// The choice of sampler. It has no files, so it stands whatever is done again.
    Sample,
    /// The names while they travel to the samples.
    Named,
    Names,
    /// The ranks of the kept samples while they travel back from the next level.
    Ranked,
    Ranks,
}

/// In the order of [`Step`].
pub const LEVEL_STEPS: [&str; 8] =
    ["pieces", "text", "marks", "sample", "named", "names", "ranked", "ranks"];

impl Step {
    pub fn at(self, depth: usize) -> String {
        format!("{}.{depth}", LEVEL_STEPS[self as usize])
    }
}

/// Whether an entry is a step of level `depth` or a deeper one.
pub fn is_from(entry: &str, depth: usize) -> bool {
    let parts = entry.split_once('.').filter(|(step, _)| LEVEL_STEPS.contains(step));
    parts.is_some_and(|(_, level)| level.parse().is_ok_and(|level: usize| level >= depth))
}

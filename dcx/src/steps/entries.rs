//! The names of a level's steps in the journal.

/// A step of a level. Its entry in the journal is `<name>.<depth>`, and the names are part of the
/// state's format.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    /// The level's text while it travels to the chunks.
    Pieces,
    /// The level's text in its chunks.
    Text,
    /// The bitmaps of the minimizers.
    Marks,
    /// The choice of sampler. It has no files that could be damaged, so it stays when other steps
    /// are redone.
    Sample,
    /// The names while they travel to the samples.
    Named,
    /// The names, stored by chunk.
    Names,
    /// The ranks of the kept samples while they travel back from the next level.
    Ranked,
    /// The ranks of all samples, stored by chunk.
    Ranks,
    /// The phrases, in their blocks. They take the place of the text, its marks and its ranks.
    Phrases,
}

/// The names of a level's steps in the journal, in the order of `Step`.
pub const LEVEL_STEPS: [&str; 9] =
    ["pieces", "text", "marks", "sample", "named", "names", "ranked", "ranks", "phrases"];

impl Step {
    /// The step's entry in the journal, for the level at `depth`.
    pub fn at(self, depth: usize) -> String {
        format!("{}.{depth}", LEVEL_STEPS[self as usize])
    }
}

/// Whether `entry` is a step of the level at `depth`, or of a deeper level.
pub fn is_from(entry: &str, depth: usize) -> bool {
    let parts = entry.split_once('.').filter(|(step, _)| LEVEL_STEPS.contains(step));
    parts.is_some_and(|(_, level)| level.parse().is_ok_and(|level: usize| level >= depth))
}

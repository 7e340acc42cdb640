//! Which samples the next level keeps.
//!
//! A name is the number of samples with a smaller key, so a unique name is already a rank. Samples
//! that share a name are ordered by the names after them, up to the first unique name. So the next
//! level keeps each name that is not unique and the name after it, and discards the rest. A chunk
//! always keeps its first sample of each class, so that it needs nothing from the chunk before.

use super::naming::FlaggedName;
use crate::level::Level;

/// How a chunk's samples fall into classes.
#[derive(Clone, Copy, Default)]
pub struct Classes {
    /// The number of classes.
    pub count: usize,
    /// The class of the chunk's first sample.
    first: usize,
    keeps_all: bool,
}

impl Classes {
    pub fn new(level: &Level, slot: u64) -> Self {
        let Level { text, sample, owner, .. } = level;
        let start = text.chunks.span_at(*owner, slot).start;
        let count = sample.classes();
        let before = sample.cover().map_or(0, |cover| cover.before(start));
        Self { count, first: (before % count as u64) as usize, keeps_all: sample.keeps_all }
    }

    /// Walks through the samples of `class`, in a chunk that has `len` samples in all. `visit` gets
    /// each sample's index in the chunk, its name, and whether it is kept.
    #[inline(always)]
    pub fn walk(
        self,
        class: usize,
        len: usize,
        name_at: impl Fn(usize) -> FlaggedName,
        mut visit: impl FnMut(usize, u64, bool),
    ) {
        let mut index = (class + self.count - self.first) % self.count;
        let mut follows_unique = false;
        while index < len {
            let name = name_at(index);
            visit(index, name.name(), !(name.is_unique() & follows_unique));
            follows_unique = name.is_unique() & !self.keeps_all;
            index += self.count;
        }
    }
}

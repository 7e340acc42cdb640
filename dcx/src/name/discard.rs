//! TODO

use super::naming::FlaggedName;
use crate::level::Level;

/// How a chunk's samples fall into classes.
#[derive(Clone, Copy, Default)]
pub struct Classes {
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

    /// Shows each of a class's samples, among `len`: its index, its name and whether it is kept.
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

//! The head of a suffix: its first 32 bits. Heads decide most of what a scan asks of a position.
//!
//! `packed` must hold 80 bytes more than the symbols in question span.

#[cfg(target_arch = "x86_64")]
mod x86;

use sufflux_em::cpu::{self, InstructionSet};

use super::bits;

/// Vector kernels work in groups of up to this many heads, and write as many entries too far.
pub const GROUP: usize = 16;

/// The symbols from index `first` on, `count` of them.
#[derive(Clone, Copy)]
pub struct Heads<'a> {
    pub packed: &'a [u64],
    pub bits: usize,
    pub first: usize,
    pub count: usize,
}

impl Heads<'_> {
    /// Fills the front of `heads`, which has room for a `GROUP` more.
    pub fn read(self, heads: &mut [u32]) {
        self.read_at(cpu::best(), heads);
    }

    /// Lists the offsets from `first` whose head is within the bounds, inclusive, and returns how
    /// many there are. `found` has room for `count` and a `GROUP` more.
    pub fn select(self, bounds: (u32, u32), found: &mut [u32]) -> usize {
        self.select_at(cpu::best(), bounds, found)
    }

    fn read_at(self, level: InstructionSet, heads: &mut [u32]) {
        #[cfg(target_arch = "x86_64")]
        if x86::read(level, self, heads).is_some() {
            return;
        }
        let _ = level;
        heads[..self.count].iter_mut().enumerate().for_each(|(at, head)| *head = self.head(at));
    }

    fn select_at(
        self,
        level: InstructionSet,
        (least, greatest): (u32, u32),
        found: &mut [u32],
    ) -> usize {
        #[cfg(target_arch = "x86_64")]
        if let Some(len) = x86::select(level, self, (least, greatest), found) {
            return len;
        }
        let (mut len, _) = (0, level);
        for at in 0..self.count {
            found[len] = at as u32;
            len += usize::from(self.head(at).wrapping_sub(least) <= greatest - least);
        }
        len
    }

    #[inline(always)]
    fn head(&self, at: usize) -> u32 {
        (bits::short_at(self.packed, (self.first + at) * self.bits) >> 32) as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_level_agrees_with_the_plain_one() {
        let mut rng = fastrand::Rng::with_seed(6);
        let packed: Vec<_> = (0..200).map(|_| rng.u64(..)).collect();
        for (bits, _) in (1..=40).flat_map(|bits| [(bits, ()); 20]) {
            let heads =
                Heads { packed: &packed, bits, first: rng.usize(..50), count: rng.usize(..150) };
            let edge = heads.head(0);
            let bounds =
                if rng.bool() { (edge, rng.u32(edge..)) } else { (rng.u32(..=edge), edge) };
            let results = |level| {
                let (mut read, mut found) = ([0; 150 + GROUP], [0; 150 + GROUP]);
                heads.read_at(level, &mut read);
                let len = heads.select_at(level, bounds, &mut found);
                (read[..heads.count].to_vec(), found[..len].to_vec())
            };
            cpu::available()
                .for_each(|level| assert_eq!(results(level), results(InstructionSet::Plain)));
        }
    }
}

//! The **head** of a suffix is its first 32 bits. Heads answer most of what a scan asks about a
//! position. `x86` reads them with vector instructions, and this file has the plain version.

mod input;
#[cfg(target_arch = "x86_64")]
mod x86;

use sufflux_em::cpu::{self, InstructionSet};

pub use self::input::{HEAD_LANES, HeadBounds, Heads};

impl Heads<'_> {
    /// Writes the heads to the front of `heads`, which must have room for `count + HEAD_LANES`
    /// entries.
    pub fn read(self, heads: &mut [u32]) {
        self.read_at(cpu::best(), heads);
    }

    /// Lists in `found` the suffixes whose heads are within `bounds`, as offsets from `first`, and
    /// returns their number. `found` must have room for `count + HEAD_LANES` entries.
    pub fn select(self, bounds: HeadBounds, found: &mut [u32]) -> usize {
        self.select_at(cpu::best(), bounds, found)
    }

    fn read_at(self, set: InstructionSet, heads: &mut [u32]) {
        #[cfg(target_arch = "x86_64")]
        if x86::read(set, self, heads).is_some() {
            return;
        }
        let _ = set;
        heads[..self.count].iter_mut().enumerate().for_each(|(at, head)| *head = self.head(at));
    }

    fn select_at(self, set: InstructionSet, bounds: HeadBounds, found: &mut [u32]) -> usize {
        #[cfg(target_arch = "x86_64")]
        if let Some(len) = x86::select(set, self, bounds, found) {
            return len;
        }
        let _ = set;
        let mut len = 0;
        for at in 0..self.count {
            found[len] = at as u32;
            len += usize::from(bounds.holds(self.head(at)));
        }
        len
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_instruction_set_agrees_with_the_plain_one() {
        let mut rng = fastrand::Rng::with_seed(6);
        let packed: Vec<_> = (0..200).map(|_| rng.u64(..)).collect();
        for bits in (1..=40).flat_map(|bits| [bits; 20]) {
            let heads =
                Heads { packed: &packed, bits, first: rng.usize(..50), count: rng.usize(..150) };
            let edge = heads.head(0);
            let bounds = if rng.bool() {
                HeadBounds { least: edge, greatest: rng.u32(edge..) }
            } else {
                HeadBounds { least: rng.u32(..=edge), greatest: edge }
            };
            let results = |set| {
                let mut read = [0; 150 + HEAD_LANES];
                let mut found = [0; 150 + HEAD_LANES];
                heads.read_at(set, &mut read);
                let len = heads.select_at(set, bounds, &mut found);
                (read[..heads.count].to_vec(), found[..len].to_vec())
            };
            cpu::available()
                .for_each(|set| assert_eq!(results(set), results(InstructionSet::Plain)));
        }
    }
}

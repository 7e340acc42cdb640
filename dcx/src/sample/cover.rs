//! Difference covers: the sample is every position whose residue is in the cover.

/// A difference cover. For any two positions, there is a shift below `period` that moves both to
/// residues in the cover.
#[derive(Clone, Copy, Debug)]
pub struct Cover {
    pub period: usize,
    /// The residues of the samples, ascending.
    pub members: &'static [usize],
}

pub const COVERS: [Cover; 6] = [
    Cover { period: 3, members: &[0, 1] },
    Cover { period: 7, members: &[0, 1, 3] },
    Cover { period: 13, members: &[0, 1, 3, 9] },
    Cover { period: 21, members: &[0, 1, 6, 8, 18] },
    Cover { period: 31, members: &[0, 1, 3, 8, 12, 18] },
    Cover { period: 39, members: &[0, 1, 16, 20, 22, 27, 30] },
];

impl Cover {
    /// The smallest cover whose period is at least `period`, or else the largest cover.
    pub fn of(period: usize) -> Self {
        COVERS.into_iter().find(|cover| cover.period >= period).unwrap_or(COVERS[COVERS.len() - 1])
    }

    /// The number of samples before `position`.
    pub fn before(&self, position: u64) -> u64 {
        let period = self.period as u64;
        let residue = (position % period) as usize;
        let within = self.members.partition_point(|&member| member < residue);
        position / period * self.members.len() as u64 + within as u64
    }

    /// Sets a bit in `bitmap` for each sample among the `len` positions from `start` on.
    pub fn mark(&self, start: u64, len: usize, bitmap: &mut [u64]) {
        for &member in self.members {
            let first =
                (member + self.period - (start % self.period as u64) as usize) % self.period;
            (first..len).step_by(self.period).for_each(|at| bitmap[at / 64] |= 1 << (at % 64));
        }
    }

    fn holds(&self, position: usize) -> bool {
        self.members.contains(&(position % self.period))
    }

    /// A suffix carries the ranks of the next samples from its position on. For a position with
    /// `residue`, this is the index among those ranks of the sample that lies `shift` positions on.
    fn index(&self, residue: usize, shift: usize) -> usize {
        (self.before((residue + shift) as u64) - self.before(residue as u64)) as usize
    }

    /// Which ranks decide between a suffix with residue `a` and one with residue `b`. For each
    /// suffix, it gives an index among the ranks that the suffix carries. They belong to the least
    /// shift that moves both suffixes to samples.
    pub(crate) fn compared_ranks(&self, a: usize, b: usize) -> [usize; 2] {
        let shift = (0..self.period).find(|shift| self.holds(a + shift) && self.holds(b + shift));
        let shift = shift.expect("a difference cover has every difference");
        [a, b].map(|residue| self.index(residue, shift))
    }

    /// Divides the residues into few groups, so that one shift moves all of a group's residues into
    /// the cover. Returns the group of each residue.
    pub(crate) fn shift_groups(&self) -> Vec<ShiftGroup> {
        let mut groups = vec![None; self.period];
        for number in 0..self.period {
            let gained = |shift: usize| -> Vec<usize> {
                let is_gained =
                    |&residue: &usize| groups[residue].is_none() && self.holds(residue + shift);
                (0..self.period).filter(is_gained).collect()
            };
            let shift = (0..self.period).max_by_key(|&shift| gained(shift).len()).unwrap_or(0);
            for residue in gained(shift) {
                groups[residue] = Some(ShiftGroup { number, index: self.index(residue, shift) });
            }
        }
        groups.into_iter().flatten().collect()
    }
}

/// The group that a residue belongs to.
#[derive(Clone, Copy)]
pub struct ShiftGroup {
    pub number: usize,
    /// The index of the sample at the group's shift, among the samples from the residue on.
    pub index: usize,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_two_residues_compare_by_the_ranks_that_a_record_carries() {
        for cover in COVERS {
            let groups = cover.shift_groups();
            assert!(groups.len() == cover.period && groups.iter().all(|group| group.number < 16));
            for pair in 0..cover.period * cover.period {
                let indices = cover.compared_ranks(pair / cover.period, pair % cover.period);
                assert!(indices.iter().all(|&index| index < cover.members.len()));
            }
        }
    }
}

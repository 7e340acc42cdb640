//! Difference covers: the sample is every position whose residue is in the cover.

use std::cmp::Ordering;

use sufflux_em::sort::Ties;

use super::record::{Field, SuffixFormat};

/// For any two positions, some shift below the period takes both into the cover.
#[derive(Clone, Copy, Debug)]
pub struct Cover {
    pub period: usize,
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
    /// The smallest cover with at least this period, or the largest.
    pub fn of(period: usize) -> Self {
        COVERS.into_iter().find(|cover| cover.period >= period).unwrap_or(COVERS[COVERS.len() - 1])
    }

    /// The number of samples before a position.
    pub fn before(&self, position: u64) -> u64 {
        let (period, residue) = (self.period as u64, (position % self.period as u64) as usize);
        let within = self.members.partition_point(|&member| member < residue);
        position / period * self.members.len() as u64 + within as u64
    }

    /// Sets the bits of the samples among `len` positions from `start` on.
    pub fn mark(&self, start: u64, len: usize, bitmap: &mut [u64]) {
        for &member in self.members {
            let first =
                (member + self.period - (start % self.period as u64) as usize) % self.period;
            (first..len).step_by(self.period).for_each(|at| bitmap[at / 64] |= 1 << (at % 64));
        }
    }

    /// Of the samples that follow a position with residue `a`, and one with residue `b`: the
    /// indices of the first two that lie equally far on.
    fn meet(&self, a: usize, b: usize) -> [usize; 2] {
        let holds = |residue: usize| self.members.contains(&(residue % self.period));
        let shift = (0..self.period).find(|shift| holds(a + shift) && holds(b + shift));
        let shift = shift.expect("a difference cover has every difference");
        [a, b].map(|at| (self.before((at + shift) as u64) - self.before(at as u64)) as usize)
    }
}

/// Orders suffixes with equal keys by the ranks of the samples where they meet.
pub struct CoverTies {
    period: usize,
    residue: Field,
    /// For each pair of residues, the rank to take from the first suffix.
    ranks: Vec<Field>,
    label: Field,
}

impl CoverTies {
    pub fn new(cover: Cover, format: &SuffixFormat) -> Self {
        let period = cover.period;
        let rank = |pair| format.rank(cover.meet(pair / period, pair % period)[0]);
        let ranks = (0..period * period).map(rank).collect();
        Self { period, residue: format.residue(), ranks, label: format.label }
    }
}

impl Ties for CoverTies {
    #[inline(always)]
    fn compare(&self, a: &[u64], b: &[u64]) -> Ordering {
        let (i, j) = (self.residue.get(a) as usize, self.residue.get(b) as usize);
        let (first, second) = (self.ranks[i * self.period + j], self.ranks[j * self.period + i]);
        // Only ranks past the end are equal, and then the shorter suffix is the smaller.
        first.get(a).cmp(&second.get(b)).then_with(|| self.label.get(a).cmp(&self.label.get(b)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_two_residues_meet_within_the_ranks_that_a_record_carries() {
        for cover in COVERS {
            for pair in 0..cover.period * cover.period {
                let indices = cover.meet(pair / cover.period, pair % cover.period);
                assert!(indices.iter().all(|&index| index < cover.members.len()));
            }
        }
    }
}

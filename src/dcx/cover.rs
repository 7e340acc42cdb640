//! Difference covers: the sample is every position whose residue is in the cover.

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

    fn holds(&self, position: usize) -> bool {
        self.members.contains(&(position % self.period))
    }

    /// The index of the sample `shift` on, among those that follow a position with this residue.
    fn index(&self, residue: usize, shift: usize) -> usize {
        (self.before((residue + shift) as u64) - self.before(residue as u64)) as usize
    }

    /// Of the samples that follow a position with residue `a`, and one with residue `b`: the
    /// indices of the first two that lie equally far on.
    pub fn meet(&self, a: usize, b: usize) -> [usize; 2] {
        let shift = (0..self.period).find(|shift| self.holds(a + shift) && self.holds(b + shift));
        let shift = shift.expect("a difference cover has every difference");
        [a, b].map(|residue| self.index(residue, shift))
    }

    /// Divides the residues into few classes, each of which one shift takes into the cover. Gives
    /// each residue's class, and the index of its sample at that shift.
    pub fn classes(&self) -> Vec<(u64, usize)> {
        let mut classes = vec![None; self.period];
        for class in 0..self.period as u64 {
            let gains = |shift: usize| {
                let open =
                    (0..self.period).filter(|&at| classes[at].is_none() && self.holds(at + shift));
                (open.collect::<Vec<_>>(), shift)
            };
            let best = (0..self.period).map(gains).max_by_key(|(open, _)| open.len());
            let (open, shift) = best.unwrap_or_default();
            open.into_iter().for_each(|at| classes[at] = Some((class, self.index(at, shift))));
        }
        classes.into_iter().flatten().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_two_residues_meet_within_the_ranks_that_a_record_carries() {
        for cover in COVERS {
            assert!(
                cover.classes().len() == cover.period
                    && cover.classes().iter().all(|class| class.0 < 16)
            );
            for pair in 0..cover.period * cover.period {
                let indices = cover.meet(pair / cover.period, pair % cover.period);
                assert!(indices.iter().all(|&index| index < cover.members.len()));
            }
        }
    }
}

//! Which process relays for which, when messages travel in two levels.
//!
//! The p processes form about √p groups of consecutive numbers, which mostly share nodes. A process
//! has one *relay* in each group, and is one of that relay's *sources*.

use std::ops::Range;

/// With fewer processes, a second hop saves too few messages.
const FEWEST_PROCESSES: usize = 16;

/// The groups, as one process sees them.
#[derive(Clone, Copy)]
pub(super) struct Groups {
    pub processes: usize,
    count: usize,
    pub me: usize,
}

impl Groups {
    /// Returns `None` if there are too few processes for groups.
    pub(super) fn of(processes: usize, me: usize) -> Option<Self> {
        (processes >= FEWEST_PROCESSES).then(|| Self { processes, count: processes.isqrt(), me })
    }

    fn members(&self, group: usize) -> Range<usize> {
        group * self.processes / self.count..(group + 1) * self.processes / self.count
    }

    /// The members of each group.
    pub(super) fn all(&self) -> impl Iterator<Item = Range<usize>> {
        (0..self.count).map(|group| self.members(group))
    }

    /// The members of this process's group.
    pub(super) fn own(&self) -> Range<usize> {
        self.members(self.index_of(self.me))
    }

    /// The number of a process's group.
    pub(super) fn index_of(&self, process: usize) -> usize {
        ((process + 1) * self.count - 1) / self.processes
    }

    /// An upper bound on a process's relays, on its sources, and on the members of its group.
    pub(super) fn most_peers(processes: usize) -> usize {
        processes.isqrt() + 3
    }

    /// This process's relay in each group.
    pub(super) fn relays(&self) -> impl Iterator<Item = usize> {
        self.all().map(|members| members.start + self.me % members.len())
    }

    /// The processes whose relay is `member`, which is in this process's group.
    pub(super) fn sources(&self, member: usize) -> impl ExactSizeIterator<Item = usize> + use<> {
        let own = self.own();
        (member - own.start..self.processes).step_by(own.len())
    }

    /// All processes, in the order in which their words arrive here.
    pub(super) fn arrivals(&self) -> impl Iterator<Item = usize> {
        self.own().flat_map(|member| self.sources(member))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_process_reaches_every_other_through_few_peers() {
        for size in [16, 17, 23, 6143, 6144] {
            for me in (0..size).step_by(size / 16) {
                let groups = Groups::of(size, me).unwrap();
                let mut arrivals: Vec<_> = groups.arrivals().collect();
                arrivals.sort_unstable();
                assert!(arrivals.into_iter().eq(0..size));
                assert!(groups.own().contains(&me));
                for relay in groups.relays() {
                    let at_relay = Groups { me: relay, ..groups };
                    assert!(at_relay.sources(relay).any(|source| source == me));
                }
                let few = Groups::most_peers(size);
                assert!(groups.relays().count() <= few);
                assert!(groups.sources(me).len() <= few);
                assert!(groups.own().len() <= few);
            }
        }
    }
}

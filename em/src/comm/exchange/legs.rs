//! Who sends to whom in an exchange.

use crate::comm::{Comm, groups::Groups};

/// One hop of the records' way, as one process sees it.
pub(crate) struct Leg {
    /// The processes that records go to next, ascending. This one is among them, and keeps its own.
    pub targets: Vec<usize>,
    /// Its index there.
    pub own: usize,
    /// For each rank, the index of the target that takes its records.
    pub target_of: Vec<u32>,
    /// The number of other processes that have this one as a target.
    pub sources: usize,
}

impl Leg {
    /// The most that records take.
    pub(super) const MOST: usize = 2;

    /// Either one leg straight to each rank, or one across to a relay and one within its group.
    pub(crate) fn all(comm: &Comm, is_relayed: bool) -> Vec<Self> {
        let me = comm.transport.process;
        let processes = &comm.processes.borrow();
        match Groups::of(comm.size(), me).filter(|_| is_relayed) {
            Some(groups) => {
                vec![Self::across(&groups, processes), Self::within(groups.own(), me, processes)]
            }
            None => vec![Self::within(0..comm.size(), me, processes)],
        }
    }

    fn across(groups: &Groups, processes: &[usize]) -> Self {
        let own = groups.index_of(groups.me);
        let mut targets: Vec<_> = groups.relays().collect();
        targets[own] = groups.me;
        let is_outside = |source: &usize| !groups.own().contains(source);
        Self {
            targets,
            own,
            target_of: processes.iter().map(|&process| groups.index_of(process) as u32).collect(),
            sources: groups.sources(groups.me).filter(is_outside).count(),
        }
    }

    /// Only records for the `members` come this way.
    fn within(members: std::ops::Range<usize>, me: usize, processes: &[usize]) -> Self {
        let index_of = |process: &usize| process.wrapping_sub(members.start) as u32;
        Self {
            targets: members.clone().collect(),
            own: me - members.start,
            target_of: processes.iter().map(index_of).collect(),
            sources: members.len() - 1,
        }
    }

    /// The targets other than this process. Each process begins with its successor, so that they do
    /// not all call on the same one at once.
    pub(super) fn peers(&self) -> impl Iterator<Item = usize> + use<> {
        (self.own + 1..self.targets.len()).chain(0..self.own)
    }

    /// The index of a process that is a target.
    pub(super) fn index_of(&self, process: usize) -> usize {
        self.targets.partition_point(|&target| target < process)
    }
}

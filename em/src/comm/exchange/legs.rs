//! Who sends to whom in an exchange.

use crate::comm::{communicator::Comm, groups::Groups};

/// One hop on the records' route, as this process sees it.
pub(crate) struct Leg {
    /// The processes that records go to next, in ascending order. This process is among them, for
    /// the records that it keeps.
    pub targets: Vec<usize>,
    /// This process's index in `targets`.
    pub own: usize,
    /// For each rank, the index of the target that takes its records.
    pub target_of: Vec<u32>,
    /// The number of other processes that have this process as a target.
    pub sources: usize,
}

impl Leg {
    /// The most legs on a record's route.
    pub(super) const MOST: usize = 2;

    /// The legs of an exchange. Without relays there is one leg, straight to each rank. With relays
    /// there are two: across to a relay in the owner's group, and then within that group.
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

    /// A leg among `members`. It only carries records that one of the members owns.
    fn within(members: std::ops::Range<usize>, me: usize, processes: &[usize]) -> Self {
        let index_of = |process: &usize| process.wrapping_sub(members.start) as u32;
        Self {
            targets: members.clone().collect(),
            own: me - members.start,
            target_of: processes.iter().map(index_of).collect(),
            sources: members.len() - 1,
        }
    }

    /// The indices of the targets other than this process. Each process begins with its successor,
    /// so that they do not all send to the same target at once.
    pub(super) fn peers(&self) -> impl Iterator<Item = usize> + use<> {
        (self.own + 1..self.targets.len()).chain(0..self.own)
    }

    /// The index of `process` in `targets`, which must contain it.
    pub(super) fn index_of(&self, process: usize) -> usize {
        self.targets.partition_point(|&target| target < process)
    }
}

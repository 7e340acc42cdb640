//! Exchanges in two levels, with about 2√p messages from each process in place of p.
//!
//! The processes form about √p groups of consecutive numbers, which mostly share nodes. All that a
//! process has for a group goes *across* to one member, its relay there. The relay sorts what it
//! got by destination, and passes it on *within* the group.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};

use super::{opening::Opening, spans, wire::Wire};
use crate::Result;

/// With fewer processes, a second hop saves too few messages.
const FEWEST: usize = 16;

#[derive(Clone, Copy)]
pub(super) struct Groups {
    size: usize,
    count: usize,
    me: usize,
}

/// Peers, each with the words for it or from it, in the order of a buffer.
type Hop = Vec<(usize, usize)>;

/// The lengths of what a process sends, relays and gets in one exchange.
pub(super) struct Loads<'a> {
    /// By process.
    pub sent: &'a [u64],
    pub got: &'a [u64],
    /// For each of this relay's sources, a row with a length for each member of its group.
    pub relayed: &'a [u64],
}

impl Groups {
    pub(super) fn of(size: usize, me: usize) -> Option<Self> {
        (size >= FEWEST).then(|| Self { size, count: size.isqrt(), me })
    }

    fn members(&self, group: usize) -> Range<usize> {
        group * self.size / self.count..(group + 1) * self.size / self.count
    }

    fn own(&self) -> Range<usize> {
        self.members(((self.me + 1) * self.count - 1) / self.size)
    }

    /// This process's relay in a group.
    fn relay(&self, group: usize) -> usize {
        self.members(group).start + self.me % self.members(group).len()
    }

    /// The processes for which a member of this one's group is the relay.
    fn sources(&self, member: usize) -> impl ExactSizeIterator<Item = usize> + use<> {
        (member - self.own().start..self.size).step_by(self.own().len())
    }

    /// All processes, in the order in which their words arrive here.
    fn arrivals(&self) -> impl Iterator<Item = usize> {
        self.own().flat_map(|member| self.sources(member))
    }

    /// What goes out and what comes in: across, and then within.
    fn hops(&self, loads: &Loads) -> [Hop; 4] {
        let (own, sum) =
            (self.own(), |lengths: &mut dyn Iterator<Item = &u64>| lengths.sum::<u64>() as usize);
        let column = |index| sum(&mut loads.relayed.iter().skip(index).step_by(own.len()));
        [
            (0..self.count)
                .map(|group| (self.relay(group), sum(&mut loads.sent[self.members(group)].iter())))
                .collect(),
            self.sources(self.me)
                .zip(loads.relayed.chunks(own.len()).map(|row| sum(&mut row.iter())))
                .collect(),
            own.clone().zip((0..own.len()).map(column)).collect(),
            own.clone()
                .map(|member| {
                    (member, sum(&mut self.sources(member).map(|source| &loads.got[source])))
                })
                .collect(),
        ]
    }

    /// A hop's spans, by process.
    fn lay_out(&self, hop: &Hop) -> Vec<Range<usize>> {
        let mut all = vec![0..0; self.size];
        hop.iter()
            .zip(spans(hop.iter().map(|peer| peer.1)))
            .for_each(|(peer, span)| all[peer.0] = span);
        all
    }

    fn hop(
        &self,
        wire: &Wire,
        send: &[u64],
        out: &Hop,
        recv: &mut [u64],
        coming: &Hop,
    ) -> Result<()> {
        wire.transfer(send, &self.lay_out(out), recv, &self.lay_out(coming))
    }

    /// The hops in which each process has so many words for each, and the pairs that this relays.
    fn even_hops(&self, words: usize) -> ([Hop; 4], usize) {
        let relayed = self.sources(self.me).len() * self.own().len();
        let even = vec![words as u64; relayed.max(self.size)];
        (self.hops(&Loads { sent: &even, got: &even, relayed: &even[..relayed] }), relayed)
    }

    /// Swaps an opening with every process. On the way, the relay may `meddle` with its rows of them.
    pub(super) fn swap(
        &self,
        wire: &Wire,
        send: &[Opening],
        meddle: impl FnOnce(&mut [Opening]),
    ) -> Result<Vec<Opening>> {
        let ([across, from_sources, within, from_relays], len) = self.even_hops(Opening::WORDS);
        let mut rows = vec![Opening::default(); len];
        self.hop(wire, cast_slice(send), &across, cast_slice_mut(&mut rows), &from_sources)?;
        meddle(&mut rows);
        let columns = transpose(&rows, within.len());
        let mut arrived = vec![Opening::default(); self.size];
        self.hop(wire, cast_slice(&columns), &within, cast_slice_mut(&mut arrived), &from_relays)?;
        let mut all = arrived.clone();
        self.arrivals().zip(arrived).for_each(|(process, opening)| all[process] = opening);
        Ok(all)
    }

    /// Swaps a word along the ways of `swap` backwards. Returns also this relay's rows of them.
    pub(super) fn reply(&self, wire: &Wire, send: &[u64]) -> Result<(Vec<u64>, Vec<u64>)> {
        let ([across, from_sources, within, from_relays], len) = self.even_hops(1);
        let (mut columns, mut words) = (vec![0; len], vec![0; self.size]);
        let ordered: Vec<_> = self.arrivals().map(|process| send[process]).collect();
        self.hop(wire, &ordered, &from_relays, &mut columns, &within)?;
        let rows = transpose(&columns, from_sources.len());
        self.hop(wire, &rows, &from_sources, &mut words, &across)?;
        Ok((words, rows))
    }

    /// Moves `words`, which are in the order of their destinations, into `inbox`, and returns where
    /// each process's are. Either buffer must hold any of the three loads.
    pub(super) fn carry(
        &self,
        wire: &Wire,
        loads: &Loads,
        words: &mut [u64],
        inbox: &mut [u64],
    ) -> Result<Vec<Range<usize>>> {
        let [across, from_sources, within, from_relays] = self.hops(loads);
        self.hop(wire, words, &across, inbox, &from_sources)?;
        let (cells, mut end) = (spans(loads.relayed.iter().map(|&len| len as usize)), 0);
        for cell in
            (0..within.len()).flat_map(|column| cells.iter().skip(column).step_by(within.len()))
        {
            words[end..end + cell.len()].copy_from_slice(&inbox[cell.clone()]);
            end += cell.len();
        }
        drop(cells);
        self.hop(wire, words, &within, inbox, &from_relays)?;
        Ok(self.arrived(loads.got))
    }

    fn arrived(&self, lengths: &[u64]) -> Vec<Range<usize>> {
        self.lay_out(&self.arrivals().map(|process| (process, lengths[process] as usize)).collect())
    }

    /// Brings every process's words, of known `lengths`, into `all`, and returns where they are.
    pub(super) fn gather(
        &self,
        wire: &Wire,
        mine: &[u64],
        lengths: &[u64],
        all: &mut [u64],
    ) -> Result<Vec<Range<usize>>> {
        let to_each = |peers: &mut dyn Iterator<Item = usize>, len: usize| {
            let mut to = vec![0..0; self.size];
            peers.for_each(|peer| to[peer] = 0..len);
            to
        };
        let held = |member| self.sources(member).map(|source| (source, lengths[source] as usize));
        let total = |member| held(member).map(|source| source.1).sum::<usize>();
        let (mut relayed, relays) =
            (vec![0; total(self.me)], &mut (0..self.count).map(|group| self.relay(group)));
        wire.transfer(
            mine,
            &to_each(relays, mine.len()),
            &mut relayed,
            &self.lay_out(&held(self.me).collect()),
        )?;
        let from = self.lay_out(&self.own().map(|member| (member, total(member))).collect());
        wire.transfer(&relayed, &to_each(&mut self.own(), relayed.len()), all, &from)?;
        Ok(self.arrived(lengths))
    }
}

fn transpose<T: Copy>(rows: &[T], columns: usize) -> Vec<T> {
    (0..columns).flat_map(|column| rows.iter().skip(column).step_by(columns)).copied().collect()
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
                assert!(arrivals.into_iter().eq(0..size) && groups.own().contains(&me));
                for relay in (0..groups.count).map(|group| groups.relay(group)) {
                    assert!(
                        Groups { me: relay, ..groups }.sources(relay).any(|source| source == me)
                    );
                }
                assert!(groups.even_hops(1).0.iter().all(|hop| hop.len() <= size.isqrt() + 3));
            }
        }
    }
}

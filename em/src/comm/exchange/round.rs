//! One round of an exchange: offers, grants, and the transfer of what was granted.

use std::ops::Range;

use crate::{
    Buffer, Result,
    comm::{Comm, spans, total},
    cpu,
};

/// Set in a round's opening word by a rank that may have more to send.
const BUSY: u64 = 1 << 62;

/// A worker's buffers for a round. They pass back and forth between it and the main thread.
pub(super) struct RoundBuffers {
    pub worker: usize,
    pub width: usize,
    pub send: Buffer,
    /// The words of `send` that each rank has yet to get.
    pub unsent: Vec<Range<usize>>,
    pub recv: Buffer,
    /// The words of `recv` that the worker has yet to take.
    pub received: usize,
    /// As large as `recv`, if records go through relays.
    pub relay: Option<Buffer>,
    /// The worker has nothing more to send, and only receives.
    pub finished: bool,
}

impl RoundBuffers {
    /// Fills the send buffer with records, sorted by owner.
    pub(super) fn load(&mut self, records: &[u64], owners: &[u32]) {
        let mut lengths = vec![0; self.unsent.len()];
        for &owner in owners {
            lengths[owner as usize] += self.width as u64;
        }
        self.unsent = spans(&lengths);
        let mut ends = lengths;
        for (end, span) in ends.iter_mut().zip(&self.unsent) {
            *end = span.start as u64;
        }
        let send = &mut self.send[..];
        cpu::for_width(
            self.width,
            #[inline(always)]
            |width| {
                for (record, &owner) in records.chunks_exact(width).zip(owners) {
                    let end = &mut ends[owner as usize];
                    send[*end as usize..][..width].copy_from_slice(record);
                    *end += width as u64;
                }
            },
        );
    }

    /// The records of the last round, once.
    pub(super) fn take_received(&mut self) -> &[u64] {
        &self.recv[..std::mem::take(&mut self.received)]
    }

    /// Returns whether any rank is still busy. Collective.
    pub(super) fn run_round(&mut self, comm: &Comm, busy: bool) -> Result<bool> {
        // Offers and room count records.
        let room = (self.recv.len() / self.width) as u64;
        let flag = if busy { BUSY } else { 0 };
        let offer = |span: &Range<usize>| (span.len() / self.width) as u64 | flag;
        let offers =
            comm.swap_through(&self.unsent.iter().map(offer).collect::<Vec<_>>(), |passing| {
                if self.relay.is_some() {
                    trim(passing, room);
                }
            })?;
        if offers.iter().all(|offer| offer & BUSY == 0) {
            return Ok(false);
        }

        // From here on, the lengths count words.
        let incoming: Vec<_> = grant(&without_flags(&offers), room)
            .iter()
            .map(|records| records * self.width as u64)
            .collect();
        self.received = total(&incoming);
        if let Some(two_level) = &comm.two_level
            && let Some(relay) = &mut self.relay
        {
            let grants = two_level.reply(&comm.transport, &comm.by_process(&incoming))?;
            let messages: Vec<_> = take_granted(&mut self.unsent, comm.by_rank(&grants.received))
                .into_iter()
                .map(|span| &self.send[span])
                .collect();
            comm.transfer_by_relays(
                two_level,
                &messages,
                &grants.relayed,
                &incoming,
                relay,
                &mut self.recv,
            )?;
        } else {
            let to = take_granted(&mut self.unsent, comm.swap(&incoming)?);
            comm.transfer(&self.send, &to, &mut self.recv, &spans(&incoming))?;
        }
        Ok(true)
    }
}

fn without_flags(offers: &[u64]) -> Vec<u64> {
    offers.iter().map(|offer| offer & !BUSY).collect()
}

/// Cuts the offers that pass through a relay down to its `room`.
fn trim(offers: &mut [u64], room: u64) {
    let grants = grant(&without_flags(offers), room);
    for (offer, granted) in offers.iter_mut().zip(grants) {
        *offer = *offer & BUSY | granted;
    }
}

/// Cuts from the front of each rank's span as many words as it has granted.
fn take_granted(unsent: &mut [Range<usize>], grants: Vec<u64>) -> Vec<Range<usize>> {
    let mut taken = Vec::with_capacity(unsent.len());
    for (span, granted) in unsent.iter_mut().zip(grants) {
        let end = span.start + granted as usize;
        taken.push(span.start..end);
        span.start = end;
    }
    taken
}

/// Gives each sender a fair share of `room`, then hands out what is left.
fn grant(offers: &[u64], room: u64) -> Vec<u64> {
    let senders = offers.iter().filter(|&&offer| offer > 0).count();
    let fair = room / senders.max(1) as u64;
    let mut grants: Vec<_> = offers.iter().map(|&offer| offer.min(fair)).collect();
    let mut left = room - grants.iter().sum::<u64>();
    for (granted, offer) in grants.iter_mut().zip(offers) {
        let extra = (offer - *granted).min(left);
        *granted += extra;
        left -= extra;
    }
    grants
}

#[cfg(test)]
mod tests {
    use super::grant;

    #[test]
    fn grants_fill_the_room_and_starve_nobody() {
        assert_eq!(grant(&[3, 0, 4], 100), [3, 0, 4]);
        assert_eq!(grant(&[100, 1, 100], 10), [6, 1, 3]);
        assert_eq!(grant(&[5, 5, 5], 2), [2, 0, 0]);
    }
}

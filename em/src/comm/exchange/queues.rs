//! One rank's queues of packets, which its workers and its driver share.

use std::{
    collections::VecDeque,
    ops::{Deref, DerefMut},
    sync::{
        Condvar, Mutex, MutexGuard, OnceLock, PoisonError,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    thread::{self, Thread},
};

use super::{legs::Leg, sizes::ExchangeSizes};
use crate::{Budget, Result, comm::packet::Packet, error::another_failed, lock, slot::Slot};

/// Why an exchange ends early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Halt {
    FailedHere,
    FailedElsewhere,
}

pub(crate) struct Queues {
    pub sizes: ExchangeSizes,
    pub legs: Vec<Leg>,
    state: Mutex<State>,
    /// Wakes the workers that wait for a change of `state`.
    changed: Condvar,
    /// The number of arrived packets on all legs, so that checking for an arrival takes no lock.
    arrived: AtomicUsize,
    /// The first cause of an early end, if there was any.
    halt: OnceLock<Halt>,
    driver: Thread,
}

pub(super) struct State {
    pub legs: Vec<LegQueues>,
    /// The number of workers that can do nothing until the driver delivers something.
    pub waiting: usize,
}

#[derive(Default)]
pub(super) struct LegQueues {
    /// Packets for sending: those that workers may fill, and those that the driver is to send.
    pub empty: Vec<Packet>,
    pub full: Vec<Packet>,
    /// Packets for receiving: those that workers are to read, and those that they have read.
    pub arrived: VecDeque<Packet>,
    pub taken: Vec<Packet>,
    /// The number of workers that may still send.
    pub senders: usize,
    /// Whether all packets that were sent to this rank have been read.
    pub has_ended: bool,
}

/// A packet that has arrived. Dropping it gives the sender its credit back.
pub(crate) struct Arrival<'a> {
    queues: &'a Queues,
    packet: Option<Packet>,
}

impl Queues {
    /// Reserves all packets from the workers' `budgets`. Returns the queues, and the packets that
    /// the driver is to receive into. It must be called on the driver's thread.
    pub(crate) fn new(
        sizes: ExchangeSizes,
        legs: Vec<Leg>,
        budgets: &[Budget],
    ) -> Result<(Self, Vec<Packet>)> {
        let threads = budgets.len();
        let sending = |leg: &Leg| threads * ExchangeSizes::sending_packets(leg);
        let receiving = |leg: &Leg| leg.sources * sizes.credits;
        let all: usize = legs.iter().map(|leg| sending(leg) + receiving(leg)).sum();
        let mut slots = Vec::with_capacity(all);
        for (index, budget) in budgets.iter().enumerate() {
            let count = (all + index) / threads;
            slots.extend(Slot::reserve(budget, "packets", count, sizes.packet_words)?);
        }

        let mut for_receiving = Vec::new();
        let mut queues = Vec::new();
        for (index, leg) in legs.iter().enumerate() {
            let mut take = |count: usize| -> Vec<_> {
                let packet = |slot| Packet { slot, len: 0, leg: index, peer: 0 };
                slots.drain(slots.len() - count..).map(packet).collect()
            };
            for_receiving.append(&mut take(receiving(leg)));
            let empty = take(sending(leg));
            queues.push(LegQueues { empty, senders: threads, ..LegQueues::default() });
        }
        let queues = Self {
            sizes,
            legs,
            state: Mutex::new(State { legs: queues, waiting: 0 }),
            changed: Condvar::new(),
            arrived: 0.into(),
            halt: OnceLock::new(),
            driver: thread::current(),
        };
        Ok((queues, for_receiving))
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// Wakes the waiting workers. The driver calls this after it has added to the queues.
    pub(super) fn announce(&self, state: MutexGuard<State>) {
        self.arrived.store(state.legs.iter().map(|leg| leg.arrived.len()).sum(), Relaxed);
        let is_awaited = state.waiting > 0;
        drop(state);
        if is_awaited {
            self.changed.notify_all();
        }
    }

    pub(crate) fn halt(&self, cause: Halt) {
        self.halt.get_or_init(|| cause);
        // A worker that has just checked `halt` holds the lock until it waits, so taking the lock
        // ensures that it gets the notification.
        drop(self.state());
        self.changed.notify_all();
        self.driver.unpark();
    }

    pub(crate) fn halted(&self) -> Option<Halt> {
        self.halt.get().copied()
    }

    /// Whether every leg has ended, so that all packets for this rank have been read.
    pub(crate) fn has_ended(&self) -> bool {
        self.state().legs.iter().all(|leg| leg.has_ended)
    }

    #[inline]
    pub(crate) fn has_arrivals(&self) -> bool {
        self.arrived.load(Relaxed) > 0
    }

    pub(crate) fn take_arrival(&self, leg: usize) -> Option<Arrival<'_>> {
        if !self.has_arrivals() {
            return None;
        }
        let mut state = self.state();
        let packet = state.legs[leg].arrived.pop_front()?;
        self.arrived.fetch_sub(1, Relaxed);
        Some(Arrival { queues: self, packet: Some(packet) })
    }

    /// Applies `change` to a leg's queues, and wakes the driver.
    pub(super) fn hand_over(&self, leg: usize, change: impl FnOnce(&mut LegQueues)) {
        change(&mut self.state().legs[leg]);
        self.driver.unpark();
    }

    /// Waits until `get` finds something in the queues of `leg`. Meanwhile it calls `serve`, which
    /// must consume the packets that have arrived on that leg and on later legs.
    pub(super) fn wait_for<T>(
        &self,
        leg: usize,
        get: impl Fn(&mut LegQueues) -> Option<T>,
        serve: &mut dyn FnMut() -> Result<()>,
    ) -> Result<T> {
        let mut state = self.state();
        loop {
            if self.halted().is_some() {
                return Err(another_failed());
            }
            if let Some(found) = get(&mut state.legs[leg]) {
                return Ok(found);
            }
            if state.legs[leg..].iter().any(|leg| !leg.arrived.is_empty()) {
                drop(state);
                serve()?;
                state = self.state();
                continue;
            }
            state.waiting += 1;
            self.driver.unpark();
            state = self.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
            state.waiting -= 1;
        }
    }
}

impl Deref for Arrival<'_> {
    type Target = Packet;

    fn deref(&self) -> &Packet {
        self.packet.as_ref().expect("it is there until dropped")
    }
}

impl DerefMut for Arrival<'_> {
    fn deref_mut(&mut self) -> &mut Packet {
        self.packet.as_mut().expect("it is there until dropped")
    }
}

impl Drop for Arrival<'_> {
    fn drop(&mut self) {
        // This does not wake the driver. It polls soon anyway, or a worker that has to wait wakes
        // it.
        if let Some(packet) = self.packet.take() {
            self.queues.state().legs[packet.leg].taken.push(packet);
        }
    }
}

//! The driver, which is the main thread's part in an exchange. It moves packets between the queues
//! and the network.
//!
//! It runs until every leg has ended in both directions, even after a failure. So no message stays
//! in flight that a later exchange could mistake for its own.

use std::time::Duration;

use super::{
    legs::Leg,
    queues::{Halt, Queues},
};
use crate::{
    Result,
    comm::{
        backoff::Backoff,
        communicator::Comm,
        packet::{Endpoint, NetworkEvent, Note, Packet},
    },
};

/// While no worker is waiting, the driver polls the network when a packet is full, and at least
/// this often. Each poll takes the core from a worker, and costs that worker far more than copying
/// a packet does.
const IDLE_PAUSE: Duration = Duration::from_millis(4);

struct Driver<'a> {
    comm: &'a Comm,
    queues: &'a Queues,
    endpoint: Box<dyn Endpoint + 'a>,
    legs: Vec<LegProgress<'a>>,
    has_told_halt: bool,
}

/// How far one leg has come.
struct LegProgress<'a> {
    leg: &'a Leg,
    /// For each target, the packets that may still be sent to it.
    credits: Vec<usize>,
    /// Full packets that wait for a credit, the oldest first.
    held: Vec<Packet>,
    /// The number of sent packets whose credits have yet to come back.
    unanswered: usize,
    /// Whether the workers have handed over their last packets.
    is_closed: bool,
    has_told_end: bool,
    /// The number of sources that have yet to send `End`.
    sources: usize,
}

/// Carries an exchange to its end. `for_receiving` is the packets that `Queues::new` returned.
/// Collective.
pub(crate) fn run(comm: &Comm, queues: &Queues, for_receiving: Vec<Packet>) -> Result<()> {
    let progress = |leg| LegProgress::new(leg, queues.sizes.credits);
    let mut driver = Driver {
        comm,
        queues,
        endpoint: comm.transport.open_endpoint(),
        legs: queues.legs.iter().map(progress).collect(),
        has_told_halt: false,
    };
    for packet in for_receiving {
        driver.endpoint.receive(packet);
    }
    let mut backoff = Backoff::default();
    let mut events = Vec::new();
    loop {
        let has_handed_over = driver.collect();
        driver.send();
        if driver.legs.iter().all(|progress| progress.has_told_end && progress.sources == 0) {
            return Ok(());
        }
        driver.endpoint.poll(&mut events)?;
        let has_news = !events.is_empty();
        let is_awaited = driver.deliver(&mut events);
        if has_handed_over || has_news || !is_awaited {
            backoff = Backoff::default();
        }
        if !has_news {
            driver.endpoint.pause(if is_awaited { backoff.next_pause() } else { IDLE_PAUSE });
        }
    }
}

impl<'a> LegProgress<'a> {
    fn new(leg: &'a Leg, credits: usize) -> Self {
        Self {
            leg,
            credits: vec![credits; leg.targets.len()],
            held: Vec::new(),
            unanswered: 0,
            is_closed: false,
            has_told_end: false,
            sources: leg.sources,
        }
    }
}

impl Driver<'_> {
    fn tell(&mut self, to: usize, note: Note) {
        self.comm.transport.count(1);
        self.endpoint.tell(to, note);
    }

    fn tell_targets(&mut self, leg: usize, note: Note) {
        let leg = self.legs[leg].leg;
        for target in leg.peers() {
            self.tell(leg.targets[target], note);
        }
    }

    /// Takes the packets that the workers have filled or finished reading, and returns whether
    /// there were any.
    fn collect(&mut self) -> bool {
        let is_halted = self.queues.halted().is_some();
        let mut taken = Vec::new();
        let mut has_full = false;
        for (progress, queues) in self.legs.iter_mut().zip(&mut self.queues.state().legs) {
            has_full |= !queues.full.is_empty();
            progress.held.append(&mut queues.full);
            progress.is_closed = is_halted || queues.senders == 0;
            taken.append(&mut queues.taken);
            if is_halted {
                progress.held.clear();
                taken.extend(queues.arrived.drain(..));
            }
        }
        if is_halted && !std::mem::replace(&mut self.has_told_halt, true) {
            for leg in 0..self.legs.len() {
                if !self.legs[leg].has_told_end {
                    self.tell_targets(leg, Note::Halt);
                }
            }
        }
        let has_any = has_full || !taken.is_empty();
        for packet in taken {
            let (peer, leg) = (packet.peer, packet.leg);
            self.endpoint.receive(packet);
            self.tell(peer, Note::Credit { leg });
        }
        has_any
    }

    /// Sends the packets that have credits, and ends the legs that have nothing more to send.
    fn send(&mut self) {
        for index in 0..self.legs.len() {
            let progress = &mut self.legs[index];
            let LegProgress { leg, credits, held, unanswered, .. } = progress;
            let spend_credit = |packet: &mut Packet| {
                let left = &mut credits[leg.index_of(packet.peer)];
                left.checked_sub(1).map(|fewer| *left = fewer).is_some()
            };
            for packet in held.extract_if(.., spend_credit) {
                *unanswered += 1;
                self.comm.transport.count(packet.len);
                self.endpoint.send(packet);
            }
            if progress.is_closed
                && progress.held.is_empty()
                && progress.unanswered == 0
                && !progress.has_told_end
            {
                progress.has_told_end = true;
                self.tell_targets(index, Note::End { leg: index });
            }
        }
    }

    /// Passes the network's `events` on to the queues, and returns whether a worker is waiting for
    /// the driver.
    fn deliver(&mut self, events: &mut Vec<NetworkEvent>) -> bool {
        let is_halt = |event: &_| matches!(event, NetworkEvent::Noted { note: Note::Halt, .. });
        if events.iter().any(is_halt) {
            self.queues.halt(Halt::FailedElsewhere);
        }
        let mut state = self.queues.state();
        let mut concerns_workers = false;
        for event in events.drain(..) {
            concerns_workers |= !matches!(event, NetworkEvent::Noted { .. });
            match event {
                NetworkEvent::Sent(packet) => state.legs[packet.leg].empty.push(packet),
                NetworkEvent::Received(packet) => state.legs[packet.leg].arrived.push_back(packet),
                NetworkEvent::Noted { from, note: Note::Credit { leg } } => {
                    let progress = &mut self.legs[leg];
                    progress.credits[progress.leg.index_of(from)] += 1;
                    progress.unanswered -= 1;
                }
                NetworkEvent::Noted { note: Note::End { leg }, .. } => self.legs[leg].sources -= 1,
                NetworkEvent::Noted { note: Note::Halt, .. } => (),
            }
        }
        for (progress, queues) in self.legs.iter().zip(&mut state.legs) {
            concerns_workers |= progress.sources == 0 && !queues.has_ended;
            queues.has_ended = progress.sources == 0;
        }
        let is_awaited = state.waiting > 0 || self.legs.iter().all(|progress| progress.is_closed);
        if concerns_workers {
            self.queues.announce(state);
        }
        is_awaited
    }
}

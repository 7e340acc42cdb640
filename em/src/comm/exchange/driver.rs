//! The main thread's part in an exchange: it moves packets between the queues and the network.
//!
//! It runs until every leg has ended in both directions, also after a failure. So nothing is left on
//! the way that a later step could take for its own.

use std::time::Duration;

use super::{Halt, Leg, Link, LinkEvent, Note, Packet, Queues};
use crate::{
    Result,
    comm::{Comm, backoff::Backoff},
};

/// While no worker waits, the driver looks at the network for each full packet, and at least this often.
/// Each look takes the core from a worker, and costs it far more than copying a packet does.
const IDLE_PAUSE: Duration = Duration::from_millis(4);

struct Driver<'a> {
    comm: &'a Comm,
    queues: &'a Queues,
    link: Box<dyn Link + 'a>,
    legs: Vec<Flow<'a>>,
    has_told_halt: bool,
}

/// How far one leg has come.
struct Flow<'a> {
    leg: &'a Leg,
    /// For each target.
    credits: Vec<usize>,
    /// Full packets that wait for a credit, the oldest first.
    held: Vec<Packet>,
    /// The packets whose credits have yet to come back.
    unanswered: usize,
    /// Whether the workers have handed over their last packets.
    is_closed: bool,
    has_told_end: bool,
    /// The sources that have yet to say `End`.
    sources: usize,
}

/// Carries an exchange to its end. `for_receiving` came with the queues. Collective.
pub(crate) fn run(comm: &Comm, queues: &Queues, for_receiving: Vec<Packet>) -> Result<()> {
    let flow = |leg| Flow::new(leg, queues.sizes.credits);
    let mut driver = Driver {
        comm,
        queues,
        link: comm.transport.open_link(),
        legs: queues.legs.iter().map(flow).collect(),
        has_told_halt: false,
    };
    for packet in for_receiving {
        driver.link.receive(packet);
    }
    let mut backoff = Backoff::default();
    let mut events = Vec::new();
    loop {
        let has_handed_over = driver.collect();
        driver.send();
        if driver.legs.iter().all(|flow| flow.has_told_end && flow.sources == 0) {
            return Ok(());
        }
        driver.link.poll(&mut events)?;
        let has_news = !events.is_empty();
        let is_awaited = driver.deliver(&mut events);
        if has_handed_over || has_news || !is_awaited {
            backoff = Backoff::default();
        }
        if !has_news {
            driver.link.pause(if is_awaited { backoff.next_pause() } else { IDLE_PAUSE });
        }
    }
}

impl<'a> Flow<'a> {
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
        self.link.tell(to, note);
    }

    fn tell_targets(&mut self, leg: usize, note: Note) {
        let leg = self.legs[leg].leg;
        for target in leg.peers() {
            self.tell(leg.targets[target], note);
        }
    }

    /// Takes what the workers have left in the queues, and says whether there was anything.
    fn collect(&mut self) -> bool {
        let is_halted = self.queues.halted().is_some();
        let mut taken = Vec::new();
        let mut has_full = false;
        for (flow, queues) in self.legs.iter_mut().zip(&mut self.queues.state().legs) {
            has_full |= !queues.full.is_empty();
            flow.held.append(&mut queues.full);
            flow.is_closed = is_halted || queues.senders == 0;
            taken.append(&mut queues.taken);
            if is_halted {
                flow.held.clear();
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
            self.link.receive(packet);
            self.tell(peer, Note::Credit { leg });
        }
        has_any
    }

    /// Sends the packets that have credits, and ends the legs that have no more.
    fn send(&mut self) {
        for index in 0..self.legs.len() {
            let flow = &mut self.legs[index];
            let Flow { leg, credits, held, unanswered, .. } = flow;
            let spend_credit = |packet: &mut Packet| {
                let left = &mut credits[leg.index_of(packet.peer)];
                left.checked_sub(1).map(|fewer| *left = fewer).is_some()
            };
            for packet in held.extract_if(.., spend_credit) {
                *unanswered += 1;
                self.comm.transport.count(packet.len);
                self.link.send(packet);
            }
            if flow.is_closed && flow.held.is_empty() && flow.unanswered == 0 && !flow.has_told_end
            {
                flow.has_told_end = true;
                self.tell_targets(index, Note::End { leg: index });
            }
        }
    }

    /// Passes on what the network has brought, and says whether a worker was waiting.
    fn deliver(&mut self, events: &mut Vec<LinkEvent>) -> bool {
        let is_halt = |event: &_| matches!(event, LinkEvent::Noted { note: Note::Halt, .. });
        if events.iter().any(is_halt) {
            self.queues.halt(Halt::FailedElsewhere);
        }
        let mut state = self.queues.state();
        let mut concerns_workers = false;
        for event in events.drain(..) {
            concerns_workers |= !matches!(event, LinkEvent::Noted { .. });
            match event {
                LinkEvent::Sent(packet) => state.legs[packet.leg].empty.push(packet),
                LinkEvent::Received(packet) => state.legs[packet.leg].arrived.push_back(packet),
                LinkEvent::Noted { from, note: Note::Credit { leg } } => {
                    let flow = &mut self.legs[leg];
                    flow.credits[flow.leg.index_of(from)] += 1;
                    flow.unanswered -= 1;
                }
                LinkEvent::Noted { note: Note::End { leg }, .. } => self.legs[leg].sources -= 1,
                LinkEvent::Noted { note: Note::Halt, .. } => (),
            }
        }
        for (flow, queues) in self.legs.iter().zip(&mut state.legs) {
            concerns_workers |= flow.sources == 0 && !queues.has_ended;
            queues.has_ended = flow.sources == 0;
        }
        let is_awaited = state.waiting > 0 || self.legs.iter().all(|flow| flow.is_closed);
        if concerns_workers {
            self.queues.announce(state);
        }
        is_awaited
    }
}

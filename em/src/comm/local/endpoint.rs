//! An exchange's packets and notes between the threads of one process.

use std::{
    collections::VecDeque,
    sync::Mutex,
    thread::{self, Thread},
    time::Duration,
};

use crate::{
    Error, ErrorKind, Result,
    comm::packet::{Endpoint, NetworkEvent, Note, Packet},
    lock,
};

/// The shortest pause. Hundreds of ranks may share a few cores, and frequent polls would crowd out
/// their work.
const LEAST_PAUSE: Duration = Duration::from_millis(20);

/// The messages that were sent to one rank, and that it has yet to poll.
#[derive(Default)]
pub(super) struct Inbox {
    messages: VecDeque<(usize, Message)>,
    /// The rank's main thread, once it has opened an endpoint.
    driver: Option<Thread>,
    /// Whether some rank has panicked, and will send no more.
    is_broken: bool,
}

enum Message {
    Words { leg: usize, words: Vec<u64> },
    Note(Note),
}

impl Inbox {
    pub(super) fn set_broken(&mut self) {
        self.is_broken = true;
        self.driver.iter().for_each(Thread::unpark);
    }
}

pub(super) struct LocalEndpoint<'a> {
    rank: usize,
    inboxes: &'a [Mutex<Inbox>],
    ready: Vec<Packet>,
    sent: Vec<Packet>,
}

impl<'a> LocalEndpoint<'a> {
    pub(super) fn new(rank: usize, inboxes: &'a [Mutex<Inbox>]) -> Self {
        lock(&inboxes[rank]).driver = Some(thread::current());
        Self { rank, inboxes, ready: Vec::new(), sent: Vec::new() }
    }

    fn post(&self, to: usize, message: Message) {
        let mut inbox = lock(&self.inboxes[to]);
        inbox.messages.push_back((self.rank, message));
        inbox.driver.iter().for_each(Thread::unpark);
    }

    /// Copies a message to a packet that was held ready for it.
    fn fill(&mut self, peer: usize, leg: usize, words: &[u64]) -> Result<Packet> {
        let Some(index) = self.ready.iter().position(|packet| packet.leg == leg) else {
            return Err(Error::new(ErrorKind::Internal, "a packet was sent with no credit"));
        };
        let mut packet = self.ready.swap_remove(index);
        packet.slot[..words.len()].copy_from_slice(words);
        Ok(Packet { len: words.len(), peer, ..packet })
    }
}

impl Endpoint for LocalEndpoint<'_> {
    fn send(&mut self, packet: Packet) {
        let words = packet.slot[..packet.len].to_vec();
        self.post(packet.peer, Message::Words { leg: packet.leg, words });
        self.sent.push(packet);
    }

    fn receive(&mut self, packet: Packet) {
        self.ready.push(packet);
    }

    fn tell(&mut self, to: usize, note: Note) {
        self.post(to, Message::Note(note));
    }

    fn poll(&mut self, events: &mut Vec<NetworkEvent>) -> Result<()> {
        events.extend(self.sent.drain(..).map(NetworkEvent::Sent));
        let mut inbox = lock(&self.inboxes[self.rank]);
        if inbox.is_broken {
            return Err(rank_left());
        }
        let messages = std::mem::take(&mut inbox.messages);
        drop(inbox);
        for (from, message) in messages {
            events.push(match message {
                Message::Words { leg, words } => {
                    NetworkEvent::Received(self.fill(from, leg, &words)?)
                }
                Message::Note(note) => NetworkEvent::Noted { from, note },
            });
        }
        Ok(())
    }

    fn pause(&self, longest: Duration) {
        // A message unparks the thread. A worker that has read a packet does not, so the pause
        // needs a timeout.
        thread::park_timeout(longest.max(LEAST_PAUSE));
    }
}

pub(super) fn rank_left() -> Error {
    Error::new(ErrorKind::Internal, "a rank left in mid-job")
}

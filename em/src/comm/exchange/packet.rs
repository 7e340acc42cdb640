//! What travels in an exchange, and the interface to the network that carries it.

use std::time::Duration;

use crate::{Result, slot::Slot};

/// A buffer for one message.
pub(crate) struct Packet {
    pub slot: Slot,
    /// The words that are filled.
    pub len: usize,
    /// The index of the leg whose packets it is one of.
    pub leg: usize,
    /// The process that it goes to, or came from.
    pub peer: usize,
}

/// What one rank tells another about a leg. Notes arrive in the order in which they were sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Note {
    /// One of your packets has been taken, and there is room for another.
    Credit { leg: usize },
    /// I send no more, and all my credits are back.
    End { leg: usize },
    /// Some rank has failed, so what I sent is not all. An `End` still follows.
    Halt,
}

impl Note {
    /// For a transport that sends a note's place in this list.
    #[cfg(feature = "mpi")]
    pub(crate) const ALL: [Self; 5] = [
        Self::Credit { leg: 0 },
        Self::Credit { leg: 1 },
        Self::End { leg: 0 },
        Self::End { leg: 1 },
        Self::Halt,
    ];
}

pub(crate) enum LinkEvent {
    /// The packet may be filled again.
    Sent(Packet),
    Received(Packet),
    Noted {
        from: usize,
        note: Note,
    },
}

/// A rank's end of the network for one exchange. No call waits for another rank. Dropping it waits
/// until all that was sent has left, and takes back the packets that nothing arrived in.
pub(crate) trait Link {
    fn send(&mut self, packet: Packet);
    /// Holds a packet ready for a message of its leg, from any process.
    fn receive(&mut self, packet: Packet);
    fn tell(&mut self, to: usize, note: Note);
    /// Adds what has happened since the last call.
    fn poll(&mut self, events: &mut Vec<LinkEvent>) -> Result<()>;
    /// Parks the thread, for no longer than this if something can happen that does not unpark it.
    fn pause(&self, longest: Duration);
}

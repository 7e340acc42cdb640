//! The messages of an exchange, and the interface to the network that carries them.

use std::time::Duration;

use crate::{Result, slot::Slot};

/// A buffer for one message.
pub(crate) struct Packet {
    pub slot: Slot,
    /// The number of words that are filled.
    pub len: usize,
    /// The index of the leg that the packet belongs to.
    pub leg: usize,
    /// The process that the packet goes to, or came from.
    pub peer: usize,
}

/// A control message from one rank to another. Notes arrive in the order in which they were sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Note {
    /// The sender of the note has consumed a packet, and has room for another.
    Credit { leg: usize },
    /// The sender has no more packets for this leg, and all its credits are back.
    End { leg: usize },
    /// Some rank has failed, so the sender's packets are incomplete. An `End` still follows.
    Halt,
}

impl Note {
    /// All notes, for a transport that sends a note as its index in this list.
    #[cfg(feature = "mpi")]
    pub(crate) const ALL: [Self; 5] = [
        Self::Credit { leg: 0 },
        Self::Credit { leg: 1 },
        Self::End { leg: 0 },
        Self::End { leg: 1 },
        Self::Halt,
    ];
}

pub(crate) enum NetworkEvent {
    /// The packet has left, and may be filled again.
    Sent(Packet),
    Received(Packet),
    Noted {
        from: usize,
        note: Note,
    },
}

/// A rank's end of the network for one exchange. No method waits for another rank. Dropping an
/// endpoint waits until all its messages have left, and cancels the receives that got no message.
pub(crate) trait Endpoint {
    fn send(&mut self, packet: Packet);
    /// Holds a packet ready for a message of its leg, from any process.
    fn receive(&mut self, packet: Packet);
    fn tell(&mut self, to: usize, note: Note);
    /// Appends to `events` what has happened since the last call.
    fn poll(&mut self, events: &mut Vec<NetworkEvent>) -> Result<()>;
    /// Parks the thread. If an event can come without unparking it, the pause lasts about `longest`
    /// at most.
    fn pause(&self, longest: Duration);
}

//! Moving packets between the ranks while their workers make and store records.
//!
//! A worker fills a [`Packet`] for each peer, and puts full ones in the rank's [`Queues`]. The main
//! thread, the [`driver`], sends them on, and queues those that arrive for any worker to take. No
//! rank waits for another until it runs out of packets.
//!
//! A rank may send only as many packets to a peer as it has **credits**, for each of which the peer
//! holds a packet ready. So no skew can overrun a rank's memory, or pile up inside MPI.
//!
//! Where packets for all ranks would be small, records take two [`Leg`]s, through a relay. Each leg
//! has its own packets, and those of the last can always be stored. So the ranks cannot all wait.

pub(crate) mod driver;
mod legs;
mod packet;
mod queues;
mod sender;
mod sizes;

pub use self::sizes::ExchangeSizes;
pub(crate) use self::{
    legs::Leg,
    packet::{Link, LinkEvent, Note, Packet},
    queues::{Halt, Queues},
    sender::PacketSender,
};

//! Moving packets between the ranks while their workers make and store records.
//!
//! A worker fills a packet for each peer, and puts full packets in the rank's [`Queues`]. The main
//! thread, the [`driver`], sends them on, and queues the packets that arrive for any worker to
//! take. No rank waits for another until it runs out of packets.
//!
//! A rank may send only as many packets to a peer as it has **credits**. For each credit, the peer
//! holds an empty packet ready. So no skew can overrun a rank's memory, or pile up inside MPI.
//!
//! Where a packet for every rank would make packets small, records travel in two hops, or [`Leg`]s,
//! through a relay. Each leg has its own packets, and the packets of the last leg can always be
//! stored. So the ranks cannot deadlock.

pub(crate) mod driver;
mod legs;
mod queues;
mod sender;
mod sizes;

pub use self::sizes::ExchangeSizes;
pub(crate) use self::{
    legs::Leg,
    queues::{Halt, Queues},
    sender::PacketSender,
};

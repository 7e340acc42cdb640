//! The packets that one worker is filling on one leg.

use super::queues::Queues;
use crate::{Result, comm::packet::Packet};

/// Consumes the packets that have arrived on a leg and on later legs, while a worker waits.
pub(crate) type Serve<'a> = &'a mut dyn FnMut() -> Result<()>;

pub(crate) struct PacketSender<'a> {
    queues: &'a Queues,
    leg: usize,
    /// For each target, the packet that is being filled.
    open: Vec<Option<Packet>>,
}

impl<'a> PacketSender<'a> {
    pub(crate) fn new(queues: &'a Queues, leg: usize) -> Self {
        Self { queues, leg, open: queues.legs[leg].targets.iter().map(|_| None).collect() }
    }

    /// Returns a packet for `target` with room for `words` more words. If the current packet has
    /// too little room, it is sent, and this waits for an empty packet.
    pub(crate) fn with_room(
        &mut self,
        target: usize,
        words: usize,
        serve: Serve,
    ) -> Result<&mut Packet> {
        let has_room = |packet: &mut Packet| packet.len + words <= packet.slot.len();
        let packet = match self.open[target].take_if(has_room) {
            Some(packet) => packet,
            None => {
                self.send(target);
                let empty = self.queues.wait_for(self.leg, |leg| leg.empty.pop(), serve)?;
                Packet { len: 0, peer: self.queues.legs[self.leg].targets[target], ..empty }
            }
        };
        Ok(self.open[target].insert(packet))
    }

    fn send(&mut self, target: usize) {
        if let Some(packet) = self.open[target].take() {
            self.queues.hand_over(self.leg, |leg| leg.full.push(packet));
        }
    }

    /// Sends what is left, and waits until nothing more can arrive on this leg.
    pub(crate) fn finish(&mut self, serve: Serve) -> Result<()> {
        let left = self.queues.legs[self.leg].peers().filter_map(|target| self.open[target].take());
        self.queues.hand_over(self.leg, |leg| {
            leg.full.extend(left);
            leg.senders -= 1;
        });
        self.queues.wait_for(self.leg, |leg| leg.has_ended.then_some(()), serve)
    }
}

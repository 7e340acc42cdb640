//! Extents in a packet. Each has a frame in its first word, where the disk will have its checksum.

use bytemuck::{Pod, Zeroable};

use crate::comm::exchange::Packet;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Frame {
    /// Among the receiver's, if the sender knows it.
    pub bucket: u32,
    /// See `Partition::tally`.
    pub tally: u16,
    /// The extent's words.
    pub len: u16,
}

impl Frame {
    /// Adds to a packet the extent that `fill` writes, which returns its length.
    pub(super) fn append(
        packet: &mut Packet,
        bucket: usize,
        tally: u64,
        fill: impl FnOnce(&mut [u64]) -> usize,
    ) {
        let out = &mut packet.slot[packet.len..];
        let len = fill(out);
        let short = |number| u16::try_from(number).expect("an extent is short");
        let frame = Self { bucket: bucket as u32, tally: short(tally), len: short(len as u64) };
        out[0] = bytemuck::cast(frame);
        packet.len += len;
    }

    /// Those of a packet, each with the words from its extent on.
    pub(super) fn all_in(packet: &Packet) -> impl Iterator<Item = (Self, &[u64])> {
        let mut start = 0;
        std::iter::from_fn(move || {
            let frame: Self = bytemuck::cast(*packet.slot[..packet.len].get(start)?);
            let rest = &packet.slot[start..];
            start += usize::from(frame.len);
            Some((frame, rest))
        })
    }
}

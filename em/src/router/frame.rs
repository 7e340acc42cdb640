//! Extents in a packet. The first word of an extent, which holds its checksum on disk, holds a
//! frame in a packet.

use bytemuck::{Pod, Zeroable};

use crate::comm::packet::Packet;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Frame {
    /// The bucket's number on the receiving rank, or 0 if the receiver regroups the records.
    pub bucket: u16,
    /// The extent's length in words.
    pub len: u16,
    /// The records' `Partition::tally`.
    pub tally: u32,
}

impl Frame {
    /// Appends an extent to `packet`. `fill` writes the extent and returns its length.
    pub(super) fn append(
        packet: &mut Packet,
        bucket: usize,
        tally: u64,
        fill: impl FnOnce(&mut [u64]) -> usize,
    ) {
        let out = &mut packet.slot[packet.len..];
        let len = fill(out);
        let short = |number| u16::try_from(number).expect("extents are short, and buckets few");
        let frame = Self { bucket: short(bucket), len: short(len), tally: tally as u32 };
        out[0] = bytemuck::cast(frame);
        packet.len += len;
    }

    /// The frames in `packet`, each with the packet's words from the start of its extent on.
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

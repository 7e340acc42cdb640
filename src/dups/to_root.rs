//! Sending rank 0 the strings that all ranks have spooled, in order.

use sufflux_em::{
    RankContext, Result,
    comm::ProcessRank,
    scratch::{Spool, Spooled},
};

/// The usual size of a message. It lies on the heap, as do a few copies of it.
const MESSAGE_BYTES: usize = 128 << 10;

/// Calls `visit` on rank 0 with the bytes of each rank's strings in turn, a message at a time.
/// Collective.
pub fn send(
    ctx: &RankContext,
    spool: &Spool,
    mut next_string: impl FnMut() -> Result<Option<Spooled>>,
    mut visit: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let comm = ctx.comm;
    let mut reader = spool.reader(&ctx.budget, Spooled::default())?;
    let mut next_bytes = || {
        let mut bytes = Vec::new();
        while bytes.len() < MESSAGE_BYTES {
            ctx.watch.check()?;
            if reader.is_at_end() {
                let Some(string) = next_string()? else { break };
                reader.turn_to(string);
            }
            bytes.extend(reader.next(MESSAGE_BYTES - bytes.len())?);
        }
        Ok::<_, sufflux_em::Error>(bytes)
    };
    let mut bytes = next_bytes()?;
    while let Some(sender) = comm.first_with(!bytes.is_empty())? {
        let is_sender = sender == comm.rank();
        if sender != ProcessRank::ROOT {
            let mut messages = vec![Vec::new(); comm.size()];
            if is_sender {
                let message = &mut messages[ProcessRank::ROOT.index()];
                message.resize(1 + bytes.len().div_ceil(8), bytes.len() as u64);
                bytemuck::cast_slice_mut(&mut message[1..])[..bytes.len()].copy_from_slice(&bytes);
            }
            if let [len, words @ ..] = &comm.all_to_all(&messages)?[sender.index()][..] {
                visit(&bytemuck::cast_slice(words)[..*len as usize])?;
            }
        } else if is_sender {
            visit(&bytes)?;
        }
        if is_sender {
            bytes = next_bytes()?;
        }
    }
    Ok(())
}

//! An exchange's packets and notes as MPI messages.
//!
//! The `mpi` crate can test only one request at a time, or hold many only within a scope. So this
//! file uses MPI's raw requests.

use std::{ffi::c_int, mem::MaybeUninit, thread, time::Duration};

use mpi::{
    datatype::Equivalence,
    ffi::{self, MPI_Request, MPI_Status},
    point_to_point::Status,
    raw::AsRaw,
    topology::SimpleCommunicator,
    traits::{Communicator, Source},
};

use super::poll::{POLLS, abort_if_requested, poll_until};
use crate::{
    Result,
    comm::packet::{Endpoint, NetworkEvent, Note, Packet},
};

/// The tag of the collectives' messages. An exchange uses the tags after it.
pub(super) const COLLECTIVE_TAG: c_int = 0;
const NOTE_TAG: c_int = COLLECTIVE_TAG + 1;
/// A packet's tag is this plus its leg.
const FIRST_PACKET_TAG: c_int = NOTE_TAG + 1;

/// The message for each note, which is the note's index in `Note::ALL`. A send needs a buffer that
/// outlives it, so these are static.
static NOTE_CODES: [u64; Note::ALL.len()] = [0, 1, 2, 3, 4];

pub(super) struct MpiEndpoint<'a> {
    world: &'a SimpleCommunicator,
    requests: Vec<MPI_Request>,
    /// The transfer of each request, which keeps the request's words alive.
    transfers: Vec<Transfer>,
    /// Output buffers for `MPI_Testsome`.
    indices: Vec<c_int>,
    statuses: Vec<MPI_Status>,
}

enum Transfer {
    Send(Packet),
    Receive(Packet),
    Note,
}

impl<'a> MpiEndpoint<'a> {
    pub(super) fn new(world: &'a SimpleCommunicator) -> Self {
        Self {
            world,
            requests: Vec::new(),
            transfers: Vec::new(),
            indices: Vec::new(),
            statuses: Vec::new(),
        }
    }

    /// # Safety
    /// `words` must stay allocated and unchanged for as long as `holder` exists.
    unsafe fn start_send(&mut self, words: *const [u64], to: usize, tag: c_int, holder: Transfer) {
        let mut request = MaybeUninit::uninit();
        // SAFETY: the caller's promise, and the transfer is held until its request is complete.
        self.requests.push(unsafe {
            ffi::MPI_Isend(
                words.cast(),
                words.len() as c_int,
                u64::equivalent_datatype().as_raw(),
                to as c_int,
                tag,
                self.world.as_raw(),
                request.as_mut_ptr(),
            );
            request.assume_init()
        });
        self.transfers.push(holder);
    }

    /// Lets MPI make progress, and calls `visit` with each transfer that is then complete.
    fn complete_some(&mut self, mut visit: impl FnMut(Transfer, Status)) {
        let len = self.requests.len();
        if len == 0 {
            return;
        }
        self.indices.clear();
        self.indices.reserve(len);
        self.statuses.clear();
        self.statuses.reserve(len);
        let mut count = 0;
        // SAFETY: both lists have room for every request, and MPI fills the first `count` entries
        // of each. No request is null, so `count` is not `MPI_UNDEFINED`.
        unsafe {
            ffi::MPI_Testsome(
                len as c_int,
                self.requests.as_mut_ptr(),
                &mut count,
                self.indices.as_mut_ptr(),
                self.statuses.as_mut_ptr(),
            );
            self.indices.set_len(count as usize);
            self.statuses.set_len(count as usize);
        }
        let mut complete: Vec<_> = self.indices.iter().zip(&self.statuses).collect();
        // Remove from the highest index down, since `swap_remove` moves only the last request.
        complete.sort_unstable_by_key(|&(index, _)| std::cmp::Reverse(index));
        for (&index, &status) in complete {
            self.requests.swap_remove(index as usize);
            visit(self.transfers.swap_remove(index as usize), Status::from_raw(status));
        }
    }
}

impl Endpoint for MpiEndpoint<'_> {
    fn send(&mut self, packet: Packet) {
        let words = packet.slot.raw(packet.len);
        let tag = FIRST_PACKET_TAG + packet.leg as c_int;
        // SAFETY: the transfer owns the words.
        unsafe { self.start_send(words, packet.peer, tag, Transfer::Send(packet)) }
    }

    fn receive(&mut self, packet: Packet) {
        let words = packet.slot.raw(packet.slot.len());
        let mut request = MaybeUninit::uninit();
        // SAFETY: the transfer owns the words, and is held until its request is complete.
        self.requests.push(unsafe {
            ffi::MPI_Irecv(
                words.cast(),
                words.len() as c_int,
                u64::equivalent_datatype().as_raw(),
                ffi::RSMPI_ANY_SOURCE,
                FIRST_PACKET_TAG + packet.leg as c_int,
                self.world.as_raw(),
                request.as_mut_ptr(),
            );
            request.assume_init()
        });
        self.transfers.push(Transfer::Receive(packet));
    }

    fn tell(&mut self, to: usize, note: Note) {
        let code = Note::ALL.iter().position(|&other| other == note).expect("all are listed");
        // SAFETY: the word is static.
        unsafe { self.start_send(&NOTE_CODES[code..=code], to, NOTE_TAG, Transfer::Note) }
    }

    fn poll(&mut self, events: &mut Vec<NetworkEvent>) -> Result<()> {
        for _ in 0..POLLS {
            self.complete_some(|transfer, status| match transfer {
                Transfer::Send(packet) => events.push(NetworkEvent::Sent(packet)),
                Transfer::Receive(packet) => {
                    let len = status.count(u64::equivalent_datatype()) as usize;
                    let peer = status.source_rank() as usize;
                    events.push(NetworkEvent::Received(Packet { len, peer, ..packet }));
                }
                Transfer::Note => (),
            });
            let anyone = self.world.any_process();
            while let Some((message, status)) = anyone.immediate_matched_probe_with_tag(NOTE_TAG) {
                let note = Note::ALL[message.matched_receive::<u64>().0 as usize];
                events.push(NetworkEvent::Noted { from: status.source_rank() as usize, note });
            }
            if !events.is_empty() {
                break;
            }
        }
        Ok(())
    }

    fn pause(&self, longest: Duration) {
        abort_if_requested();
        thread::park_timeout(longest);
    }
}

impl Drop for MpiEndpoint<'_> {
    fn drop(&mut self) {
        if thread::panicking() {
            // The job is about to be aborted, and MPI may use the words until then.
            return std::mem::forget(std::mem::take(&mut self.transfers));
        }
        for (request, transfer) in self.requests.iter_mut().zip(&self.transfers) {
            if matches!(transfer, Transfer::Receive(_)) {
                // SAFETY: the request is active, and is completed below.
                unsafe { ffi::MPI_Cancel(request) };
            }
        }
        poll_until(|| {
            self.complete_some(|_, _| ());
            self.requests.is_empty()
        });
    }
}

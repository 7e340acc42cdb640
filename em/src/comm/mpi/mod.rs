//! Ranks as the processes of an MPI job.
//!
//! MPI's blocking calls spin, and the main thread shares its core with a worker. So every call that
//! moves data is nonblocking, and the thread sleeps between polls, as `poll` arranges. This file
//! has the session and the collectives' transport, and `endpoint` carries an exchange's packets.

mod endpoint;
mod poll;

use std::{ops::Range, thread};

use mpi::{
    Threading,
    environment::Universe,
    request::{Request, Scope, scope},
    topology::SimpleCommunicator,
    traits::{Communicator, CommunicatorCollectives, Destination, Source},
};

use self::{
    endpoint::{COLLECTIVE_TAG, MpiEndpoint},
    poll::{ABORT_REQUEST, poll_until},
};
use super::{communicator::Comm, packet::Endpoint, transport::Transport};
use crate::{Error, ErrorKind, Result};

/// The most words in one message. MPI's `i32` counts would allow far more. But a completed message
/// is the only sign of progress, and without that sign the polls of a long transfer become rare.
const MESSAGE_WORDS: usize = 1 << 15;
const _: () = assert!(MESSAGE_WORDS <= i32::MAX as usize);

/// MPI has hwloc survey the node, and these plugins load megabytes of libraries that count against
/// the memory budget. They find GPUs and displays, or stand in for hwloc's own XML parser. The PCI
/// plugin stays, because MPI picks the nearest network card by it.
const NEEDLESS_PLUGINS: &str =
    "hwloc_xml_libxml,hwloc_gl,hwloc_opencl,hwloc_cuda,hwloc_nvml,hwloc_rsmi,hwloc_levelzero";
/// Open MPI's default flags also include `put`, which imitates RDMA over TCP. Its handshakes wait
/// behind the data that comes the other way, and leave a link idle for a third of the time.
const TCP_FLAGS: &str = "send,inplace";
/// Environment variables that MPI reads when it starts. They are set only if the user has not set
/// them.
const SETTINGS: [(&str, &str); 2] =
    [("HWLOC_PLUGINS_BLACKLIST", NEEDLESS_PLUGINS), ("OMPI_MCA_btl_tcp_flags", TCP_FLAGS)];

/// This process's part in an MPI job, from `MPI_Init` until it is dropped.
pub struct MpiSession {
    // Fields drop in order, and a communicator must not outlive the universe.
    comm: Comm,
    node: Vec<usize>,
    _universe: Universe,
}

impl MpiSession {
    /// Joins the job. A process can do so once, and should on its main thread.
    ///
    /// # Safety
    /// No other thread may be running, since this and `MPI_Init` change the environment.
    pub unsafe fn start() -> Result<Self> {
        for (name, value) in SETTINGS {
            if std::env::var_os(name).is_none() {
                // SAFETY: the caller vouches that no other thread can be reading the environment.
                unsafe { std::env::set_var(name, value) };
            }
        }
        let (universe, threading) = mpi::initialize_with_threading(Threading::Funneled)
            .ok_or_else(|| Error::new(ErrorKind::Internal, "MPI was started twice"))?;
        if threading < Threading::Funneled {
            let message = "this MPI library forbids threads; use one with MPI_THREAD_FUNNELED";
            return Err(Error::new(ErrorKind::Usage, message));
        }
        let world = universe.world();
        let node = ranks_on_node(&world);
        let rank = world.rank() as usize;
        let size = world.size() as usize;
        Ok(Self { comm: Comm::new(Mpi { world, rank, size }), node, _universe: universe })
    }

    /// All ranks of the job.
    pub fn comm(&self) -> &Comm {
        &self.comm
    }

    /// The ranks that share this node's memory and cores, including this rank.
    pub fn node(&self) -> &[usize] {
        &self.node
    }

    /// Ends every rank with `status`, or returns if no session is running. This is for a panic on
    /// the session's thread, which can no longer join the collective that the others wait in.
    pub fn abort(status: u8) {
        poll::abort(status);
    }

    /// Like `abort`, for any other thread, which may not call MPI. The session's thread aborts as
    /// soon as it next waits for a rank. Returns whether there is a session.
    pub fn request_abort(status: u8) -> bool {
        ABORT_REQUEST.get_or_init(|| status);
        mpi::is_initialized()
    }
}

impl Drop for MpiSession {
    fn drop(&mut self) {
        // `MPI_Finalize` would wait for ranks that are waiting for this rank.
        if thread::panicking() {
            Self::abort(1);
        }
    }
}

fn ranks_on_node(world: &SimpleCommunicator) -> Vec<usize> {
    let node = world.split_shared(world.rank());
    let mut ranks = vec![0; node.size() as usize];
    node.all_gather_into(&world.rank(), &mut ranks[..]);
    ranks.into_iter().map(|rank| rank as usize).collect()
}

/// MPI's own failures end the job inside the library, so no call here returns an error.
struct Mpi {
    world: SimpleCommunicator,
    rank: usize,
    size: usize,
}

impl Transport for Mpi {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn swap(&self, send: &[u64], recv: &mut [u64]) -> Result<()> {
        assert!(send.len().is_multiple_of(self.size) && recv.len() == send.len());
        scope(|scope| complete(vec![self.world.immediate_all_to_all_into(scope, send, recv)]));
        Ok(())
    }

    fn transfer(
        &self,
        send: &[u64],
        to: &[Range<usize>],
        recv: &mut [u64],
        from: &[Range<usize>],
    ) -> Result<()> {
        let mut order: Vec<usize> = (0..self.size).collect();
        order.sort_unstable_by_key(|&rank| (from[rank].start, from[rank].end));
        let ascending: Vec<_> = order.iter().map(|&rank| from[rank].clone()).collect();
        let mut recv_parts: Vec<_> = order.into_iter().zip(split_spans(recv, &ascending)).collect();
        recv_parts.sort_unstable_by_key(|(rank, _)| *rank);
        let own = std::mem::take(&mut recv_parts[self.rank].1);
        let peer = |rank: usize| self.world.process_at_rank(rank as i32);
        // Messages between two ranks match in the order posted, so one tag is enough.
        scope(|scope| {
            let mut requests = Vec::new();
            for (rank, part) in recv_parts {
                for message in split_spans(part, &messages(0..part.len())) {
                    requests.push(peer(rank).immediate_receive_into_with_tag(
                        scope,
                        message,
                        COLLECTIVE_TAG,
                    ));
                }
            }
            // Each rank begins with its successor, so that they do not all send to rank 0 at once.
            for rank in (self.rank + 1..self.size).chain(0..self.rank) {
                for message in messages(to[rank].clone()) {
                    requests.push(peer(rank).immediate_send_with_tag(
                        scope,
                        &send[message],
                        COLLECTIVE_TAG,
                    ));
                }
            }
            own.copy_from_slice(&send[to[self.rank].clone()]);
            complete(requests);
        });
        Ok(())
    }

    fn open_endpoint(&self) -> Box<dyn Endpoint + '_> {
        Box::new(MpiEndpoint::new(&self.world))
    }
}

/// Cuts a span into messages, none of them empty. The cuts depend only on the span's length, so the
/// sender and the receiver cut alike.
fn messages(span: Range<usize>) -> Vec<Range<usize>> {
    let end = span.end;
    span.step_by(MESSAGE_WORDS).map(|start| start..end.min(start + MESSAGE_WORDS)).collect()
}

/// Borrows all `spans` of `words` at once. The spans that are not empty must be disjoint and
/// ascending.
fn split_spans<'a>(mut words: &'a mut [u64], spans: &[Range<usize>]) -> Vec<&'a mut [u64]> {
    let mut taken = 0;
    let next = |span: &Range<usize>| {
        if span.is_empty() {
            return Default::default();
        }
        let (head, rest) = std::mem::take(&mut words).split_at_mut(span.end - taken);
        let part = &mut head[span.start - taken..];
        words = rest;
        taken = span.end;
        part
    };
    spans.iter().map(next).collect()
}

fn complete<'a, S: Scope<'a>>(requests: Vec<Request<'a, [u64], S>>) {
    // A poll of any request advances all of them, so it is enough to watch one at a time.
    for request in requests {
        let mut pending = Some(request);
        poll_until(|| {
            pending = pending.take().and_then(|request| request.test().err());
            pending.is_none()
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_tile_a_span_with_counts_that_fit() {
        let lengths = [0, 1, MESSAGE_WORDS - 1, MESSAGE_WORDS, MESSAGE_WORDS + 1, (1 << 32) + 5];
        for len in lengths {
            let mut end = 7;
            for message in messages(7..7 + len) {
                assert_eq!(message.start, end);
                assert!(i32::try_from(message.len()).is_ok_and(|count| count > 0));
                end = message.end;
            }
            assert_eq!(end, 7 + len);
        }
    }

    #[test]
    fn both_sides_cut_alike() {
        let lengths = |start: usize| -> Vec<_> {
            messages(start..start + 3 * MESSAGE_WORDS + 9).iter().map(Range::len).collect()
        };
        assert_eq!(lengths(0), lengths(12_345));
    }

    #[test]
    fn splitting_skips_gaps_and_empty_spans() {
        let mut words: Vec<u64> = (0..8).collect();
        let parts = split_spans(&mut words, &[1..3, 0..0, 3..4, 6..8, 8..8]);
        assert_eq!(parts, [&[1, 2][..], &[], &[3], &[6, 7], &[]]);
    }
}

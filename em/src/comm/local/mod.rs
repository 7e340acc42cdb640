//! Ranks as threads of one process: the world of a run without MPI, and of the tests.

mod endpoint;

use std::{
    ops::Range,
    panic::resume_unwind,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
};

use self::endpoint::{Inbox, LocalEndpoint, rank_left};
use super::{communicator::Comm, packet::Endpoint, transport::Transport};
use crate::{Result, lock};

impl Comm {
    /// The world of one process.
    pub fn solo() -> Self {
        Self::new(Local::world(1).remove(0))
    }
}

/// Runs `body` on `size` ranks, a thread each, and returns their results in rank order.
pub fn in_process<T: Send>(size: usize, body: impl Fn(&Comm) -> T + Sync) -> Vec<T> {
    std::thread::scope(|scope| {
        let body = &body;
        let spawn = |local| scope.spawn(move || body(&Comm::new(local)));
        let ranks: Vec<_> = Local::world(size).into_iter().map(spawn).collect();
        ranks
            .into_iter()
            .map(|rank| rank.join().unwrap_or_else(|panic| resume_unwind(panic)))
            .collect()
    })
}

/// The words that a rank sends in one round, and the range of them that is meant for each rank.
struct RoundMessage {
    words: Vec<u64>,
    to: Vec<Range<usize>>,
}

/// Where the ranks wait for each other.
#[derive(Default)]
struct Rendezvous {
    arriving: Vec<Option<RoundMessage>>,
    arrived: usize,
    /// The messages of the last complete round. No rank can be more than one round ahead.
    complete: Arc<Vec<RoundMessage>>,
    round: u64,
    rank_left: bool,
}

struct World {
    rendezvous: Mutex<Rendezvous>,
    changed: Condvar,
    /// An inbox for each rank.
    inboxes: Vec<Mutex<Inbox>>,
}

struct Local {
    rank: usize,
    size: usize,
    shared: Arc<World>,
}

impl Local {
    fn world(size: usize) -> Vec<Self> {
        let rendezvous =
            Rendezvous { arriving: (0..size).map(|_| None).collect(), ..Rendezvous::default() };
        let shared = Arc::new(World {
            rendezvous: Mutex::new(rendezvous),
            changed: Condvar::new(),
            inboxes: (0..size).map(|_| Mutex::default()).collect(),
        });
        (0..size).map(|rank| Self { rank, size, shared: shared.clone() }).collect()
    }

    fn rendezvous(&self) -> MutexGuard<'_, Rendezvous> {
        lock(&self.shared.rendezvous)
    }

    /// Waits until every rank has given a message, and returns all messages in rank order.
    fn meet(&self, message: RoundMessage) -> Result<Arc<Vec<RoundMessage>>> {
        let mut rendezvous = self.rendezvous();
        let round = rendezvous.round;
        rendezvous.arriving[self.rank] = Some(message);
        rendezvous.arrived += 1;
        if rendezvous.arrived == self.size {
            rendezvous.complete =
                Arc::new(rendezvous.arriving.iter_mut().filter_map(Option::take).collect());
            rendezvous.arrived = 0;
            rendezvous.round += 1;
            self.shared.changed.notify_all();
        }
        while rendezvous.round == round {
            if rendezvous.rank_left {
                return Err(rank_left());
            }
            rendezvous =
                self.shared.changed.wait(rendezvous).unwrap_or_else(PoisonError::into_inner);
        }
        Ok(rendezvous.complete.clone())
    }
}

impl Drop for Local {
    fn drop(&mut self) {
        self.rendezvous().rank_left = true;
        self.shared.changed.notify_all();
        // Only a panic takes a rank out of an exchange that the others are still in.
        if std::thread::panicking() {
            self.shared.inboxes.iter().for_each(|inbox| lock(inbox).set_broken());
        }
    }
}

impl Transport for Local {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn swap(&self, send: &[u64], recv: &mut [u64]) -> Result<()> {
        let messages = self.meet(RoundMessage { words: send.to_vec(), to: Vec::new() })?;
        let each = send.len() / self.size;
        for (part, from) in recv.chunks_exact_mut(each).zip(messages.iter()) {
            part.copy_from_slice(&from.words[self.rank * each..][..each]);
        }
        Ok(())
    }

    fn transfer(
        &self,
        send: &[u64],
        to: &[Range<usize>],
        recv: &mut [u64],
        from: &[Range<usize>],
    ) -> Result<()> {
        let messages = self.meet(RoundMessage { words: send.to_vec(), to: to.to_vec() })?;
        for (message, span) in messages.iter().zip(from) {
            recv[span.clone()].copy_from_slice(&message.words[message.to[self.rank].clone()]);
        }
        Ok(())
    }

    fn open_endpoint(&self) -> Box<dyn Endpoint + '_> {
        Box::new(LocalEndpoint::new(self.rank, &self.shared.inboxes))
    }
}

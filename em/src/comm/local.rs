//! Ranks as threads of one process: the world of a run without MPI, and of the tests.

use std::{
    ops::Range,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
};

use super::{Comm, Transport};
use crate::{Error, ErrorKind, Result, lock};

/// Runs `body` on `size` ranks, a thread each, and returns their results in rank order.
pub fn in_process<T: Send>(size: usize, body: impl Fn(&Comm) -> T + Sync) -> Vec<T> {
    std::thread::scope(|scope| {
        let body = &body;
        let spawn = |local| scope.spawn(move || body(&Comm::new(local)));
        let ranks: Vec<_> = Local::world(size).into_iter().map(spawn).collect();
        let join = |rank: std::thread::ScopedJoinHandle<T>| rank.join();
        ranks
            .into_iter()
            .map(|r| join(r).unwrap_or_else(|p| std::panic::resume_unwind(p)))
            .collect()
    })
}

struct Letter {
    words: Vec<u64>,
    to: Vec<Range<usize>>,
}

#[derive(Default)]
struct Table {
    arriving: Vec<Option<Letter>>,
    arrived: usize,
    /// The letters of the last complete round. No rank can be more than one round ahead.
    complete: Arc<Vec<Letter>>,
    round: u64,
    deserted: bool,
}

pub(super) struct Local {
    rank: usize,
    size: usize,
    shared: Arc<(Mutex<Table>, Condvar)>,
}

impl Local {
    pub(super) fn world(size: usize) -> Vec<Self> {
        let table = Table { arriving: (0..size).map(|_| None).collect(), ..Table::default() };
        let shared = Arc::new((Mutex::new(table), Condvar::new()));
        (0..size).map(|rank| Self { rank, size, shared: shared.clone() }).collect()
    }

    fn table(&self) -> MutexGuard<'_, Table> {
        lock(&self.shared.0)
    }

    fn meet(&self, letter: Letter) -> Result<Arc<Vec<Letter>>> {
        let mut table = self.table();
        let round = table.round;
        table.arriving[self.rank] = Some(letter);
        table.arrived += 1;
        if table.arrived == self.size {
            table.complete = Arc::new(table.arriving.iter_mut().filter_map(Option::take).collect());
            table.arrived = 0;
            table.round += 1;
            self.shared.1.notify_all();
        }
        while table.round == round {
            if table.deserted {
                return Err(Error::new(ErrorKind::Internal, "a rank left in mid-job"));
            }
            table = self.shared.1.wait(table).unwrap_or_else(PoisonError::into_inner);
        }
        Ok(table.complete.clone())
    }
}

impl Drop for Local {
    fn drop(&mut self) {
        self.table().deserted = true;
        self.shared.1.notify_all();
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
        let letters = self.meet(Letter { words: send.to_vec(), to: Vec::new() })?;
        let each = send.len() / self.size;
        for (part, from) in recv.chunks_exact_mut(each).zip(letters.iter()) {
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
        let letters = self.meet(Letter { words: send.to_vec(), to: to.to_vec() })?;
        for (letter, span) in letters.iter().zip(from) {
            recv[span.clone()].copy_from_slice(&letter.words[letter.to[self.rank].clone()]);
        }
        Ok(())
    }
}

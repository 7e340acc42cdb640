//! Bulk exchange of records in bounded rounds, with back-pressure.
//!
//! Each worker owns one parcel. It fills a bag while the main thread takes its parcel through a
//! round: senders say how much they have for each rank, receivers grant what their inbox holds,
//! and that much moves. So no skew can overrun a rank's memory, or an MPI count.
//!
//! Where that would make messages small, records go through relays. A relay trims the offers that
//! pass through it to what it can hold, and is empty again when the round ends.

use std::{
    ops::Range,
    sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel},
    time::{Duration, Instant},
};

use super::{Comm, Groups, spans};
use crate::{Buffer, Error, ErrorKind, Result, Worker, cpu, router::Emit};

/// A worker with little to send still joins a round this often, so that others can deliver.
const PATIENCE: Duration = Duration::from_millis(10);
/// Set in a round's opening word by a rank that may have more to send.
const BUSY: u64 = 1 << 62;
/// A message of fewer words costs more for being one than for its length.
const USEFUL_WORDS: usize = 1024;

struct Parcel {
    worker: usize,
    width: usize,
    outbox: Buffer,
    /// The words of `outbox` that each rank has yet to get.
    unsent: Vec<Range<usize>>,
    inbox: Buffer,
    received: usize,
    /// As large as the inbox, if records go through relays.
    spare: Option<Buffer>,
    /// The worker has nothing more to send, and only receives.
    finished: bool,
}

/// A worker's connection to the main thread. Sending `None` reports a failure.
pub(crate) struct Line {
    up: Sender<Option<Parcel>>,
    down: Receiver<Parcel>,
    relayed: bool,
}

impl Line {
    pub(crate) fn hang_up(&self) {
        self.up.send(None).ok();
    }
}

/// The main thread's end of the lines.
pub(crate) struct ExchangeDriver {
    up: Receiver<Option<Parcel>>,
    down: Vec<Sender<Parcel>>,
}

pub(crate) fn office(workers: usize, relayed: bool) -> (ExchangeDriver, Vec<Line>) {
    let (sender, up) = channel();
    let (down, receivers): (Vec<_>, Vec<_>) = (0..workers).map(|_| channel()).unzip();
    let lines =
        receivers.into_iter().map(|down| Line { up: sender.clone(), down, relayed }).collect();
    (ExchangeDriver { up, down }, lines)
}

/// The error of a worker that gives up because of a failure elsewhere, which is the one reported.
pub(crate) fn abandoned() -> Error {
    Error::new(ErrorKind::Internal, "another thread failed")
}

impl ExchangeDriver {
    /// Runs rounds until no rank has anything left, or a worker fails.
    pub(crate) fn carry(self, comm: &Comm) -> Result<()> {
        let mut finished = vec![false; self.down.len()];
        let mut idle: Vec<Parcel> = Vec::new();
        loop {
            let busy = finished.contains(&false);
            let wait = match (idle.is_empty(), busy) {
                (true, _) => Duration::MAX,
                (false, true) => PATIENCE,
                (false, false) => Duration::ZERO,
            };
            let mut parcel = match self.up.recv_timeout(wait) {
                Ok(Some(parcel)) if parcel.finished => {
                    finished[parcel.worker] = true;
                    idle.push(parcel);
                    continue;
                }
                Ok(Some(parcel)) => parcel,
                Err(RecvTimeoutError::Timeout) => idle.remove(0),
                Ok(None) | Err(RecvTimeoutError::Disconnected) => return Ok(()),
            };
            if !parcel.round(comm, busy)? {
                return Ok(());
            }
            self.down[parcel.worker].send(parcel).ok();
        }
    }
}

impl Parcel {
    /// Fills the outbox with records, sorted by owner.
    fn load(&mut self, records: &[u64], owners: &[u32]) {
        let mut ends = vec![0; self.unsent.len()];
        owners.iter().for_each(|&owner| ends[owner as usize] += self.width);
        self.unsent = spans(ends.iter().copied());
        ends.iter_mut().zip(&self.unsent).for_each(|(end, span)| *end = span.start);
        let outbox = &mut self.outbox[..];
        cpu::for_width(
            self.width,
            #[inline(always)]
            |width| {
                for (record, &owner) in records.chunks_exact(width).zip(owners) {
                    let end = &mut ends[owner as usize];
                    outbox[*end..][..width].copy_from_slice(record);
                    *end += width;
                }
            },
        );
    }

    /// Returns whether any rank is still busy.
    fn round(&mut self, comm: &Comm, busy: bool) -> Result<bool> {
        let flag = if busy { BUSY } else { 0 };
        let offer = |span: &Range<usize>| (span.len() / self.width) as u64 | flag;
        let (width, room) = (self.width as u64, (self.inbox.len() / self.width) as u64);
        let counts = |offers: &[u64]| offers.iter().map(|offer| offer & !BUSY).collect::<Vec<_>>();
        let trim = |offers: &mut [u64]| {
            let grants =
                self.spare.iter().flat_map(|_| grant(&counts(offers), room)).collect::<Vec<_>>();
            offers
                .iter_mut()
                .zip(grants)
                .for_each(|(offer, granted)| *offer = *offer & BUSY | granted);
        };
        let offers = comm.swap_through(&self.unsent.iter().map(offer).collect::<Vec<_>>(), trim)?;
        if offers.iter().all(|offer| offer & BUSY == 0) {
            return Ok(false);
        }
        // From here on, the lengths count words.
        let got: Vec<_> =
            grant(&counts(&offers), room).iter().map(|granted| granted * width).collect();
        self.received = got.iter().sum::<u64>() as usize;
        let mut take = |granted: Vec<u64>| {
            let next = |(span, granted): (&mut Range<usize>, u64)| {
                span.start += granted as usize;
                span.start - granted as usize..span.start
            };
            self.unsent.iter_mut().zip(granted).map(next).collect::<Vec<_>>()
        };
        if let Some((groups, spare)) = comm.groups.as_ref().zip(self.spare.as_mut()) {
            let (granted, relayed) = groups.reply(&comm.wire, &comm.by_process(&got))?;
            let parcels: Vec<_> =
                take(comm.by_rank(&granted)).into_iter().map(|span| &self.outbox[span]).collect();
            comm.relay(groups, &parcels, (&relayed, &got), [spare, &mut self.inbox])?;
        } else {
            let from = spans(got.iter().map(|&len| len as usize));
            comm.transfer(&self.outbox, &take(comm.swap(&got)?), &mut self.inbox, &from)?;
        }
        Ok(true)
    }
}

/// Gives each sender a fair share of `room`, then hands out what is left.
fn grant(offers: &[u64], room: u64) -> Vec<u64> {
    let fair = room / offers.iter().filter(|&&offer| offer > 0).count().max(1) as u64;
    let mut spare = room - offers.iter().map(|&offer| offer.min(fair)).sum::<u64>();
    let top_up = |&offer: &u64| {
        let extra = offer.saturating_sub(fair).min(spare);
        spare -= extra;
        offer.min(fair) + extra
    };
    offers.iter().map(top_up).collect()
}

/// A worker's way of sending records to other ranks.
pub struct Exchange<'a> {
    line: &'a Line,
    width: usize,
    bag: Buffer,
    addresses: Buffer,
    len: usize,
    /// `None` while the main thread has it.
    parcel: Option<Parcel>,
    posted: Instant,
}

impl<'a> Exchange<'a> {
    /// The words that a post reserves from a worker's share of the budget.
    pub fn words(share: usize, ranks: usize) -> usize {
        if ranks == 1 { 0 } else { (share / 12).min((1 << 18) * ranks.ilog2() as usize) }
    }

    /// Whether records go through relays, where the poorest worker of any rank has this share.
    pub fn is_relayed(share: usize, ranks: usize) -> bool {
        Groups::of(ranks, 0).is_some() && Self::words(share, ranks) / 4 / ranks < USEFUL_WORDS
    }

    /// There is no post in a world of one rank.
    pub fn open(worker: &'a Worker, width: usize) -> Result<Option<Self>> {
        let Some(line) = &worker.line else { return Ok(None) };
        let budget = &worker.budget;
        // Inboxes are a little larger, so that chance seldom makes a parcel take two rounds.
        let quarters = (8 + 5 * (1 + usize::from(line.relayed))) * width + 2;
        let records = (4 * Self::words(budget.total(), worker.ranks) / quarters).max(2);
        let inbox = || budget.reserve("an inbox", (records + records / 4) * width);
        let parcel = Parcel {
            worker: worker.index,
            width,
            outbox: budget.reserve("an outbox", records * width)?,
            unsent: vec![0..0; worker.ranks],
            inbox: inbox()?,
            spare: line.relayed.then(inbox).transpose()?,
            received: 0,
            finished: false,
        };
        let bag = budget.reserve("a mail bag", records * width)?;
        let addresses = budget.reserve("addresses", records.div_ceil(2))?;
        let (parcel, posted) = (Some(parcel), Instant::now());
        Ok(Some(Self { line, width, bag, addresses, len: 0, parcel, posted }))
    }

    /// Sends each record to its owner. Those of `skip`, or of no rank at all, are left out.
    pub fn send(
        &mut self,
        mut records: &[u64],
        mut owners: &[u32],
        skip: u32,
        ranks: u32,
        absorb: Emit,
    ) -> Result<()> {
        while !owners.is_empty() {
            let count = owners.len().min(self.bag.len() / self.width - self.len);
            let (bag, addresses) = (&mut self.bag[..], self.addresses.cast_mut::<u32>());
            let start = self.len;
            let len = cpu::for_width(
                self.width,
                #[inline(always)]
                move |width| {
                    let mut len = start;
                    for (record, &owner) in records.chunks_exact(width).zip(&owners[..count]) {
                        bag[len * width..][..width].copy_from_slice(record);
                        addresses[len] = owner;
                        len += usize::from((owner != skip) & (owner < ranks));
                    }
                    len
                },
            );
            self.len = len;
            (records, owners) = (&records[count * self.width..], &owners[count..]);
            if len * self.width == self.bag.len() {
                self.dispatch(absorb)?;
            }
        }
        Ok(())
    }

    /// Keeps the rounds turning while this worker sends little.
    pub fn poll(&mut self, absorb: Emit) -> Result<()> {
        if self.posted.elapsed() > PATIENCE {
            self.parcel = self.parcel.take().or_else(|| self.line.down.try_recv().ok());
            if self.parcel.is_some() {
                self.dispatch(absorb)?;
            }
        }
        Ok(())
    }

    /// Sends what is left, and receives until every rank has finished.
    pub fn finish(mut self, absorb: Emit) -> Result<()> {
        self.dispatch(absorb)?;
        let mut parcel = self.emptied(absorb)?;
        loop {
            parcel.finished = true;
            self.line.up.send(Some(parcel)).ok();
            let Ok(back) = self.line.down.recv() else { return Ok(()) };
            parcel = back;
            absorb(&parcel.inbox[..std::mem::take(&mut parcel.received)])?;
        }
    }

    /// The parcel, once its outbox has gone and its inbox is absorbed.
    fn emptied(&mut self, absorb: Emit) -> Result<Parcel> {
        loop {
            let parcel = self.parcel.take().or_else(|| self.line.down.recv().ok());
            let mut parcel = parcel.ok_or_else(abandoned)?;
            absorb(&parcel.inbox[..std::mem::take(&mut parcel.received)])?;
            if parcel.unsent.iter().all(Range::is_empty) {
                return Ok(parcel);
            }
            self.line.up.send(Some(parcel)).ok();
        }
    }

    /// Moves the bag into the parcel, and hands that to the main thread.
    fn dispatch(&mut self, absorb: Emit) -> Result<()> {
        let mut parcel = self.emptied(absorb)?;
        let addresses = &self.addresses.cast::<u32>()[..std::mem::take(&mut self.len)];
        let first = addresses.first().map_or(0, |&owner| owner as usize);
        if addresses.iter().fold(0, |others, &owner| others | (owner ^ first as u32)) == 0 {
            parcel.unsent[first] = 0..addresses.len() * self.width;
            std::mem::swap(&mut self.bag, &mut parcel.outbox);
        } else {
            parcel.load(&self.bag, addresses);
        }
        self.posted = Instant::now();
        self.line.up.send(Some(parcel)).map_err(|_| abandoned())
    }
}

#[cfg(test)]
mod tests {
    use super::grant;

    #[test]
    fn grants_fill_the_room_and_starve_nobody() {
        assert_eq!(grant(&[3, 0, 4], 100), [3, 0, 4]);
        assert_eq!(grant(&[100, 1, 100], 10), [6, 1, 3]);
        assert_eq!(grant(&[5, 5, 5], 2), [2, 0, 0]);
    }
}

//! Talking to the other ranks.
//!
//! Every collective opens with the same step, in which each pair of ranks swaps a word and a tag.
//! A rank that has failed can therefore join whichever collective the others have reached, and tell
//! them. Ranks in different collectives get an error, so all must call each from the same place.
//! On many ranks, that step and the small exchanges go in two levels ([`groups`]).

pub(crate) mod exchange;
mod groups;
mod local;
#[cfg(feature = "mpi")]
mod mpi;
mod opening;
mod rank;
#[cfg(test)]
mod tests;
mod wire;

use std::{
    cell::{Cell, RefCell},
    ops::Range,
    panic::Location,
};

use serde::{Serialize, de::DeserializeOwned};

#[cfg(feature = "mpi")]
pub use self::mpi::MpiSession;
pub use exchange::Exchange;
pub use local::in_process;
pub use rank::ProcessRank;
pub use wire::Sent;

use self::{
    groups::{Groups, Loads},
    opening::Opening,
    wire::Wire,
};

use crate::{Error, ErrorKind, Result};

/// What a network must offer. Both calls are collective, and only the main thread makes them.
pub trait Transport {
    /// This process's number, from 0.
    fn rank(&self) -> usize;
    /// The number of processes.
    fn size(&self) -> usize;
    /// Cuts both slices into equal parts, one for each rank. Sends part `r` to rank `r`, and stores
    /// what comes from rank `r` in part `r`.
    fn swap(&self, send: &[u64], recv: &mut [u64]) -> Result<()>;
    /// Sends `send[to[r]]` to rank `r`, and stores the words from rank `r` in `recv[from[r]]`.
    /// Both sides know the lengths. The ranges `to` may overlap; `from` are disjoint.
    fn transfer(
        &self,
        send: &[u64],
        to: &[Range<usize>],
        recv: &mut [u64],
        from: &[Range<usize>],
    ) -> Result<()>;
}

/// The collectives, over any transport.
pub struct Comm {
    wire: Wire,
    groups: Option<Groups>,
    /// This rank's number, and for each number the transport's.
    rank: Cell<usize>,
    order: RefCell<Vec<usize>>,
}

impl Comm {
    pub fn new(transport: impl Transport + 'static) -> Self {
        let wire = Wire::new(transport);
        let (rank, order) = (wire.process.into(), RefCell::new((0..wire.size).collect()));
        Self { groups: Groups::of(wire.size, wire.process), wire, rank, order }
    }

    /// The world of one process.
    pub fn solo() -> Self {
        Self::new(local::Local::world(1).remove(0))
    }

    pub fn rank(&self) -> ProcessRank {
        ProcessRank::new(self.rank.get())
    }

    pub fn is_root(&self) -> bool {
        self.rank() == ProcessRank::ROOT
    }

    /// The number of the process that the launcher made rank 0, which alone has standard input.
    pub fn first_process(&self) -> ProcessRank {
        let index = self.order.borrow().iter().position(|&process| process == 0);
        index.map_or(ProcessRank::ROOT, ProcessRank::new)
    }

    /// Gives number `r` to the process that the launcher made rank `order[r]`. All ranks must do
    /// the same, between the same two collectives.
    pub fn renumber(&self, order: Vec<usize>) {
        let own = order.iter().position(|&process| process == self.wire.process);
        self.rank.set(own.expect("a renumbering is a permutation"));
        self.order.replace(order);
    }

    /// A list by rank, as a list by process.
    fn by_process<T: Clone>(&self, list: &[T]) -> Vec<T> {
        let mut moved = list.to_vec();
        self.order
            .borrow()
            .iter()
            .zip(list)
            .for_each(|(&process, item)| moved[process] = item.clone());
        moved
    }

    /// A list by process, as a list by rank.
    fn by_rank<T: Clone>(&self, list: &[T]) -> Vec<T> {
        self.order.borrow().iter().map(|&process| list[process].clone()).collect()
    }

    pub fn size(&self) -> usize {
        self.wire.size
    }

    pub fn sent(&self) -> Sent {
        self.wire.sent.get()
    }

    /// Swaps one word with every rank.
    #[track_caller]
    pub(crate) fn swap(&self, send: &[u64]) -> Result<Vec<u64>> {
        self.swap_through(send, |_| ())
    }

    /// The same. If this rank is a relay, it may `meddle` with the words that pass through it.
    #[track_caller]
    fn swap_through(&self, send: &[u64], meddle: impl FnOnce(&mut [u64])) -> Result<Vec<u64>> {
        let place = Location::caller();
        let own = Opening::all(place, send);
        let meddle = |passing: &mut [Opening]| {
            // Only words of this very collective mean anything to it.
            if passing.iter().all(|opening| opening.goes_with(&own[0])) {
                let mut words: Vec<_> = passing.iter().map(|opening| opening.word).collect();
                meddle(&mut words);
                passing.iter_mut().zip(words).for_each(|(opening, word)| opening.word = word);
            }
        };
        let all = self.open(&own, meddle)?;
        if let Some(culprit) = all.iter().position(Opening::has_failed) {
            return Err(self.share_error(culprit, all[culprit].word, &[]));
        }
        if let Some(stray) = all.iter().position(|opening| !opening.goes_with(&all[0])) {
            return Err(shared(opening::out_of_step(stray, place)));
        }
        Ok(all.iter().map(|opening| opening.word).collect())
    }

    fn open(&self, send: &[Opening], meddle: impl FnOnce(&mut [Opening])) -> Result<Vec<Opening>> {
        let send = &self.by_process(send);
        let all = match &self.groups {
            None => self.wire.swap(send),
            Some(groups) => groups.swap(&self.wire, send, meddle),
        };
        Ok(self.by_rank(&all?))
    }

    /// Moves data straight to its ranks, once a `swap` has settled the lengths.
    fn transfer(
        &self,
        send: &[u64],
        to: &[Range<usize>],
        recv: &mut [u64],
        from: &[Range<usize>],
    ) -> Result<()> {
        self.wire.transfer(send, &self.by_process(to), recv, &self.by_process(from))
    }

    /// Moves data through relays into the second of two buffers, and returns where each rank's is.
    /// `relayed` has the lengths of what passes through this rank, and `got` of what ends here.
    fn relay(
        &self,
        groups: &Groups,
        parcels: &[&[u64]],
        (relayed, got): (&[u64], &[u64]),
        [spare, inbox]: [&mut [u64]; 2],
    ) -> Result<Vec<Range<usize>>> {
        let (parcels, mut end) = (self.by_process(parcels), 0);
        for parcel in &parcels {
            spare[end..end + parcel.len()].copy_from_slice(parcel);
            end += parcel.len();
        }
        let sent = &parcels.into_iter().map(|parcel| parcel.len() as u64).collect::<Vec<_>>();
        let loads = Loads { sent, relayed, got: &self.by_process(got) };
        Ok(self.by_rank(&groups.carry(&self.wire, &loads, spare, inbox)?))
    }

    /// Every rank's words, of known lengths.
    fn gather(&self, mine: &[u64], lengths: &[u64]) -> Result<Vec<Vec<u64>>> {
        let mut all = vec![0; lengths.iter().sum::<u64>() as usize];
        let from = if let Some(groups) = &self.groups {
            self.by_rank(&groups.gather(&self.wire, mine, &self.by_process(lengths), &mut all)?)
        } else {
            let from = spans(lengths.iter().map(|&len| len as usize));
            self.transfer(mine, &vec![0..mine.len(); self.size()], &mut all, &from)
                .map(|()| from)?
        };
        Ok(from.into_iter().map(|span| all[span].to_vec()).collect())
    }

    fn share_error(&self, culprit: usize, len: u64, mine: &[u64]) -> Error {
        let mut lengths = vec![0; self.size()];
        lengths[culprit] = len;
        let all = self.gather(if culprit == self.rank().index() { mine } else { &[] }, &lengths);
        shared(all.and_then(|all| decode(&all[culprit])).unwrap_or_else(|error| error))
    }

    /// Makes every rank succeed, or every rank fail with the same error. A rank that has failed
    /// may call this while the others are in any collective: theirs then returns its error.
    #[track_caller]
    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        match result {
            Ok(value) => self.barrier().map(|()| value),
            Err(error) if error.shared || self.size() == 1 => Err(error),
            Err(error) => {
                let origin = describe_process(self.rank());
                let mine = encode(&error.reword(|message| format!("{origin}: {message}")));
                let all = self.open(&vec![Opening::failure(mine.len()); self.size()], |_| ())?;
                let culprit = all.iter().position(Opening::has_failed).unwrap_or(0);
                Err(self.share_error(culprit, all[culprit].word, &mine))
            }
        }
    }

    #[track_caller]
    pub fn barrier(&self) -> Result<()> {
        self.swap(&vec![0; self.size()]).map(drop)
    }

    /// Every rank's number.
    #[track_caller]
    pub fn all_gather_word(&self, mine: u64) -> Result<Vec<u64>> {
        self.swap(&vec![mine; self.size()])
    }

    #[track_caller]
    pub fn sum(&self, mine: u64) -> Result<u64> {
        Ok(self.all_gather_word(mine)?.iter().sum())
    }

    #[track_caller]
    pub fn max(&self, mine: u64) -> Result<u64> {
        Ok(self.all_gather_word(mine)?.into_iter().fold(0, u64::max))
    }

    #[track_caller]
    pub fn min(&self, mine: u64) -> Result<u64> {
        Ok(self.all_gather_word(mine)?.into_iter().fold(mine, u64::min))
    }

    /// Whether something holds on every rank.
    #[track_caller]
    pub fn all(&self, mine: bool) -> Result<bool> {
        Ok(self.first_with(!mine)?.is_none())
    }

    /// Whether it holds on some rank.
    #[track_caller]
    pub fn any(&self, mine: bool) -> Result<bool> {
        Ok(self.first_with(mine)?.is_some())
    }

    /// The lowest rank on which it holds.
    #[track_caller]
    pub fn first_with(&self, mine: bool) -> Result<Option<ProcessRank>> {
        let flags = self.all_gather_word(mine.into())?;
        Ok(flags.iter().position(|&flag| flag != 0).map(ProcessRank::new))
    }

    /// The items of the ranks below this one, from a list that has one for each rank.
    pub fn before_mine<'a, T>(&self, list: &'a [T]) -> &'a [T] {
        &list[..self.rank().index()]
    }

    /// Sends `parcels[r]` to rank `r`, and returns what each rank sent here. For small messages:
    /// bulk data goes through a `Exchange`, which has back-pressure.
    #[track_caller]
    pub fn all_to_all(&self, parcels: &[Vec<u64>]) -> Result<Vec<Vec<u64>>> {
        let (sent, mut relayed) =
            (parcels.iter().map(|parcel| parcel.len() as u64).collect::<Vec<_>>(), Vec::new());
        let got = self.swap_through(&sent, |lengths| relayed = lengths.to_vec())?;
        let total = |lengths: &[u64]| lengths.iter().sum::<u64>() as usize;
        let mut inbox = vec![0; total(&sent).max(total(&relayed)).max(total(&got))];
        let from = if let Some(groups) = &self.groups {
            let parcels: Vec<_> = parcels.iter().map(Vec::as_slice).collect();
            self.relay(groups, &parcels, (&relayed, &got), [&mut inbox.clone(), &mut inbox])?
        } else {
            let [to, from] =
                [sent, got].map(|lengths| spans(lengths.iter().map(|&len| len as usize)));
            self.transfer(&parcels.concat(), &to, &mut inbox, &from).map(|()| from)?
        };
        Ok(from.into_iter().map(|span| inbox[span].to_vec()).collect())
    }

    /// Every rank's words.
    #[track_caller]
    pub fn all_gather(&self, mine: &[u64]) -> Result<Vec<Vec<u64>>> {
        self.gather(mine, &self.all_gather_word(mine.len() as u64)?)
    }

    /// Every rank's value.
    #[track_caller]
    pub fn all_gather_value<T: Serialize + DeserializeOwned>(&self, mine: &T) -> Result<Vec<T>> {
        self.all_gather(&encode(mine))?.iter().map(|words| decode(words)).collect()
    }

    /// Like `sum`, for any value that adds up.
    #[track_caller]
    pub fn sum_values<T: Serialize + DeserializeOwned + std::iter::Sum>(
        &self,
        mine: &T,
    ) -> Result<T> {
        Ok(self.all_gather_value(mine)?.into_iter().sum())
    }

    /// The value that `make` gives on rank 0, where alone it runs.
    #[track_caller]
    pub fn on_root<T: Serialize + DeserializeOwned>(
        &self,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        self.on_rank(ProcessRank::ROOT, make)
    }

    /// The value that `make` gives on one rank, where alone it runs.
    #[track_caller]
    pub fn on_rank<T: Serialize + DeserializeOwned>(
        &self,
        rank: ProcessRank,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let mine =
            if self.rank() == rank { make().map(|value| encode(&value)) } else { Ok(vec![]) };
        decode(&self.all_gather(&self.agree(mine)?)?[rank.index()])
    }

    /// Combines the ranks' values in rank order, along a tree. Rank 0 gets the result.
    #[track_caller]
    pub fn reduce<T: Serialize + DeserializeOwned>(
        &self,
        mut value: T,
        combine: impl Fn(T, T) -> T,
    ) -> Result<Option<T>> {
        let (rank, size) = (self.rank().index(), self.size());
        for step in (0..).map(|level| 1 << level).take_while(|&step| step < size) {
            let mut parcels = vec![Vec::new(); size];
            if rank % (2 * step) == step {
                parcels[rank - step] = encode(&value);
            }
            if let Some(next) = self.all_to_all(&parcels)?.iter().find(|words| !words.is_empty()) {
                value = combine(value, decode(next)?);
            }
        }
        Ok((rank == 0).then_some(value))
    }
}

/// This machine's name, for messages.
pub fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}

/// What a message calls this process, which has that rank.
pub fn describe_process(rank: ProcessRank) -> String {
    format!("rank {rank} on {}", host_name())
}

/// Consecutive ranges of the given lengths.
pub(crate) fn spans(lengths: impl Iterator<Item = usize>) -> Vec<Range<usize>> {
    let mut end = 0;
    let next = |len| {
        end += len;
        end - len..end
    };
    lengths.map(next).collect()
}

fn shared(mut error: Error) -> Error {
    error.shared = true;
    error
}

fn encode(value: &impl Serialize) -> Vec<u64> {
    let mut bytes = serde_json::to_vec(value).expect("messages are plain data");
    bytes.resize(bytes.len().next_multiple_of(8), b' ');
    bytes.chunks_exact(8).map(bytemuck::pod_read_unaligned).collect()
}

fn decode<T: DeserializeOwned>(words: &[u64]) -> Result<T> {
    serde_json::from_slice(bytemuck::cast_slice(words)).map_err(|cause| {
        let message = format!("the ranks disagree ({cause}); do all run the same command?");
        Error::new(ErrorKind::Internal, message)
    })
}

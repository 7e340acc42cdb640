//! The collectives that callers use. Each is `#[track_caller]`, since the handshake identifies a
//! collective by its call site.

use serde::{Serialize, de::DeserializeOwned};

use super::{
    communicator::Comm,
    rank::ProcessRank,
    spans::{spans, total},
    value::{decode, encode},
};
use crate::{Record, Result};

impl Comm {
    #[track_caller]
    pub fn barrier(&self) -> Result<()> {
        self.all_gather_word(0)?;
        Ok(())
    }

    /// Every rank's word, in rank order.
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

    /// Whether `mine` is true on every rank.
    #[track_caller]
    pub fn all(&self, mine: bool) -> Result<bool> {
        Ok(self.first_with(!mine)?.is_none())
    }

    /// Whether `mine` is true on some rank.
    #[track_caller]
    pub fn any(&self, mine: bool) -> Result<bool> {
        Ok(self.first_with(mine)?.is_some())
    }

    /// The lowest rank on which `mine` is true.
    #[track_caller]
    pub fn first_with(&self, mine: bool) -> Result<Option<ProcessRank>> {
        let flags = self.all_gather_word(mine.into())?;
        Ok(flags.iter().position(|&flag| flag != 0).map(ProcessRank::new))
    }

    /// Given a list with an item for each rank, returns the items of the ranks below this rank.
    pub fn before_mine<'a, T>(&self, list: &'a [T]) -> &'a [T] {
        &list[..self.rank().index()]
    }

    /// Sends `messages[r]` to rank `r`, and returns what each rank sent here. For small messages:
    /// bulk data goes through an exchange, which has back-pressure.
    #[track_caller]
    pub fn all_to_all(&self, messages: &[Vec<u64>]) -> Result<Vec<Vec<u64>>> {
        let sent: Vec<_> = messages.iter().map(|message| message.len() as u64).collect();
        let mut relayed = Vec::new();
        let received = self.swap_through(&sent, |lengths| relayed = lengths)?;
        if let Some(two_level) = &self.two_level {
            return self.transfer_by_relays(two_level, messages, &relayed, &received);
        }
        let mut recv = vec![0; total(&received)];
        let from = spans(&received);
        self.transfer(&messages.concat(), &spans(&sent), &mut recv, &from)?;
        Ok(from.into_iter().map(|span| recv[span].to_vec()).collect())
    }

    /// Sends part `r` of `send` to rank `r`, and stores what comes from rank `r` in part `r` of
    /// `recv`. All parts on all ranks have the same length. No buffer is allocated for them.
    #[track_caller]
    pub fn all_to_all_into(&self, send: &[u64], recv: &mut [u64]) -> Result<()> {
        let parts = spans(&self.all_gather_word((send.len() / self.size()) as u64)?);
        self.transfer(send, &parts, recv, &parts)
    }

    /// Every rank's words.
    #[track_caller]
    pub fn all_gather(&self, mine: &[u64]) -> Result<Vec<Vec<u64>>> {
        self.gather(mine, &self.all_gather_word(mine.len() as u64)?)
    }

    /// Every rank's record.
    #[track_caller]
    pub fn all_gather_record<R: Record>(&self, mine: R) -> Result<Vec<R>> {
        let all = self.all_gather(R::words_of(&[mine]))?;
        Ok(all.iter().map(|words| R::from_words(words)).collect())
    }

    /// Returns rank 0's words on every rank. The other ranks' `mine` is ignored.
    #[track_caller]
    pub fn broadcast(&self, mine: &[u64]) -> Result<Vec<u64>> {
        let sent = if self.is_root() { mine } else { &[] };
        Ok(self.all_gather(sent)?.swap_remove(ProcessRank::ROOT.index()))
    }

    /// Replaces `bytes` on every rank by rank 0's. They are sent a block at a time, so they may be
    /// large.
    #[track_caller]
    pub fn broadcast_bytes(&self, bytes: &mut Vec<u8>) -> Result<()> {
        const BLOCK_BYTES: usize = 1 << 18;
        if self.size() == 1 {
            return Ok(());
        }
        bytes.resize(self.broadcast(&[bytes.len() as u64])?[0] as usize, 0);
        for block in bytes.chunks_mut(BLOCK_BYTES) {
            let mut words = vec![0; block.len().div_ceil(8)];
            bytemuck::cast_slice_mut(&mut words)[..block.len()].copy_from_slice(block);
            block.copy_from_slice(&bytemuck::cast_slice(&self.broadcast(&words)?)[..block.len()]);
        }
        Ok(())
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

    /// Runs `make` on rank 0 only, and returns its value on every rank.
    #[track_caller]
    pub fn on_root<T: Serialize + DeserializeOwned>(
        &self,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        self.on_rank(ProcessRank::ROOT, make)
    }

    /// Runs `make` on `rank` only, and returns its value on every rank.
    #[track_caller]
    pub fn on_rank<T: Serialize + DeserializeOwned>(
        &self,
        rank: ProcessRank,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let mine =
            if self.rank() == rank { make().map(|value| encode(&value)) } else { Ok(vec![]) };
        let mine = self.agree(mine)?;
        decode(&self.all_gather(&mine)?[rank.index()])
    }

    /// The value of the lowest rank whose `mine` is `Some`.
    #[track_caller]
    pub fn first_value<T: Serialize + DeserializeOwned>(
        &self,
        mine: Option<T>,
    ) -> Result<Option<T>> {
        match self.first_with(mine.is_some())? {
            Some(rank) => self.on_rank(rank, || Ok(mine)),
            None => Ok(None),
        }
    }

    /// Combines the ranks' values in rank order, along a tree. Rank 0 gets the result.
    #[track_caller]
    pub fn reduce<T: Serialize + DeserializeOwned>(
        &self,
        mut value: T,
        combine: impl Fn(T, T) -> T,
    ) -> Result<Option<T>> {
        let rank = self.rank().index();
        let size = self.size();
        for step in (0..).map(|depth| 1 << depth).take_while(|&step| step < size) {
            let mut messages = vec![Vec::new(); size];
            if rank % (2 * step) == step {
                messages[rank - step] = encode(&value);
            }
            if let Some(next) = self.all_to_all(&messages)?.iter().find(|words| !words.is_empty()) {
                value = combine(value, decode(next)?);
            }
        }
        Ok((rank == 0).then_some(value))
    }
}

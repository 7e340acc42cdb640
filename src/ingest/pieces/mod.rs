//! Reading the inputs on all threads of all ranks, in a [`pass`] that a kill does not lose.
//!
//! Each rank takes a consecutive part of every group of inputs ([`division`]), as a series of
//! [`jobs`]: some small files, or a piece of a large file. A [`pool`] of workers runs the jobs in any order,
//! and the main thread accepts their results in the order of the text ([`run`], [`session`]). A piece
//! whose start was guessed wrongly, or that has failed, is read again from where the piece before it
//! stopped. So text, names, warnings and errors are those of one thread that reads all in turn.
//!
//! Between two ranks that share a file, the same check waits until both have done ([`boundaries`]).
//!
//! A [`PieceReader`] says what becomes of a job. It writes to the pass's spool, where its result waits
//! until the lengths of all results before it are known. The spool also has the [`list`] of the results.

mod boundaries;
mod commit_timer;
mod division;
mod guess;
mod jobs;
mod list;
mod pass;
mod pool;
mod run;
mod session;
mod shares;
mod work;

pub use self::{
    list::{Before, Done},
    pass::{Pass, Passed, Replay},
    shares::reader_memory,
    work::{PieceReader, Work},
};

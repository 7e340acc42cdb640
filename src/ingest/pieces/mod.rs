//! Reading the inputs on all threads of all ranks, in a [`pass`] that resumes after a kill.
//!
//! Each rank takes a consecutive part of every group of inputs ([`division`]), as a series of
//! [`jobs`]. A job is some small files, or a piece of a large file. A [`pool`] of workers runs the
//! jobs in any order, and the main thread accepts their results in the order of the text ([`run`],
//! [`session`]). A piece that has failed, or whose start was guessed wrongly, is read again from
//! where the piece before it stopped. So the text, names, warnings and errors are the same as if
//! one thread had read everything in turn.
//!
//! Where two ranks share a file, the second has to [`guess`] its start too. That guess is checked
//! when both have finished ([`boundaries`]).
//!
//! A [`PieceReader`] says what becomes of a job. It writes to the pass's spool, where its result
//! waits until the lengths of all results before it are known. The spool also has the [`list`] of
//! the results.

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
    work::{FileCount, PieceReader, Work},
};

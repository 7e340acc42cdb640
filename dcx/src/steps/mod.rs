//! The algorithm's steps as parts of a job that can be killed and resumed.
//!
//! The folders `sample`, `name`, `recurse` and `sort` do the work. Here, the file of the same name
//! wraps that work in methods of `Steps`, and `deal` does so for putting a text into chunks. A step
//! leaves files and one of the journal's `entries`, and is skipped if its entry is already there.
//! `waves` runs either of a level's sorts, and commits after each wave.
//!
//! A step only announces which of the `phases` it is in. `progress` passes that on to the clock and
//! the display. `report` keeps each level's figures.

pub mod context;
mod deal;
pub mod entries;
mod induce;
pub mod level_row;
mod name;
mod phases;
mod progress;
mod recurse;
pub mod report;
mod sample;
mod sort;
mod waves;

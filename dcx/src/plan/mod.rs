//! The choices of a build. They affect its speed and its scratch space, and never its result.
//!
//! The `Planner` does no I/O, so a forecast can ask it the same questions as a build. `planner`
//! chooses each level's chunks and cover, and which level is sorted in memory. `minimizers` chooses
//! minimizers where they beat the cover, `sorts` sizes each sort, and `induction` places
//! the phrases. `scratch_bound` bounds the
//! scratch space that the levels need. `tuning` holds the overrides for tests and experiments.

pub mod induction;
pub mod minimizers;
pub mod planner;
mod scratch_bound;
mod sorts;
pub mod tuning;

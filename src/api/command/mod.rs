//! What the command needs besides the public API, and a program does not: joining the ranks of a
//! launcher, and a few of the files and figures that it prints. None of it is a promise to users.

mod launch;
mod pattern_file;

pub use sufflux_em::scratch::close;

pub use self::{
    launch::{Launch, Ranks},
    pattern_file::{PatternFile, PatternTaker},
};
pub use crate::{
    index::side_file,
    sys::{DraftFile, paths::is_shard, sizes::rounded_up},
};

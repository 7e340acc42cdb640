//! The inputs of a command, as the ranks share them. Each rank makes its own [`list`] by a [`search`], and
//! then all [`agree`] that they see the same files.

mod agree;
mod list;
mod search;

pub use self::{
    list::{Group, Inputs},
    search::{InputSearch, Shards},
};

//! From inputs to the joined text.

mod division;
mod identity;

pub use self::{
    division::{Dealt, Task},
    identity::{Fingerprints, Streams},
};

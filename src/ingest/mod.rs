//! From inputs to the joined text.

mod division;
mod identity;
mod survey;
pub mod vocabulary;

pub use self::{
    division::{Dealt, Task},
    identity::{Fingerprints, Streams},
    survey::Survey,
};

//! What a batch job keeps between runs, and who may use it. `docs/state.md` has the format.
//!
//! A job opens its [`State`], which finds and locks a folder for each rank, and reads what [`Earlier`] runs left
//! there. The job begins once nothing can refuse it any more. Whether it succeeds or fails, it must then call
//! [`tidy_up`].

mod earlier;
mod elsewhere;
mod ending;
mod folders;
mod lock;
mod options;
mod repair;
mod search;
pub mod stats;

pub use self::{
    earlier::{Earlier, differing_flag},
    elsewhere::refuse_to_start_over,
    ending::tidy_up,
    folders::{State, texts_folder},
    options::{Output, StateOptions},
    repair::repairing,
    search::match_up,
};

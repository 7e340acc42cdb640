//! What the command line and Python need besides the public API. None of it is promised to users.

mod files;
pub mod forecast;
mod launch;
mod pattern_file;

pub use sufflux_corpus::panics::is_foreign as is_foreign_panic;
pub use sufflux_dcx::text::Encoding;
pub use sufflux_em::{ordered, panic_message, printable};

pub use self::{
    files::{confirm_stdout, write_page},
    launch::{Launch, Ranks},
    pattern_file::{PatternFile, PatternTaker},
};
pub use super::{args::*, host::Program, runner::Runner};
pub use crate::{dups::Showing, sys::memory::heed_address_limit};

//! What the command and Python need besides the public API, and a program does not. Users are promised none
//! of it.

mod files;
pub mod forecast;
mod launch;
pub mod names;
mod pattern_file;
pub mod size;

pub use sufflux_em::{panic_message, printable};

pub use self::{
    files::{confirm_stdout, default_output, why_output_is_needed, write_page},
    launch::{Launch, Ranks},
    pattern_file::{PatternFile, PatternTaker},
};
pub use crate::sys::memory::heed_address_limit;
pub use sufflux_corpus::{IdParser, panics::is_foreign as is_foreign_panic};
pub use sufflux_dcx::text::Encoding;
pub use sufflux_em::ordered;
#[cfg(feature = "python")]
pub use sufflux_index::write::EXISTS;

/// Far more than any machine has cores.
pub const MOST_THREADS: usize = 4096;

/// Sets an option of a job, if it was given.
pub fn with<J, T>(job: J, given: Option<T>, set: impl FnOnce(J, T) -> J) -> J {
    match given {
        Some(value) => set(job, value),
        None => job,
    }
}

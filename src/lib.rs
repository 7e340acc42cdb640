//! Suffix arrays of texts larger than memory.
//!
//! [`Build`] makes one in this process, and [`Index`] answers queries on it. [`Match`] asks it about
//! whole files. [`Plan`] estimates what a build needs, [`Verify`] checks any tool's array, and [`Dups`] finds repeated
//! passages. Jobs under MPI go through the `sufflux` command.
//!
//! The command is the default feature `cli`. A program can do without it:
//!
//! ```toml
//! sufflux = { version = "0.1", default-features = false }
//! ```

#![warn(missing_docs, missing_debug_implementations)]

// In rows, from the top down. A module uses only those in the rows below its own.

#[cfg(feature = "cli")]
mod cli;

mod api;

mod build;
mod dups;
mod matching;
mod plan;
mod verify;

mod queries;

mod ingest;
mod state;

mod sys;

#[cfg(test)]
mod tests;

pub use api::*;

/// What the binary and the Python extension need beyond the public API. It may change in any release.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod internal {
    pub use sufflux_index::write::EXISTS;

    pub use crate::{
        api::command::{
            BuildArgs, DupsArgs, FromKeywords, Keywords, MOST_THREADS, PlanArgs, Program, Rate,
            ResourceArgs, Runner, Separator, Showing, Size, VerifyArgs, forecast, names, ordered,
        },
        cli::run_command,
    };

    /// The name of the document that holds `position`. Unlike `Index::document`, this reads the name,
    /// and so maps no table that the index would otherwise only read.
    pub fn document_name(
        index: &crate::Index,
        position: u64,
    ) -> Result<Option<Vec<u8>>, crate::Error> {
        Ok(index.inner.place(position)?.map(|place| place.name))
    }
}

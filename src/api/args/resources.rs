//! The arguments that say what each rank may use.

use std::path::PathBuf;

use sufflux_em::{Result, Watch, scratch::Compress};

#[cfg(feature = "cli")]
use super::names::{CODINGS, one_of};
use super::{declare::arguments, values::Size};
use crate::{
    api::host::{Asked, Granted, Host},
    sys::Resources,
};

/// Far more than any machine has cores.
#[cfg(feature = "cli")]
pub const MOST_THREADS: usize = 4096;

arguments! {
    #[command(next_help_heading = "Resources of each rank")]
    pub struct ResourceArgs {
        /// Peak resident memory of the whole process [default: three quarters of what the node, cgroup
        /// or Slurm job allows, divided among the node's ranks]
        #[arg(short, long, value_name = "SIZE")]
        memory: Option<Size>,
        /// Node-local scratch; repeat it to stripe over drives; {rank} is expanded [default: beside
        /// the suffix array]
        #[arg(long, value_name = "DIR")]
        scratch: Vec<PathBuf>,
        /// The most scratch held at once [default: 8 bytes for each of the rank's symbols, or less
        /// where space is short]
        #[arg(long, value_name = "SIZE")]
        max_scratch: Option<Size>,
        /// Worker threads [default: the cores that the rank may use]
        #[arg(short, long, value_name = "N", value_parser = thread_count())]
        threads: Option<usize>,
        /// The coding of scratch; tight saves I/O for CPU time, and auto takes it while the disk is slow
        #[arg(long, value_name = "HOW", default_value = "auto", value_parser = one_of(CODINGS))]
        compress: Compress,
    }
}

/// clap's parser for `--threads`.
#[cfg(feature = "cli")]
pub fn thread_count() -> clap::builder::RangedU64ValueParser<usize> {
    (1..=MOST_THREADS as u64).into()
}

impl ResourceArgs {
    /// Fills in the defaults that depend on the machine. Collective.
    pub(super) fn resolve(self, host: &dyn Host, watch: &Watch) -> Result<Resources> {
        let asked = Asked { memory: self.memory.map(|size| size.0), threads: self.threads };
        let Granted { memory, adjustment, cache, threads } = host.grant(asked, watch)?;
        Ok(Resources {
            memory,
            adjustment,
            cache,
            threads,
            scratch: self.scratch,
            max_scratch: self.max_scratch.map(|size| size.0),
            compress: self.compress,
            seed: 0,
        })
    }
}

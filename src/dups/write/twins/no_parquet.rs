//! In place of the writer of Parquet, in a build without that feature. It refuses such inputs sooner.

use sufflux_corpus::{Input, parquet::refusal};
use sufflux_em::Result;

use super::{publish::Parts, stage::Output, staging::StagingWriter};
use crate::{dups::write::cuts::Cuts, ingest::pieces::Work};

pub fn stage(_: &mut Work, input: &Input, _: &mut Cuts, _: &mut Output) -> Result<bool> {
    Err(refusal(&input.path))
}

pub fn join(parts: Parts, _: &mut StagingWriter) -> Result<()> {
    Err(refusal(parts.twin))
}

//! Joining a job's parser to the writer of its records.

use sufflux_corpus::{
    Input,
    parse::{Put, RecordWriter},
};
use sufflux_em::Result;

use super::cuts::Cuts;
use crate::ingest::pieces::Work;

/// Writes the job's part of an input that has records, and says whether that went to the input's end. A
/// decompressor takes up to `window_bytes` of the job's memory.
pub fn cut_records(
    work: &mut Work,
    input: &Input,
    cuts: &mut Cuts,
    out: Put,
    window_bytes: u64,
) -> Result<bool> {
    let memory = work.decoding.memory.saturating_sub(window_bytes);
    let annotation = cuts.edit.annotation;
    let writer = &mut RecordWriter::new(input, work.place(), annotation, memory, cuts, out);
    work.parse(input, writer, None)
}

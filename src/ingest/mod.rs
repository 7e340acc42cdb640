//! From the inputs to the joined text, its documents and its survey.
//!
//! Before a build, a [`Request`] says what is to be indexed, an [`InputSearch`] finds the
//! [`Inputs`] on all ranks, and an [`Estimate`] says how much text they hold.
//!
//! [`Ingest`] is the step of the build that reads them, and [`step`] has its order of work:
//!
//! 1. The inputs' [`identity`] and [`stamps`] are noted, so that a later run can tell whether they
//!    are still the same.
//! 2. Plain files are copied into `OUT.text` ([`join`]). Other inputs are decoded in [`pieces`]
//!    into a spool ([`spooler`]). From there, [`placing`] moves the results to `OUT.text` and
//!    `OUT.docs` ([`collection`]) and to `OUT.sources` ([`sources`]).
//! 3. A [`Survey`] of the text finds its alphabet and its checksum.
//!
//! Each stage commits to the journal as it goes ([`entries`], [`rounds`]). At the end of the build,
//! [`describe`] records the inputs in `OUT.json`, from which later commands read them back
//! ([`built`]).

mod advice;
pub mod built;
mod collection;
mod context;
mod describe;
mod division;
mod entries;
mod estimate;
pub mod excerpt;
pub mod file_counts;
pub mod identity;
mod inputs;
mod join;
mod leading;
pub mod pieces;
pub mod placing;
mod request;
pub mod rounds;
mod scratch;
mod source_list;
mod sources;
mod spooler;
pub mod stamps;
mod step;
mod streams;
mod survey;
mod table_writer;
mod tokenizer;
pub mod vocabulary;

pub use self::{
    advice::refuse_writing_within,
    context::{Ingest, Purpose},
    entries::{INGEST_ENTRY, INGEST_STEPS},
    estimate::Estimate,
    inputs::{Group, InputSearch, Inputs, Shards},
    leading::LeadingSeparators,
    pieces::reader_memory,
    request::{Request, most_symbol_bits},
    step::{IngestedText, has_text_like},
    survey::Survey,
    tokenizer::{LoadedTokenizer, TokenizerFile},
};

//! What is to be indexed. `build` and `plan` both start from it.

use std::path::PathBuf;

use sufflux_corpus::Reading;
use sufflux_dcx::Sampler;
use sufflux_index::{
    OutputFormat,
    write::{OutputOptions, Outputs},
};

use super::{inputs::Inputs, tokenizer::TokenizerFile};
use crate::sys::Resources;

/// Files of 32-bit tokens have room for more, but vocabularies are far smaller.
const MOST_SYMBOL_BITS: usize = 24;

#[derive(Clone, Debug)]
pub struct Request {
    /// `-` is standard input, and a path with `{rank}` in it is a shard.
    pub inputs: Vec<PathBuf>,
    pub reading: Reading,
    /// The file of the tokenizer that `reading` names.
    pub tokenizer: Option<TokenizerFile>,
    pub output: OutputOptions,
    /// `None` leaves the choice to the build, which may then sort a short text without sampling.
    pub sampler: Option<Sampler>,
    pub resources: Resources,
}

/// The most bits that a symbol of `symbol_bytes` bytes takes in a packed text.
pub fn most_symbol_bits(symbol_bytes: usize) -> usize {
    (8 * symbol_bytes).min(MOST_SYMBOL_BITS)
}

impl Request {
    /// A request with the default for every other option.
    pub fn new(inputs: Vec<PathBuf>, output: PathBuf, resources: Resources) -> Self {
        Self {
            inputs,
            reading: Reading::default(),
            tokenizer: None,
            output: OutputOptions::at(output),
            sampler: None,
            resources,
        }
    }

    /// Whether the text is decoded and goes through scratch. If not, it is copied or used where it
    /// lies.
    pub fn decodes(&self, inputs: &Inputs, reading: &Reading) -> bool {
        self.output.format == OutputFormat::Infinigram || !inputs.are_plain(reading)
    }

    /// The files that a build of `inputs` writes.
    pub fn outputs(&self, inputs: &Inputs, reading: &Reading) -> Outputs {
        let is_one_plain_file = inputs.are_one_file() && inputs.are_plain(reading);
        Outputs::of(&self.output, is_one_plain_file, inputs.separator(reading).is_some())
    }
}
